package dsp

import (
	"math"
	"math/cmplx"
	"slices"
	"testing"
)

func TestMendCarriesACarrierThroughHoles(t *testing.T) {
	nan, inf := float32(math.NaN()), float32(math.Inf(1))
	for _, step := range []float64{0, 0.01, -2.5} {
		for _, size := range []float64{1e-20, 1, 1e30} {
			want := make([]complex64, 400)
			for i := range want {
				want[i] = complex64(cmplx.Rect(size, 1+step*float64(i)))
			}
			x := slices.Clone(want)
			if Mend(x) != 0 || !slices.Equal(x, want) {
				t.Errorf("sound samples of size %g were changed", size)
			}
			x[0], x[399], x[30], x[32] = complex(nan, nan), complex(inf, -inf), complex(nan, imag(x[30])), complex(real(x[32]), inf)
			copy(x[100:], slices.Repeat([]complex64{complex(nan, nan)}, longestMend))
			copy(x[200:], slices.Repeat([]complex64{complex(nan, nan)}, longestMend+1))
			clear(want[200:][:longestMend+1])
			if n := Mend(x); n != 5+2*longestMend {
				t.Errorf("%d samples were mended", n)
			}
			for i := range x {
				if miss := cmplx.Abs(complex128(x[i]-want[i])) / size; !(miss < 1e-4) {
					t.Fatalf("at a step of %v, sample %d is %v and not %v", step, i, x[i], want[i])
				}
			}
		}
	}
}

func TestSumPartsMatchesPortable(t *testing.T) {
	for _, n := range kernelLengths() {
		x := kernelInput(n, 1)
		if got, want := sumParts(x), sumPartsPortable(x); !(math.Abs(float64(got-want)) <= 1e-6*float64(n)) {
			t.Fatalf("length %d: got %v, want %v", n, got, want)
		}
	}
}

func TestMendFindsAHoleAnywhere(t *testing.T) {
	for _, hole := range []complex64{complex(float32(math.NaN()), 0), complex(0, float32(math.Inf(-1)))} {
		for at := range 40 {
			x := kernelInput(40, 1)
			if x[at] = hole; Mend(x) != 1 {
				t.Errorf("%v at %d is missed", hole, at)
			}
		}
	}
}
