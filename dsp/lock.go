package dsp

import (
	"math"
	"math/cmplx"
)

// Lock follows a two-level signal through a Baseband, chip by chip: its timing and clock with a
// Kalman filter on the edges, its swing with a running mean, and its level with a running straight
// line, because the least error in the carrier's frequency makes the level climb. It steers by
// its own decisions, and hands on soft values for a sequence detector. A copy carries on by itself.
type Lock struct {
	b *Baseband

	time, chip float64 // inner time of the next chip, and a chip's length
	tt, tc, cc float64 // the covariance of those two
	before     int8    // the last chip, or 0 at the start

	level   complex128 // midway between the two states, at time
	slope   complex128 // of level, for each chip
	swing   complex128 // from level to the +1 state
	memory  float64    // how many chips level and swing rest on
	jitter  float64    // the variance of a chip along swing, over |swing|²
	agility float64

	lastMean complex128 // the last cell's mean error

	chips         float64 // since the lock began:
	amplitude     float64 // the sum of the chips along swing, times their signs
	along, across float64 // the sums of their squared errors

	removed complex128 // from level, by the Baseband
}

const (
	// maxCell is the most chips that are taken in one step.
	maxCell = 8
	// longCell is the fewest chips whose mean says more about the level than about noise.
	longCell = 4

	// clockWalk is how far the clock is expected to move in one step, as a fraction. It lets the
	// filter follow a change of 5 % within two dozen steps.
	clockWalk = 0.0015
	// leastJitter stands for what the model leaves out when noise is low: a duty cycle off 50 %,
	// edges rounded by filters, and edges known only to the nearest sample.
	leastJitter = 0.02
	// maxMemory, in steps, lets level and swing follow a carrier that wanders.
	maxMemory = 32
)

