// Package cx is the arithmetic on single complex values that the receivers share. Unlike that of
// math/cmplx it does not guard against overflow, and so is cheap enough for the sample path.
package cx

import "math"

// Scale multiplies by a real number.
func Scale(v complex128, by float64) complex128 { return complex(real(v)*by, imag(v)*by) }

// Along is the real part of a × conj(b).
func Along(a, b complex128) float64 { return real(a)*real(b) + imag(a)*imag(b) }

// Power is the square of the magnitude.
func Power(v complex128) float64 { return Along(v, v) }

// Abs is the magnitude.
func Abs(v complex128) float64 { return math.Sqrt(Power(v)) }

// Phasor has magnitude 1 and the given angle.
func Phasor(angle float64) complex128 {
	sin, cos := math.Sincos(angle)
	return complex(cos, sin)
}

// Decibels is finite for any ratio of powers, so that a clean or an empty signal still has a figure.
func Decibels(ratio float64) float64 {
	if !(ratio > 1e-80) {
		return -800
	}
	return 10 * math.Log10(min(ratio, 1e80))
}
