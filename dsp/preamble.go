package dsp

import (
	"math"
	"slices"
)

// Preamble finds a known pattern of two-level chips in an Integral when its clock is already
// known to a per cent or two. It tries that one clock and then corrects it, so it costs a small
// part of a Search, and can be run on every suspicion.
type Preamble struct {
	whole, tail preamblePart
	taps        []tap // match tail, on an integral at every half chip
	chipTaps    []tap // match whole, on one at every chip

	marks, row []complex64
}

// preamblePart is the chips from first on, as weights on the integral.
type preamblePart struct {
	first, chips int
	mean, energy float64
	matched      []complex64 // at the chips' ends: the sum of the chips times their signs

	// At the chips' middles: the sum over the edges of the signal about each, times the sign
	// before it; and the same with each weighted by its distance from their middle.
	lateness, stretch     []complex64
	levelLate, levelSlope float64 // what a level of 1 adds to those two
	edges, middle, spread float64
}

func newPreamblePart(all []int8, first int) preamblePart {
	chips := all[first:]
	n := len(chips)
	p := preamblePart{
		first: first, chips: n, matched: make([]complex64, n+1), lateness: make([]complex64, n), stretch: make([]complex64, n),
	}
	p.mean, p.energy = patternMoments(chips)
	for i, c := range chips {
		weight := complex(float32(float64(c)-p.mean), 0)
		p.matched[i], p.matched[i+1] = p.matched[i]-weight, weight
		if i > 0 && c != chips[i-1] {
			p.edges, p.middle = p.edges+1, p.middle+float64(first+i)
		}
	}
	p.middle /= p.edges
	for i := 1; i < n; i++ {
		if chips[i] == chips[i-1] {
			continue
		}
		sign, place := float64(chips[i-1]), float64(first+i)-p.middle
		late, slope := complex(float32(sign), 0), complex(float32(sign*place), 0)
		p.lateness[i-1], p.lateness[i] = p.lateness[i-1]-late, late
		p.stretch[i-1], p.stretch[i] = p.stretch[i-1]-slope, slope
		p.levelLate, p.levelSlope, p.spread = p.levelLate+sign, p.levelSlope+sign*place, p.spread+place*place
	}
	return p
}

// Sighting is a Preamble as it was found.
type Sighting struct {
	Start, Chip float64
	Swing       complex128 // from midway between the states to the +1 state
	Noise       float64    // the variance of a chip in the direction of Swing, over |Swing|²

	// The edges that the timing rests on: their number, their mean place in chips from Start, and
	// the sum of their squared distances from it.
	Edges, Middle, Spread float64
}

const (
	// The share of the variance along the swing that the pattern must explain, at first sight and
	// once it is timed. Below a half, the data that follow could not be read.
	preambleFirstShare, preambleShare = 0.3, 0.5
	// preambleSlip is by how many chips the coarse search may be off, in a pattern that repeats.
	preambleSlip = 4
	// preambleDamping allows for rounded edges, which make a timing error look larger than it is.
	preambleDamping = 0.8
)

// NewPreamble returns a search for chips, each +1 or −1. Over more than about 50 of them the
// clock's error tells, so the coarse search uses those from tail on.
func NewPreamble(chips []int8, tail int) *Preamble {
	taps := func(chips []int8, chip float64) []tap {
		return slices.DeleteFunc(patternTaps(chips, chip), func(t tap) bool { return t.weight == 0 })
	}
	return &Preamble{
		whole: newPreamblePart(chips, 0), tail: newPreamblePart(chips, tail), taps: taps(chips[tail:], 2), chipTaps: taps(chips, 1),
	}
}

// Find looks for a start between two times.
func (p *Preamble) Find(x Integral, from, to, chip float64) (Sighting, bool) {
	s := Sighting{Start: p.locate(x, from, to, chip), Chip: chip, Edges: p.whole.edges, Middle: p.whole.middle, Spread: p.whole.spread}
	if !p.refine(x, &s, &p.tail, preambleFirstShare) || !p.refine(x, &s, &p.whole, preambleFirstShare) {
		return s, false
	}
	p.align(x, &s)
	return s, p.refine(x, &s, &p.whole, preambleShare)
}

