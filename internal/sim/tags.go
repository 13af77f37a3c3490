package sim

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"time"
)

// This file holds what tag models of any protocol have in common.

// Signed draws a number from −1 to 1.
func Signed(random *rand.Rand) float64 { return 2*random.Float64() - 1 }

// ClockError returns the share of a clock's tolerance that is given, or else a random one. It draws
// either way, so that giving one changes nothing else in a seeded run.
func ClockError(random *rand.Rand, given *float64) float64 {
	if drawn := Signed(random); given == nil {
		return drawn
	}
	return *given
}

// Roster is the ids that are taken in a population. Those that are given go in first.
type Roster[ID comparable] map[ID]bool

// Fresh draws until it has an id that is not taken, and takes it.
func (r Roster[ID]) Fresh(draw func() ID) ID {
	for {
		if id := draw(); !r[id] {
			r[id] = true
			return id
		}
	}
}

// Stay returns when a tag arrives and leaves, in units of which a second has so many. A leave of 0
// is never.
func Stay(arrive, leave time.Duration, perSecond float64) (arrives, leaves float64) {
	if leave <= 0 {
		return arrive.Seconds() * perSecond, math.Inf(1)
	}
	return arrive.Seconds() * perSecond, leave.Seconds() * perSecond
}

// Antenna is how strongly, and at what phase, a tag is received.
type Antenna struct{ ebn0, phase float64 }

// NewAntenna draws the phase.
func NewAntenna(random *rand.Rand, ebn0dB float64) Antenna {
	return Antenna{math.Pow(10, ebn0dB/10), math.Pi * Signed(random)}
}

// Half is Δ/2, half the step between the tag's two states, given the variance of a sample's noise:
// Eb/N0 = |Δ/2|² × samples in a bit ÷ that variance.
func (a Antenna) Half(noisePower, samplesPerBit float64) complex64 {
	return complex64(cmplx.Rect(math.Sqrt(a.ebn0*noisePower/samplesPerBit), a.phase))
}

// Drift is the swing of a clock along a cosine, chip by chip.
type Drift struct{ now, turn complex128 }

// NewDrift draws where the swing starts, and how fast it goes: up to half a period in so many chips.
func NewDrift(random *rand.Rand, peak float64, chips int) Drift {
	return Drift{cmplx.Rect(peak, math.Pi*Signed(random)), cmplx.Rect(1, math.Pi*random.Float64()/float64(chips))}
}

// Next returns the next chip's share of the swing, from −peak to peak.
func (d *Drift) Next() float64 {
	share := real(d.now)
	d.now *= d.turn
	return share
}

// Switch turns a tag's chips of −1 and 1 into the steps of a reply. It keeps its storage from one
// reply to the next.
type Switch struct {
	half        complex64
	lag         float64
	rest, level int8
	steps       []Step
}

// Begin starts a reply from the level at which the tag rests: −1, or 0 if that lies between its two
// states. Every falling edge comes lag samples late, which is an error of the duty cycle.
func (s *Switch) Begin(half complex64, rest int8, lag float64) {
	*s = Switch{half: half, lag: lag, rest: rest, level: rest, steps: s.steps[:0]}
}

// Set moves to a level at a time in samples.
func (s *Switch) Set(level int8, at float64) {
	if level < s.level {
		at += s.lag
	}
	if level != s.level {
		s.steps, s.level = append(s.steps, Step{Time: at, By: s.half * complex(float32(level-s.level), 0)}), level
	}
}

// End returns to rest at a time, and gives the steps, which are valid until the next Begin.
func (s *Switch) End(at float64) []Step {
	s.Set(s.rest, at)
	return s.steps
}
