package dsp

import "math"

// Mix sets dst[i] to src[i] × exp(j × (phase + i × step)), for all of src. dst may be src.
func Mix(dst, src []complex64, phase, step float64) {
	sin, cos := math.Sincos(phase)
	turn := complex(cos, sin)
	sin, cos = math.Sincos(step)
	by := complex(cos, sin)
	for i, v := range src {
		dst[i] = complex64(complex128(v) * turn)
		turn *= by
	}
}
