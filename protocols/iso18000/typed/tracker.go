package typed

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/dsp"
)

// tracker follows a page from its preamble on, two symbols at a time: its timing and clock with a
// Kalman filter on the edges, and its phase with a running mean. It steers by its own decisions.
// It hands on cells, which are differences of two chips, so that what is left of the carrier does
// not enter them. Times are in samples of x.
type tracker struct {
	x dsp.Integral

	time, chip float64 // of the next step
	tt, tc, cc float64 // the covariance of those two
	jitter     float64 // the variance of one edge's time
	walk       float64 // what a step adds to cc

	size   float64   // of a cell, as the preamble foretells it
	phase  complex64 // the running mean of the cells times their signs, over size
	axis   complex64 // turns a cell into a soft value
	memory float32   // how many steps phase rests on
	before float32   // the sign of the last Miller cell
}

// cell is a soft value of about +1 or −1, and what lies at right angles to it.
type cell struct{ along, across float32 }

const (
	stepSymbols = 2
	stepChips   = stepSymbols * chipsPerSymbol

	// The standard does not limit a clock's drift. These are how far it is expected to move in
	// a step, as a fraction: a weak tag can be followed only if it is steady, a strong one anyhow.
	steadyWalk, agileWalk = 0.00014, 0.003
	// leastNoise stands for what the model leaves out when noise is low: rounded edges, and a
	// duty cycle off 50 %.
	leastNoise  = 0.02
	phaseMemory = 16
)

// newTracker starts after a preamble of so many chips, whose noise is as dsp.Sighting has it.
func newTracker(x dsp.Integral, s dsp.Sighting, chips int, walk float64) tracker {
	jitter := s.Chip * s.Chip * (s.Noise + leastNoise) / 4
	ahead, cc := float64(chips)-s.Middle, jitter/s.Spread
	t := tracker{
		x: x, time: s.Start + float64(chips)*s.Chip, chip: s.Chip,
		tt: jitter/s.Edges + ahead*ahead*cc, tc: ahead * cc, cc: cc,
		jitter: jitter, walk: walk * walk * s.Chip * s.Chip,
		size: 2 * cmplx.Abs(s.Swing) * s.Chip, memory: float32(chips / stepChips),
	}
	t.phase = complex64(s.Swing / complex(cmplx.Abs(s.Swing), 0))
	t.aim()
	return t
}

// marks is the integral at every half chip of a step. Chip i runs from mark 2i+1 to mark 2i+3,
// and the edge before it lies amid marks 2i and 2i+2.
type marks [2*stepChips + 4]complex64

// ppe appends a cell for each of n symbols: the first quarter less the third (figure 7).
func (t *tracker) ppe(cells []cell, n int) []cell {
	var m marks
	for range n / stepSymbols {
		t.x.Sample(m[:], t.time-t.chip/2, t.chip/2)
		var sum, late complex64
		var places int
		for chip := 0; chip < stepChips; chip += chipsPerSymbol {
			q := m[2*chip:][:8]
			v := q[3] - q[1] - q[7] + q[5]
			c := t.project(v)
			pulse := chip + 2*int(math.Float32bits(c.along)>>31)
			// The falling edge has more of the pulse about it than the rising one if both are late.
			late += m[2*pulse+4] - times(m[2*pulse+2], 2) + m[2*pulse]
			sum, places = sum+times(v, signOf(c.along)), places+pulse
			cells = append(cells, c)
		}
		const edges = 2 * stepSymbols
		t.advance(t.project(late).along/edges, edges, float64(places)/stepSymbols+0.5, times(sum, 1.0/stepSymbols))
	}
	return cells
}

// miller appends two cells for each of n symbols: the first half of a cycle less the second.
func (t *tracker) miller(cells []cell, n int) []cell {
	var m marks
	for range n / stepSymbols {
		t.x.Sample(m[:], t.time-t.chip/2, t.chip/2)
		var sum, late complex64
		var edges float32
		for chip := 0; chip < stepChips; chip += 2 {
			q := m[2*chip:][:6]
			v := times(q[3], 2) - q[1] - q[5]
			c := t.project(v)
			sign := signOf(c.along)
			// A cell has an edge in its middle, and one at its start unless the phase inverts there.
			kept := (1 + sign*t.before) / 2
			late += times(q[4]-q[2]-times(q[2]-q[0], kept), sign)
			sum, edges, t.before = sum+times(v, sign), edges+1+kept, sign
			cells = append(cells, c)
		}
		t.advance(t.project(late).along/edges, float64(edges), (stepChips-1)/2.0, times(sum, 2.0/stepChips))
	}
	return cells
}

// advance ends a step. So many edges, about place chips into it, came late by a share of a
// chip, and its cells times their signs have the given mean.
func (t *tracker) advance(late float32, edges, place float64, mean complex64) {
	if !(late < 0.5) {
		late = 0.5
	} else if late < -0.5 {
		late = -0.5
	}
	toTime, toChip := t.tt+place*t.tc, t.tc+place*t.cc
	weight := edges / (edges*(toTime+place*toChip) + t.jitter)
	miss := float64(late) * t.chip * weight
	t.chip += toChip * miss
	t.time += toTime*miss + stepChips*t.chip
	t.tt -= toTime * toTime * weight
	t.tc -= toTime * toChip * weight
	t.cc -= toChip * toChip * weight

	t.tt += stepChips * (2*t.tc + stepChips*t.cc)
	t.tc += stepChips * t.cc
	t.cc += t.walk

	t.aim() // a step behind, so that the processor need not wait for it
	if t.memory < phaseMemory {
		t.memory++
	}
	t.phase += times(times(mean, float32(1/t.size))-t.phase, 1/t.memory)
}

func (t *tracker) aim() {
	re, im := float64(real(t.phase)), float64(imag(t.phase))
	t.axis = times(t.phase, float32(1/(t.size*math.Sqrt(re*re+im*im))))
}

func (t *tracker) project(v complex64) cell {
	return cell{real(v)*real(t.axis) + imag(v)*imag(t.axis), imag(v)*real(t.axis) - real(v)*imag(t.axis)}
}

func times(v complex64, by float32) complex64 { return complex(real(v)*by, imag(v)*by) }

// signOf has no branch, since one on random data would be mispredicted half the time.
func signOf(v float32) float32 {
	const signBit, one = 1 << 31, 0x3F800000
	return math.Float32frombits(math.Float32bits(v)&signBit | one)
}
