package dsp

import (
	"math"
	"math/cmplx"
	"testing"
)

func TestPulseFilterStrobesBetweenSamples(t *testing.T) {
	const first, spacing = 1010.3, 10
	pulse := func(t float64) float64 { return math.Exp(-(t - 4) * (t - 4) / 4) }
	symbols := []complex64{1, -1i, 0.5}
	var tape Tape
	tape.Reset(900)
	x := tape.Extend(143)
	for i := range x {
		for k, v := range symbols {
			x[i] += v * complex(float32(pulse(float64(900+i)-first-float64(k*spacing))), 0)
		}
	}
	tape.Forget(1005)
	got := []complex64{9, 9, 9, 9, 9}
	NewPulseFilter(pulse, -2, 11, spacing).Strobe(got, &tape, first-spacing)
	for i, want := range []complex64{0, 1, -1i, 0.5, 0} { // the first and last are not on the tape
		if cmplx.Abs(complex128(got[i]-want)) > 0.005 || tape.Start() != 1005 {
			t.Fatalf("got %v from a tape that starts at %d", got, tape.Start())
		}
	}
}
