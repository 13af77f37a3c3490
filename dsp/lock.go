package dsp

import (
	"math"
	"math/cmplx"
)

// Lock follows a two-level signal through a Baseband, chip by chip: its timing and clock with a
// Kalman filter on the edges, its swing and its noise with running means, and its level with a
// running straight line, because the least error in the carrier's frequency makes the level climb.
// It steers by its own decisions, and hands on soft values for a sequence detector. A copy carries
// on by itself.
type Lock struct {
	b *Baseband

	timing
	before float32 // the last chip, or 0 at the start

	level   complex128 // midway between the two states, at time
	slope   complex128 // of level, for each chip
	swing   complex128 // from level to the +1 state
	noise   scatter    // of a chip
	beam    complex128 // the direction of the soft values
	jitter  float64    // the variance of a chip along beam
	memory  float64    // how many chips level, swing and noise rest on
	agility float64

	lastError complex64 // of the last chip

	chips     float64 // since the lock began:
	amplitude float64 // the sum of the chips along swing, times their signs
	errors    scatter // and that of their errors

	removed complex128 // from level, by the Baseband
}

const (
	// maxStep is the most chips that are taken in one step.
	maxStep = 16
	// longStep is the fewest chips whose mean says more about the level than about noise.
	longStep = 4
	// stepSlip is how far, in chips, the error of the clock may carry within a step of several cells.
	stepSlip = 0.03
	// It may carry further in a signal that has proved long, and so drifts slowly, and clear.
	clearSlip, clearChips, clearJitter = 0.09, 48, 0.04

	// clockWalk is how far the clock is expected to move in one cell, as a fraction. It lets the
	// filter follow a change of 5 % within two dozen cells.
	clockWalk = 0.0015
	// leastJitter stands for what the model leaves out when noise is low: a duty cycle off 50 %,
	// edges rounded by filters, and edges known only to the nearest sample.
	leastJitter = 0.02
	// maxMemory, in cells, lets level and swing follow a carrier that wanders.
	maxMemory = 32
)

func newLock(b *Baseband, start, chip, spread float64, chips int, level, swing complex128, noise scatter) Lock {
	// The search pins the pattern's middle better than its clock, so start and clock err together.
	middle := float64(chips) / 2
	cc := 4 * spread * spread * chip * chip
	beam := noise.beam(swing, float64(chips))
	return Lock{
		b: b, timing: timing{time: start, chip: chip, tt: 0.04*chip*chip + middle*middle*cc, tc: -middle * cc, cc: cc},
		level: level, swing: swing, memory: float64(chips),
		noise: noise, beam: beam, jitter: noise.along(beam), agility: 1,
		removed: b.level,
	}
}

// SetAgility scales how fast the clock is expected to wander. It is 1 at first.
func (l *Lock) SetAgility(agility float64) { l.agility = agility }

// Time is when the next chip starts, in samples of the source.
func (l *Lock) Time() float64 { return l.b.outer(l.time) }

// Chip is the length of a chip, in samples of the source.
func (l *Lock) Chip() float64 { return l.chip * float64(l.b.factor) }

// PhaseRad is the angle of the swing from the carrier, where the −1 state is the carrier alone.
func (l *Lock) PhaseRad() float64 {
	return math.Remainder(cmplx.Phase(l.swing)-cmplx.Phase(l.removed+l.level-l.swing), 2*math.Pi)
}

// Fit is how well the chips so far match two levels.
type Fit struct {
	Amplitude float64 // half the step between the levels
	Along     float64 // the variance of a chip's error in the direction of that step
	Across    float64 // and at right angles to it
	Detected  float64 // and as it enters the soft values, which may look past a second signal
}

// Fit describes all the chips since the lock began.
func (l *Lock) Fit() Fit {
	n, strength := max(l.chips, 1), power128(l.swing)
	amplitude, errors := l.amplitude/n, l.errors.times(1/n)
	with, least := errors.along(l.swing)/strength, amplitude*amplitude*1e-9
	return Fit{amplitude, max(with, least), errors.power - with, max(errors.along(l.beam)*strength, least)}
}