// sample returns n values of the integral, which are valid until the next call.
func (p *Preamble) sample(x Integral, from, step float64, n int) []complex64 {
	p.marks = slices.Grow(p.marks[:0], n+3)[:(n+3)&^3]
	x.Sample(p.marks, from, step)
	return p.marks[:n]
}

// locate correlates at every half chip, and returns the best start.
func (p *Preamble) locate(x Integral, from, to, chip float64) float64 {
	half := chip / 2
	n := int((to-from)/half) + 3
	p.row = slices.Grow(p.row[:0], n)[:n]
	row := p.row
	correlate(row, p.sample(x, from+float64(p.tail.first)*chip-half, half, n+2*p.tail.chips), p.taps)

	// With the slope counted in, a peak between two starts is as high as one on a start.
	best, height := 1, float32(0)
	for i := 1; i < n-1; i++ {
		slope := row[i+1] - row[i-1]
		if h := along32(row[i], row[i]) + along32(slope, slope)/4; h > height {
			best, height = i, h
		}
	}
	for _, i := range [...]int{max(best-1, 1), min(best+1, n-2)} {
		if along32(row[i], row[i]) > along32(row[best], row[best]) {
			best = i
		}
	}
	lean := along32(row[best+1]-row[best-1], row[best]) / along32(row[best], row[best])
	return from + (float64(best-1)+max(-0.5, min(0.5, float64(lean)/3)))*half
}

// refine fits a part. If that explains a share of the signal, it corrects the start and the clock
// by a straight line through the errors of its edges.
func (p *Preamble) refine(x Integral, s *Sighting, part *preamblePart, share float64) bool {
	n, start := float64(part.chips), s.Start+float64(part.first)*s.Chip
	ends := p.sample(x, start, s.Chip, part.chips+1)
	swing := scale(complex128(dotConj(ends, part.matched)), 1/part.energy)
	unit := complex64(scale(swing, 1/power128(swing)))
	var squares float32
	edge := along32(ends[0], unit)
	for _, v := range ends[1:] {
		next := along32(v, unit)
		squares, edge = squares+(next-edge)*(next-edge), next
	}
	average := float64(edge-along32(ends[0], unit)) / n
	all := float64(squares) - n*average*average
	if !(part.energy > share*all) {
		return false
	}
	s.Swing, s.Noise = scale(swing, 1/s.Chip), max(all-part.energy, 0)/(n-2)

	// About an edge the signal integrates to its middle level if the timing is right, and
	// otherwise to twice the error more.
	middles, level := p.sample(x, start+s.Chip/2, s.Chip, part.chips), average-part.mean
	late := (float64(along32(dotConj(middles, part.lateness), unit)) - level*part.levelLate) / (2 * part.edges)
	stretch := (float64(along32(dotConj(middles, part.stretch), unit)) - level*part.levelSlope) / (2 * part.spread)
	late, stretch = max(-0.3, min(0.3, preambleDamping*late)), max(-0.02, min(0.02, preambleDamping*stretch))
	s.Start += (late - stretch*part.middle) * s.Chip
	s.Chip *= 1 + stretch
	return true
}

// align moves the start by the whole number of chips that fits best.
func (p *Preamble) align(x Integral, s *Sighting) {
	var fits [2*preambleSlip + 1]complex64
	from := s.Start - preambleSlip*s.Chip
	correlate(fits[:], p.sample(x, from, s.Chip, p.whole.chips+len(fits)), p.chipTaps)
	fit := func(slip int) float64 { return math.Abs(along(complex128(fits[slip]), s.Swing)) }
	best := preambleSlip
	for slip := range fits {
		if fit(slip) > fit(best) {
			best = slip
		}
	}
	s.Start = from + float64(best)*s.Chip
}

func along32(a, b complex64) float32 { return real(a)*real(b) + imag(a)*imag(b) }
