package iso14223

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// stepFilter is the matched filter of all the FDX codes: at each time, the sum of the chip after
// it less the sum of the chip before. That is blind to the carrier's level and to a high-pass
// filter's sag. Where there is a carrier it is first turned on to the real axis, which takes out
// its offset and its slow phase noise.
type stepFilter struct {
	locked bool       // to a carrier
	held   complex128 // what turned the last tick of it

	// The receiver's own DC offset, which becomes a tone once an offset carrier is turned.
	dc        complex128
	dcSamples float64

	turned, sums []complex128
}

const (
	// carrierReach is how far either side of a tick the carrier's phase is averaged.
	carrierReach = 4 * fdxBit
	// A carrier is taken up, and let go, at these shares of the mean amplitude. A real signal with
	// no carrier has at most π/4 in any one tone.
	lockAbove, unlockBelow = 0.88, 0.8
)

// run returns in dst the steps of x, which it overwrites. Those within a chip of either end are 0.
func (f *stepFilter) run(dst, x []complex128) []complex128 {
	for _, v := range x {
		if imag(v) != 0 { // an envelope has no phase
			f.align(x)
			break
		}
	}
	sums := f.accumulate(x)
	dst = resize(dst, len(x))
	clear(dst)
	for i := fdxChip; i < len(x)-fdxChip; i++ {
		dst[i] = sums[i+fdxChip] - sums[i] - (sums[i] - sums[i-fdxChip])
	}
	return dst
}

func (f *stepFilter) accumulate(x []complex128) []complex128 {
	f.sums = resize(f.sums, len(x)+1)
	var sum complex128
	f.sums[0] = 0
	for i, v := range x {
		sum += v
		f.sums[i+1] = sum
	}
	return f.sums
}

func (f *stepFilter) align(x []complex128) {
	for i := range x {
		x[i] -= f.dc
	}
	frequency := toneFrequency(x)
	f.turned = resize(f.turned, len(x))
	turn, by, amplitude := complex(1, 0), cx.Phasor(-frequency), 0.0
	for i, v := range x {
		f.turned[i] = v * turn
		turn *= by
		amplitude += cx.Abs(v)
	}
	sums := f.accumulate(f.turned)
	share := cx.Abs(sums[len(x)]) / amplitude
	if f.locked = share > lockAbove || f.locked && share > unlockBelow; !f.locked {
		if f.held != 0 {
			for i := range x {
				x[i] *= f.held
			}
		}
		return
	}
	f.learnDC(x, frequency, amplitude/float64(len(x)))
	for i, v := range f.turned {
		carrier := sums[min(i+carrierReach, len(x))] - sums[max(i-carrierReach, 0)]
		if size := cx.Abs(carrier); size > 0 {
			f.held = cx.Scale(cmplx.Conj(carrier), 1/size)
		}
		x[i] = v * f.held
	}
	f.held *= turn
}

// learnDC fits a constant beside the carrier, where that is steady and turns enough to tell the
// two apart. The fit is tapered, so that what happens at the ends of x does not count.
func (f *stepFilter) learnDC(x []complex128, frequency, amplitude float64) {
	n := float64(len(x))
	if math.Abs(frequency)*n < 2*math.Pi {
		return
	}
	var weights float64
	var plain, turned, tone complex128
	turn, by := complex(1, 0), cx.Phasor(frequency)
	for i, v := range x {
		if cx.Power(v) < amplitude*amplitude/3 {
			return
		}
		w := float64(i) * (n - float64(i))
		w *= w
		weights, plain, turned, tone = weights+w, plain+cx.Scale(v, w), turned+cx.Scale(f.turned[i], w), tone+cx.Scale(turn, w)
		turn *= by
	}
	f.dcSamples = min(f.dcSamples+0.5, 24)
	f.dc += cx.Scale(plain-cx.Scale(tone*turned, 1/weights), 1/((weights-cx.Power(tone)/weights)*max(f.dcSamples, 1)))
}

// toneFrequency measures a tone that stands above all else in x, whatever its amplitude does.
func toneFrequency(x []complex128) (frequency float64) {
	var least float64
	for lag := 1; 2*lag < len(x) && lag < 200; lag *= 12 {
		product := lagged(x, lag)
		if lag == 1 {
			least = cx.Power(product) / 100
		} else if cx.Power(product) < least { // the tone does not last that long
			break
		}
		frequency += cmplx.Phase(product*cx.Phasor(-frequency*float64(lag))) / float64(lag)
	}
	return frequency
}