// Skip passes over so many chips without looking at them.
func (l *Lock) Skip(chips int) { l.advance(float64(chips), l.walk(1)) }

// Follow steps through known chips, whose cells have the given length. It returns false if the
// signal ends first.
func (l *Lock) Follow(chips []int8, cell int) bool {
	for len(chips) > 0 {
		var s step
		n := min(l.stride(cell)*cell, len(chips))
		if !l.sample(&s, n) {
			return false
		}
		for i, c := range chips[:n] {
			s.signs[i] = float32(c)
		}
		l.learn(&s, cell, nil)
		chips = chips[n:]
	}
	return true
}

// Recede steps back through the known chips that lie behind the lock, and follows only their timing.
func (l *Lock) Recede(chips []int8, cell int) {
	var s step
	for len(chips) > 0 {
		n := min(maxStep/2, len(chips))
		l.advance(-float64(n), l.walk(float64(n)/float64(cell)))
		l.level -= scale(l.slope, float64(n))
		rest := len(chips) - n
		if l.sample(&s, n) {
			for i, c := range chips[rest:] {
				s.signs[i] = float32(c)
			}
			_, mean, _ := l.compare(&s)
			l.level, l.before = l.level+mean, 0
			l.retime(&s, 0)
		}
		chips = chips[:rest]
	}
}

// Cells steps through n cells and appends a soft value for each, about +1 or −1. A cell is an
// even number of chips, up to 8, that alternate and start with its sign. It holds no DC, so the
// level does not enter the value. Fewer are appended if the signal ends first.
func (l *Lock) Cells(soft []float32, n, cell int) []float32 { return l.cells(soft, n, cell, nil) }

func (l *Lock) cells(soft []float32, n, cell int, trail *Trail) []float32 {
	const surely = 0.93 // the clock cannot gain more than this, so nothing is waited for in vain
	var s step
	for n > 0 {
		cells := min(l.stride(cell), n)
		if l.time+float64(cells*cell)*l.chip > l.b.end() {
			l.b.reach(l.time + surely*float64(n*cell)*l.chip)
		}
		for ; !l.sample(&s, cells*cell); cells-- {
			if cells == 1 {
				return soft
			}
		}
		soft = s.decide(soft, cell, complex64(l.beam))
		l.learn(&s, cell, trail)
		n -= cells
	}
	return soft
}

// stride is how many cells to take in the next step: several, once the clock is well known.
func (l *Lock) stride(cell int) int {
	cells, allowed := 1, stepSlip*stepSlip*l.chip*l.chip
	if l.chips > clearChips && l.jitter < clearJitter {
		allowed = clearSlip * clearSlip * l.chip * l.chip
	}
	for chips := 2 * cell; chips <= maxStep && float64(chips*chips)*l.cc < allowed; chips *= 2 {
		cells *= 2
	}
	return cells
}

// walk is what so many cells add to the variance of the clock.
func (l *Lock) walk(cells float64) float64 {
	each := clockWalk * l.agility * l.chip
	return cells * each * each
}

// timing is the state of a Kalman filter on a signal's edges.
type timing struct {
	time, chip float64 // inner time of the next chip, and a chip's length
	tt, tc, cc float64 // the covariance of those two
}

// correct takes a measurement: the edges that lie place chips ahead came late by so many samples.
func (t *timing) correct(late, place, variance float64) {
	toTime, toChip := t.tt+place*t.tc, t.tc+place*t.cc
	weight := 1 / (toTime + place*toChip + variance)
	t.time += toTime * weight * late
	t.chip += toChip * weight * late
	t.tt -= toTime * toTime * weight
	t.tc -= toTime * toChip * weight
	t.cc -= toChip * toChip * weight
}

func (t *timing) advance(chips, walk float64) {
	t.time += chips * t.chip
	t.tt += chips * (2*t.tc + chips*t.cc)
	t.tc += chips * t.cc
	t.cc += walk
}
