package iso14223

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// boundaries is the step at each bit boundary in a window. Its sign is one antipodal signal with
// the energy of a whole bit, and any sequence of signs is valid bi-phase, so the sign of each is
// the most likely sequence. A bit is 1 where the steps at its two ends go opposite ways.
type boundaries struct {
	first, period float64 // in the window
	outlier       float64 // the power above which a step is the field's and not a tag's
	steps         []complex128
	axis          complex128 // on to which they are projected
	swing         complex128 // the mean step upward
	squares       []complex128
	soft          []float64
}

// take samples a window of steps, with a boundary at about the given time.
func (b *boundaries) take(window []complex128, boundary, period float64) {
	b.first, b.period = boundary-period*math.Floor(boundary/period), period
	b.steps = resize(b.steps, int((float64(len(window))-b.first)/period)+1)
	b.soft = resize(b.soft, len(b.steps))
	b.sample(window)
	b.orient()
}

func (b *boundaries) at(window []complex128, t float64) complex128 {
	if v := between(window, t); cx.Power(v) < b.outlier {
		return v
	}
	return 0
}

func (b *boundaries) sample(window []complex128) {
	for i := range b.steps {
		b.steps[i] = b.at(window, b.first+float64(i)*b.period)
	}
}

// orient finds the axis that parts the steps up from the steps down best, which is the swing's own
// only if the noise is the same in all directions. It starts from the longest axis, and from the
// carrier's.
func (b *boundaries) orient() {
	var squares complex128
	var total float64
	for _, v := range b.steps {
		squares, total = squares+v*v, total+cx.Power(v)
	}
	total *= 1.001 // keeps the covariance of a real signal invertible
	best := math.Inf(-1)
	b.axis, b.swing = 1, 0
	for _, axis := range [...]complex128{cx.Phasor(cmplx.Phase(squares) / 2), 1} {
		var swing complex128
		for range 2 {
			swing = 0
			for _, v := range b.steps {
				swing += cx.Scale(v, math.Copysign(1, cx.Along(v, axis)))
			}
			axis = cx.Scale(swing, total) - squares*cmplx.Conj(swing) // the covariance's inverse × swing
		}
		if fit := cx.Along(axis, swing); fit > best && fit > 0 {
			best, b.axis, b.swing = fit, cx.Scale(axis, 1/cx.Abs(axis)), cx.Scale(swing, 1/float64(len(b.steps)))
		}
	}
	for i, v := range b.steps {
		b.soft[i] = cx.Along(v, b.axis)
	}
}

// unwind stops the axis from turning, as it does where a carrier is off centre and too weak to lock
// to. It turns the window, and tells whether it did.
func (b *boundaries) unwind(window []complex128) bool {
	squares := b.squares[:0]
	for _, v := range b.steps {
		squares = append(squares, v*v) // which the data do not change
	}
	b.squares = squares
	step := toneFrequency(squares)
	var turned complex128
	by := cx.Phasor(step)
	for _, v := range squares {
		turned = turned*by + v
	}
	if !(cx.Abs(turned) > max(1.2*cx.Abs(mean(squares))*float64(len(squares)), energy(b.steps, 0)/2)) {
		return false
	}
	turn, by := complex(1, 0), cx.Phasor(-step/2/b.period)
	for i := range window {
		window[i] *= turn
		turn *= by
	}
	return true
}

// size is the sum of the steps' sizes on another grid.
func (b *boundaries) size(window []complex128, first, period float64) (sum float64) {
	for i := range b.steps {
		sum += math.Abs(cx.Along(b.at(window, first+float64(i)*period), b.axis))
	}
	return sum
}

// sharpen moves the grid to where the steps are largest.
func (b *boundaries) sharpen(window []complex128) {
	best, n := b.size(window, b.first, b.period), float64(len(b.steps))
	try := func(shift, stretch float64) bool {
		first, period := b.first+shift-stretch, b.period+2*stretch/n
		size := b.size(window, first, period)
		if size <= best {
			return false
		}
		best, b.first, b.period = size, first, period
		return true
	}
	try(b.period/2, 0)
	for _, by := range [...]float64{1.5, 0.6} {
		_ = try(by, 0) || try(-by, 0)
		_ = try(0, by) || try(0, -by)
	}
	b.sample(window)
	b.orient()
}

// addRepeat adds the steps of an earlier window, which starts a whole number of telegrams before
// this one less margin ticks. It tells whether that held the same telegram.
func (b *boundaries) addRepeat(earlier []complex128, margin float64) bool {
	project := func(shift float64, i int) float64 {
		return cx.Along(b.at(earlier, shift+b.first+float64(i)*b.period), b.axis)
	}
	var best, bestShift, likeness float64
	for shift := margin - fdxChip/2; shift <= margin+fdxChip/2; shift++ {
		var product, own, other float64
		for i, soft := range b.soft {
			v := project(shift, i)
			product, own, other = product+soft*v, own+soft*soft, other+v*v
		}
		if math.Abs(product) > math.Abs(best) {
			best, bestShift, likeness = product, shift, math.Abs(product)/math.Sqrt(own*other)
		}
	}
	if likeness < 0.4 { // five standard deviations of what noise gives
		return false
	}
	for i := range b.soft {
		b.soft[i] += project(bestShift, i) * math.Copysign(1, best)
	}
	return true
}

func (b *boundaries) bit(i int) uint8 {
	if (b.soft[i] < 0) != (b.soft[i+1] < 0) {
		return 1
	}
	return 0
}

// levels is the mean size of some soft values and their variance about it.
type levels struct{ mean, variance float64 }

func levelsOf(soft []float64) levels {
	var sum, squares float64
	for _, v := range soft {
		sum, squares = sum+math.Abs(v), squares+v*v
	}
	mean := sum / float64(len(soft))
	return levels{mean, max(squares/float64(len(soft))-mean*mean, mean*mean*1e-9)}
}

func (l levels) ebn0() float64 { return l.mean * l.mean / (2 * l.variance) }

// doubt is how many of the soft values are to be expected to have the wrong sign. One that is next
// to nothing where the rest are clear may as well be either, whatever it does to the variance.
func (l levels) doubt(soft ...float64) (errors float64) {
	for _, v := range soft {
		errors += wrongOdds(2 * l.mean * v / l.variance)
	}
	return errors
}

// loadSignal describes a tag whose load makes a step of swing in the stepFilter.
func loadSignal(swing complex128, ebn0 float64) protocols.Signal {
	return protocols.Signal{
		RSSIdBFS: cx.Decibels(cx.Power(swing) / (fdxBit * fdxBit)), SNRdB: cx.Decibels(ebn0), PhaseRad: cmplx.Phase(swing),
	}
}
