package dsp

import (
	"math"
	"math/cmplx"
)

const (
	// mendReach is how many samples on either side of a hole show how fast the carrier turns.
	mendReach = 16
	// longestMend is the longest hole that is bridged. Across a longer one the phase is a guess.
	longestMend = 64
)

// Mend replaces each NaN and infinity in x, and returns the number of samples that held one. A zero
// in their place would be a pulse as strong as the carrier, so it carries the carrier on through
// the hole from both sides. A long hole becomes silence.
func Mend(x []complex64) (mended int) {
	if isFinite(sumParts(x)) {
		return 0
	}
	for from := 0; from < len(x); from++ {
		to := from
		for to < len(x) && !isSound(x[to]) {
			to++
		}
		if to > from {
			bridge(x, from, to)
			mended, from = mended+to-from, to
		}
	}
	return mended
}

// sumParts adds up every I and Q, which is the cheapest way to learn that all are finite.
func sumParts(x []complex64) float32 {
	if fast := len(x) &^ 15; hasSIMD && fast > 0 {
		return sumPartsSIMD(x[:fast]) + sumPartsPortable(x[fast:])
	}
	return sumPartsPortable(x)
}

func sumPartsPortable(x []complex64) (sum float32) {
	for _, v := range x {
		sum += real(v) + imag(v)
	}
	return sum
}

// bridge fills the hole from one index up to another, and keeps any I or Q in it that is a number.
func bridge(x []complex64, from, to int) {
	step := stepOf(x[max(from-mendReach, 0):min(to+mendReach, len(x))])
	for i := from; i < to; i++ {
		var sum complex128
		var weights float64
		for _, side := range [...]int{from - 1, to} {
			if side >= 0 && side < len(x) && to-from <= longestMend {
				distance := float64(i - side)
				sum += complex128(x[side]) * cmplx.Rect(1/math.Abs(distance), step*distance)
				weights += 1 / math.Abs(distance)
			}
		}
		guess := complex64(scale(sum, 1/weights))
		x[i] = complex(firstFinite(real(x[i]), real(guess)), firstFinite(imag(x[i]), imag(guess)))
	}
}

// stepOf is how far x turns in a sample, by the pairs of neighbours that are sound. One real
// channel does not turn.
func stepOf(x []complex64) float64 {
	var product complex128
	for i, v := range x[1:] {
		if isSound(v) && isSound(x[i]) {
			product += complex128(v) * cmplx.Conj(complex128(x[i]))
		}
	}
	if imag(product) == 0 {
		return 0
	}
	return cmplx.Phase(product)
}

func isFinite(v float32) bool  { return math.Abs(float64(v)) <= math.MaxFloat32 }
func isSound(v complex64) bool { return isFinite(real(v)) && isFinite(imag(v)) }

func firstFinite(a, b float32) float32 {
	switch {
	case isFinite(a):
		return a
	case isFinite(b):
		return b
	}
	return 0
}
