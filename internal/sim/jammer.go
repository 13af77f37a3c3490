package sim

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
)

// Jammer is a Population with no tags in it: bursts of what else may be on the air, each of a
// random kind, length, speed and strength. Half are transmitted, and half are reflections of the
// reader's own carrier, as from a fan, a lamp or a tag of some other make.
type Jammer struct {
	rate, noise float64
	random      *rand.Rand

	until     int64 // the end of this burst or pause
	kind      jam
	reflected bool
	strength  complex128
	turn      float64 // radians a sample
	deviation float64 // the same, of its frequency
	symbol    float64 // its length in samples

	phase, left float64
	bit         bool
}

type jam int

const (
	pause jam = iota
	tone
	sweep
	amplitudeKeyed
	phaseKeyed
	frequencyKeyed
	broadband
	clicks
	jams
)

// NewJammer returns one that is from 0 to 40 dB over the noise of the channel c.
func NewJammer(c Config) *Jammer {
	return &Jammer{rate: c.SampleRate, noise: math.Sqrt(c.NoisePower()), random: rand.New(rand.NewPCG(c.Seed, 9))}
}

// spread draws a number whose logarithm is evenly spread.
func (j *Jammer) spread(low, high float64) float64 {
	return low * math.Pow(high/low, j.random.Float64())
}

func (j *Jammer) next(now int64) {
	if j.kind != pause {
		j.kind = pause
	} else {
		j.kind = tone + jam(j.random.IntN(int(jams-tone)))
	}
	j.until = now + 1 + int64(j.spread(200e-6, 0.2)*j.rate)
	j.strength = cmplx.Rect(j.noise*j.spread(1, 100), 2*math.Pi*j.random.Float64())
	j.symbol, j.deviation = j.spread(2, j.rate/2e3), j.spread(0.01, 1)
	if j.reflected, j.turn = j.random.IntN(2) == 0, 0; !j.reflected || j.kind == tone {
		j.turn = j.spread(0.001, math.Pi) * float64(1-2*j.random.IntN(2))
	}
}

// Respond adds the interference.
func (j *Jammer) Respond(f Field) {
	for i := range f.Sent {
		if now := f.Start + int64(i); now >= j.until {
			j.next(now)
		}
		switch {
		case j.kind == pause:
		case j.reflected:
			f.Gain[i] += j.sample()
		default:
			f.Emitted[i] += j.sample()
		}
	}
}

func (j *Jammer) sample() complex64 {
	edge := j.left < 1
	if j.left--; edge {
		j.left, j.bit = j.left+j.symbol, j.random.IntN(2) == 0
	}
	value, turn := j.strength, j.turn
	switch {
	case j.kind == sweep:
		j.turn += j.deviation / j.symbol / 100
	case j.kind == broadband:
		return complex64(value * complex(j.random.NormFloat64(), j.random.NormFloat64()))
	case j.kind == amplitudeKeyed && j.bit, j.kind == clicks && !edge:
		value = 0
	case j.kind == phaseKeyed && j.bit:
		value = -value
	case j.kind == frequencyKeyed && j.bit:
		turn += j.deviation
	}
	j.phase = math.Mod(j.phase+turn, 2*math.Pi)
	return complex64(value * cmplx.Rect(1, j.phase))
}
