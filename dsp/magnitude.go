package dsp

import "math"

// Magnitude sets dst[i] to |src[i]|, for all of src.
func Magnitude(dst []float32, src []complex64) {
	for i, v := range src {
		dst[i] = float32(math.Sqrt(float64(real(v)*real(v) + imag(v)*imag(v))))
	}
}