func newLock(b *Baseband, start, chip, spread float64, chips int, level, swing complex128, variance float64) Lock {
	// The search pins the pattern's middle better than its clock, so start and clock err together.
	middle := float64(chips) / 2
	cc := 4 * spread * spread * chip * chip
	return Lock{
		b: b, time: start, chip: chip,
		tt: 0.04*chip*chip + middle*middle*cc, tc: -middle * cc, cc: cc,
		level: level, swing: swing, memory: float64(chips),
		jitter: variance / 2 / power128(swing), agility: 1,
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
}

// Fit describes all the chips since the lock began.
func (l *Lock) Fit() Fit {
	n := max(l.chips, 1)
	amplitude := l.amplitude / n
	return Fit{amplitude, max(l.along/n, amplitude*amplitude*1e-9), l.across / n}
}

// Skip passes over so many chips without looking at them.
func (l *Lock) Skip(chips int) { l.advance(float64(chips)) }

// Follow steps through known chips, cell at a time. It returns false if the signal ends first.
func (l *Lock) Follow(chips []int8, cell int) bool {
	for ; len(chips) > 0; chips = chips[min(cell, len(chips)):] {
		if _, ok := l.step(chips[:min(cell, len(chips))], false); !ok {
			return false
		}
	}
	return true
}

// subcarrier is the pattern of a cell.
var subcarrier = [maxCell]int8{1, -1, 1, -1, 1, -1, 1, -1}

// Cells steps through n cells and appends a soft value for each, about +1 or −1. A cell is an
// even number of chips, up to 8, that alternate and start with its sign. It holds no DC, so the
// level does not enter the value. Fewer are appended if the signal ends first.
func (l *Lock) Cells(soft []float32, n, cell int) []float32 {
	const surely = 0.93 // the clock cannot gain more than this, so nothing is waited for in vain
	l.b.reach(l.time + surely*float64(n*cell)*l.chip)
	for range n {
		value, ok := l.step(subcarrier[:cell], true)
		if !ok {
			break
		}
		soft = append(soft, float32(value))
	}
	return soft
}

// step takes one cell with the given pattern, or with its opposite if it is signed and that fits better.
func (l *Lock) step(pattern []int8, signed bool) (soft float64, ok bool) {
	n, half := len(pattern), l.chip/2
	strength := power128(l.swing)
	if !(l.time >= half && half > 0.1 && strength > 0) || !l.b.reach(l.time+float64(n)*l.chip) {
		return 0, false
	}
	// Chip i runs from mark 2i+1 to mark 2i+3, and the edge before it lies amid marks 2i and 2i+2.
	var marks [2*maxCell + 2]complex128
	for i := range 2*n + 2 {
		marks[i] = l.b.at(l.time + float64(i-1)*half)
	}
	perChip, magnitude := 1/l.chip, math.Sqrt(strength)
	unit := scale(l.swing, 1/magnitude)

	var chips [maxCell]complex128
	var matched complex128
	for i, c := range pattern {
		chips[i] = scale(marks[2*i+3]-marks[2*i+1], perChip) - l.level - scale(l.slope, float64(i)+0.5)
		matched += scale(chips[i], float64(c))
	}
	sign := int8(1)
	soft = along(matched, unit) / (magnitude * float64(n))
	if signed && soft < 0 {
		sign = -1
	}

	var mean complex128
	for i, c := range pattern {
		chips[i] -= scale(l.swing, float64(c*sign))
		mean += chips[i]
	}
	mean = scale(mean, 1/float64(n))
	// Where the level has plainly run ahead of its estimate, the cell's own mean stands in for it.
	stray := along(mean, unit)
	if doubt := 4 * (l.jitter + leastJitter) * strength / float64(n); n >= longCell && stray*stray > doubt {
		stray -= doubt / stray
	} else {
		stray = 0
	}

	// Around an edge the signal integrates to zero if the timing is right, and otherwise to
	// twice the error.
	var late, place, edges float64
	for i, c := range pattern {
		c *= sign
		if c == -l.before {
			level := l.level + scale(l.slope, float64(i))
			late -= float64(c) * (along(marks[2*i+2]-marks[2*i]-scale(level, l.chip), unit) - stray*l.chip)
			place += float64(i)
			edges++
		}
		l.before = c
	}
	if edges > 0 {
		late = max(-half, min(half, late/(2*magnitude*edges)))
		l.correct(late, place/edges, half*half*(l.jitter+leastJitter)/edges)
	}
	l.advance(float64(n))

	l.learn(chips[:n], mean, scale(matched, float64(sign)), unit, magnitude)
	return soft, true
}

// learn takes a cell's errors, their mean, and the sum of its chips times their signs, into the
// fit and the estimates of level and swing.
func (l *Lock) learn(errors []complex128, mean, matched, unit complex128, magnitude float64) {
	n := float64(len(errors))
	// A level that wanders does no harm to cells, so noise is measured by steps: between the chips
	// of a long cell, and within a short one and from the last one's mean to its own.
	var alongSquares, squares float64
	add := func(e complex128, weight float64) {
		x := along(e, unit)
		alongSquares, squares = alongSquares+weight*x*x, squares+weight*power128(e)
	}
	if len(errors) >= longCell {
		for i, e := range errors[1:] {
			add(e-errors[i], n/(n-1)/2)
		}
	} else {
		add(mean-l.lastMean, n/2)
		for _, e := range errors {
			add(e-mean, 1)
		}
	}
	l.chips += n
	l.amplitude += along(matched, unit)
	l.along += alongSquares
	l.across += squares - alongSquares

	l.memory = min(l.memory+n, maxMemory*max(n, 2))
	gain := 1 / l.memory
	l.jitter += (alongSquares/(magnitude*magnitude) - n*l.jitter) * gain
	l.swing += scale(matched-scale(l.swing, n), gain)
	// These are the gains of a least-squares line through the last so many chips.
	share := n / (l.memory + n)
	shift := scale(mean, share*(4-2*n*gain))
	l.slope += scale(mean, 6*share*gain)
	l.level += shift + scale(l.slope, n)
	l.lastMean = mean - shift
}

// correct takes a measurement: the edges that lie place chips ahead came late by so many samples.
func (l *Lock) correct(late, place, variance float64) {
	toTime, toChip := l.tt+place*l.tc, l.tc+place*l.cc
	weight := 1 / (toTime + place*toChip + variance)
	l.time += toTime * weight * late
	l.chip += toChip * weight * late
	l.tt -= toTime * toTime * weight
	l.tc -= toTime * toChip * weight
	l.cc -= toChip * toChip * weight
}

func (l *Lock) advance(chips float64) {
	walk := clockWalk * l.agility * l.chip
	l.time += chips * l.chip
	l.tt += chips * (2*l.tc + chips*l.cc)
	l.tc += chips * l.cc
	l.cc += walk * walk
}
