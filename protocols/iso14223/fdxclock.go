package iso14223

import (
	"math"
	"math/cmplx"
	"slices"
	"sync"

	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// bitClock finds the clock of differential bi-phase in a sliding window of steps. The level flips
// at every boundary and in the middle of each 0, so the steps' power has a line at the bit rate
// from the ones, and at twice that from the zeros. Each block adds its share of both lines at every
// rate, scaled by its own power so that no transient outweighs the rest.
type bitClock struct {
	blocks [windowBlocks]blockLines // the oldest first
}

type blockLines struct {
	lines [coarseRates][2]complex128
	level float64 // the mean power of its steps, without outliers

}

const (
	blockTicks   = 16 * fdxBit
	windowBlocks = 10
	windowTicks  = windowBlocks * blockTicks

	// A tag counts the cycles of the field, so its clock is exact. An envelope, though, may come
	// from a reader at 125 kHz, or be played at another rate than it was taken at.
	slowestRate, rateStep = 0.89, 0.0025 // of the nominal
	// A block is too short to tell so many rates apart, and does with one in four.
	coarseRates, finePerCoarse = 17, 4
	fineRates                  = (coarseRates-1)*finePerCoarse + 1
)

// clockTables holds the phasors of both lines, from the middle of a block and of the window.
type clockTables struct {
	inBlock  [coarseRates][blockTicks / 2][2]complex128
	inWindow [fineRates][windowBlocks][2]complex128
}

var clockPhasors = sync.OnceValue(func() *clockTables {
	lines := func(rate int, t float64) [2]complex128 {
		first := cx.Phasor(-2 * math.Pi * t / bitPeriod(rate))
		return [2]complex128{first, first * first}
	}
	t := new(clockTables)
	for rate := range t.inBlock {
		for i := range t.inBlock[rate] {
			t.inBlock[rate][i] = lines(rate*finePerCoarse, float64(2*i)+0.5-blockTicks/2)
		}
	}
	for rate := range t.inWindow {
		for i := range t.inWindow[rate] {
			t.inWindow[rate][i] = lines(rate, (float64(i)+0.5)*blockTicks-windowTicks/2)
		}
	}
	return t
})

func bitPeriod(rate int) float64 { return fdxBit / (slowestRate + rateStep*float64(rate)) }

// add slides the window on by a block of steps.
func (c *bitClock) add(steps []complex128) {
	copy(c.blocks[:], c.blocks[1:])
	b := &c.blocks[windowBlocks-1]
	*b = blockLines{}

	const parts = 8
	var inPhase, off [parts]float64
	for i, v := range steps {
		inPhase[i/(blockTicks/parts)] += real(v) * real(v)
		off[i/(blockTicks/parts)] += imag(v) * imag(v)
	}
	usualIn, usualOff := median(inPhase[:])*parts/blockTicks, median(off[:])*parts/blockTicks
	b.level = usualIn + usualOff
	weight := offAxisWeight(usualIn, usualOff)
	usual := 2 * (usualIn + weight*usualOff)
	if !(usual > 0) {
		return
	}
	var powers [blockTicks / 2]float64
	var total float64
	for i := range powers {
		v, w := steps[2*i], steps[2*i+1]
		powers[i] = min(real(v)*real(v)+real(w)*real(w)+weight*(imag(v)*imag(v)+imag(w)*imag(w)), 5*usual)
		total += powers[i]
	}
	for i := range powers {
		powers[i] = (powers[i]/total - 1/float64(len(powers))) / windowBlocks
	}
	for rate := range b.lines {
		var first, second complex128
		for i, p := range &clockPhasors().inBlock[rate] {
			first, second = first+cx.Scale(p[0], powers[i]), second+cx.Scale(p[1], powers[i])
		}
		b.lines[rate] = [2]complex128{first, second}
	}
}

// offAxisWeight scales the power at right angles to the carrier, where its phase noise lies, so
// that it cannot drown a tag that shows in the amplitude.
func offAxisWeight(inPhase, off float64) float64 {
	if off > 2*inPhase && inPhase > off*1e-6 {
		return 2 * inPhase / off
	}
	return 1
}

// best returns the likeliest period, the time of a boundary from the window's start, and the
// strength of the lines as a share of the steps' power.
func (c *bitClock) best() (period, boundary, strength float64) {
	var lines [2]complex128
	period = fdxBit
	for rate := range fineRates {
		var first, second complex128
		coarse := (rate + finePerCoarse/2) / finePerCoarse
		for i, p := range &clockPhasors().inWindow[rate] {
			share := &c.blocks[i].lines[coarse]
			first, second = first+share[0]*p[0], second+share[1]*p[1]
		}
		if s := cx.Power(first)/2 + cx.Power(second); s > strength {
			strength, period, lines = s, bitPeriod(rate), [2]complex128{first, second}
		}
	}
	// The stronger line places the boundary, if only to half a bit.
	turn := cmplx.Phase(lines[1]+cx.Scale(lines[0]*lines[0], 0.25/(cx.Abs(lines[0])+1e-9))) / 2
	if real(lines[0]*cx.Phasor(-turn)) < 0 {
		turn += math.Pi
	}
	return period, windowTicks/2 - turn/(2*math.Pi)*period, math.Sqrt(strength)
}

// level is the usual power of a step in the window.
func (c *bitClock) level() float64 {
	var levels [windowBlocks]float64
	for i := range c.blocks {
		levels[i] = c.blocks[i].level
	}
	return median(levels[:])
}

// median sorts x.
func median(x []float64) float64 {
	slices.Sort(x)
	return (x[(len(x)-1)/2] + x[len(x)/2]) / 2
}
