package iso14223

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// trellis is a Viterbi detector for an fsk whose phase is steady. Each survivor carries its own
// timing and its own estimate of the phase, which a wrong bit throws out for the bits that follow.
// That gains some decibels over deciding each bit alone.
type trellis struct {
	steps [][trellisStates]survivor
}

// survivor is the best path whose last bits are its state, the latest in the lowest place.
type survivor struct {
	score     float64 // −∞ if there is no such path
	end       float64
	reference complex128 // a fading sum of its bits' means, in the phase of the last one's tone
	mean      complex128 // of its last bit
	margin    float64    // over the path that it beat here
	from      uint8
}

const (
	stateBits     = 3
	trellisStates = 1 << stateBits
	phaseMemory   = 0.75
	trellisGain   = 0.12 // of the timing loop
)

// follow is fsk.slice for n bits from time t on, of which the first zeros are known to be 0.
func (v *trellis) follow(f *fsk, t float64, zeros, n int) {
	v.steps = slices.Grow(v.steps[:0], n+1)[:n+1]
	for i := range v.steps {
		for state := range v.steps[i] {
			v.steps[i][state] = survivor{score: math.Inf(-1)}
		}
	}
	v.steps[0][0] = survivor{end: t}
	for i := range n {
		for state := range uint8(trellisStates) {
			if s := &v.steps[i][state]; !math.IsInf(s.score, -1) {
				v.steps[i+1][state<<1%trellisStates].offer(s.extend(f, state, 0))
				if i >= zeros {
					v.steps[i+1][state<<1%trellisStates|1].offer(s.extend(f, state, 1))
				}
			}
		}
	}

	var state uint8
	for other := range uint8(trellisStates) {
		if v.steps[n][other].score > v.steps[n][state].score {
			state = other
		}
	}
	f.begin(t)
	f.bits, f.edges, f.means, f.margins = resize(f.bits, n), resize(f.edges, n+1), resize(f.means, n), resize(f.margins, n)
	for i := n - 1; i >= 0; i-- {
		s := &v.steps[i+1][state]
		f.bits[i], f.edges[i+1], f.means[i] = state&1, s.end, s.mean
		if i >= stateBits { // paths that meet differ in the bit that their state has just lost
			f.margins[i-stateBits] = s.margin
		}
		state = s.from
	}
	clear(f.margins[n-stateBits:])
}

// fit is the score of the one path that has some bits from time t on.
func (f *fsk) fit(t float64, bits []uint8) float64 {
	s, last := survivor{end: t}, uint8(0)
	for _, next := range bits {
		s, last = s.extend(f, last, next), next
	}
	return s.score
}

// refine moves each tone, and the clock with it, to where the first n bits that were decided fit
// best, and returns the best start near t. A wrong bit spoils only the few that a reference remembers.
func refine(f *fsk, t, centre float64, n int) float64 {
	fit := func(start float64) float64 { return f.fit(start, f.bits[:n]) }
	for bit := range uint8(2) {
		retune := func(tone float64) float64 {
			f.tune(bit, tone)
			f.clock(centre)
			return fit(t)
		}
		retune(climb(retune, f.tone[bit], 0.25*kHz))
	}
	return climb(fit, t, 1)
}

// climb returns where score peaks, within two steps of a guess.
func climb(score func(float64) float64, guess, step float64) float64 {
	below, here, above := score(guess-step), score(guess), score(guess+step)
	if bend := 2*here - below - above; bend > 0 {
		return guess + step*max(-2, min((above-below)/(2*bend), 2))
	}
	return guess + math.Copysign(step, above-below)
}

func (s *survivor) extend(f *fsk, state, bit uint8) survivor {
	t, reference, last := s.end, s.reference, state&1
	mean := f.over(bit, t, t+f.length[bit])
	if bit != last {
		reference *= f.handOver(last, t)
	}
	size := cx.Abs(reference)
	next := survivor{score: s.score + cx.Abs(reference+mean) - size, mean: mean, from: state}
	if bit != last && size > 0 {
		// The sine of the step in phase does for the step, and so small a turn needs no cosine.
		turn := trellisGain * imag(mean*cmplx.Conj(reference)) / (size * max(cx.Abs(mean), size*(1-phaseMemory)))
		t, reference = t+turn/(f.tone[last]-f.tone[bit]), reference*complex(1, turn)
	}
	next.end, next.reference = t+f.length[bit], cx.Scale(reference+mean, phaseMemory)
	return next
}

func (s *survivor) offer(other survivor) {
	margin := math.Abs(other.score - s.score)
	if other.score > s.score {
		*s = other
	}
	s.margin = margin
}
