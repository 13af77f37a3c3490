package iso14223

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// lane is the band about one frequency of the input, as ticks.
type lane struct {
	tuner   *dsp.Tuner
	tape    dsp.Tape
	ratio   float64 // input samples in a tick
	band    float64 // the share of the ticks' band that holds noise
	silence []complex64
}

const (
	// widestHz is where the filter of a lane stops. It passes half as much, which is room for f1 of
	// table 8 on either side and for a carrier that is off centre.
	widestHz = 44e3
	// Outside these sample rates there is no telegram to be had, or no radio.
	lowestRate, highestRate = 8e3, 4e9
)

func newLane(sampleRate, stopHz float64) *lane {
	l := &lane{
		tuner: dsp.NewTuner(sampleRate, tickRate, stopHz/2, stopHz), ratio: sampleRate / tickRate,
		band: min(1.4*stopHz, sampleRate, tickRate) / tickRate,
	}
	l.silence = make([]complex64, int(max(8*sampleRate/stopHz, 32))) // outlasts half of the filter
	return l
}

// restart begins a stream at a sample of the input, with silence before it.
func (l *lane) restart(start int64) {
	l.tuner.Reset(&l.tape, start-int64(len(l.silence)))
	l.feed(l.silence)
}

func (l *lane) feed(iq []complex64) {
	end := l.tape.End()
	l.tuner.Feed(&l.tape, iq)
	fresh := l.tape.From(end)
	for i, v := range fresh {
		if p := cx.Power(complex128(v)); math.IsNaN(p) || p > 1e70 {
			fresh[i] = 0
		}
	}
}

// drain brings out what the filter still holds.
func (l *lane) drain() { l.feed(l.silence) }

// Tick n covers the time from n to n+1, as a sample of the input does.
func (l *lane) toSample(t float64) float64 { return (t - 0.5) * l.ratio }
func (l *lane) toTick(t float64) float64   { return t/l.ratio + 0.5 }

// excerpt returns in dst the ticks of a tape between two times, with zeros where it has none.
func excerpt(dst []complex128, tape *dsp.Tape, from, to int64) []complex128 {
	dst = resize(dst, int(max(to-from, 0)))
	clear(dst)
	if first, last := max(from, tape.Start()), min(to, tape.End()); first < last {
		out := dst[first-from:]
		for i, v := range tape.From(first)[:last-first] {
			out[i] = complex128(v)
		}
	}
	return dst
}

func resize[T float32 | float64 | complex128 | uint8](s []T, n int) []T {
	return slices.Grow(s[:0], n)[:n]
}

// between interpolates x at a place, and is 0 outside it.
func between(x []complex128, at float64) complex128 {
	if !(at >= 0 && at < float64(len(x)-1)) {
		return 0
	}
	i := int(at)
	return x[i] + cx.Scale(x[i+1]-x[i], at-float64(i))
}

func mean(x []complex128) (sum complex128) {
	for _, v := range x {
		sum += v
	}
	return cx.Scale(sum, 1/float64(max(len(x), 1)))
}

// energy is the sum of the powers in x, about a level.
func energy(x []complex128, level complex128) (sum float64) {
	for _, v := range x {
		sum += cx.Power(v - level)
	}
	return sum
}

// lagged is the autocorrelation of x at a lag.
func lagged(x []complex128, lag int) (sum complex128) {
	for i := lag; i < len(x); i++ {
		sum += x[i] * cmplx.Conj(x[i-lag])
	}
	return sum
}

// mostDoubt is how many wrong decisions may be expected in a frame whose CRC is to be believed. The
// CRC catches any two, and lets about one in 30,000 of the rest through.
const mostDoubt = 0.7

// wrongOdds is the probability that a decision with this log-likelihood ratio is wrong.
func wrongOdds(llr float64) float64 {
	if llr = math.Abs(llr); llr > 20 {
		return 0
	}
	return 1 / (1 + math.Exp(llr))
}
