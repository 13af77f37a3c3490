package mode1

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// stretch is a piece of plain carrier with the carrier taken away, so that only replies and noise
// are left. It rests on nothing but its own samples, so hops, gaps and changes of gain cost nothing.
//
//  1. Fit the carrier and the DC offset near an anchor, and see how far the carrier stays steady.
//  2. Fit them again over all that, and turn the carrier to 0 Hz.
//  3. Take away the slow part: the carrier, its drift and most of its phase noise.
//  4. Take away the tones that a receiver makes of a carrier that is off its centre.
//
// Its own times count converted samples from its start.
type stretch struct {
	factor int     // samples to a converted one
	rate   float64 // of the converted samples

	origin          int64
	carrier         complex128
	samples         []complex64
	sums            []complex128 // sums[i] is the sum of the first i
	decimated, slow []complex64
}

const (
	// coarseSeconds is enough to tell whether a carrier lies beyond what decimation passes.
	coarseSeconds = 60e-6
	// slowSeconds is the length of two running means that pass only what lies below the reply's band.
	slowSeconds = 150e-6
	// A carrier is steady while no step of steadySeconds strays by this share of its power.
	steadySeconds, steadyError = 40e-6, 0.2
	// dominance is how far a carrier must stand above all else for its steadiness to mean anything.
	dominance = 60
	// headSeconds is how much of a stretch's start is too early for any reply.
	headSeconds = 250e-6
)

// spurs are where those tones lie, in multiples of the carrier's offset, once the carrier is at
// 0 Hz: the DC offset, the image from an imbalance of I and Q, and the products of clipping.
var spurs = [...]float64{-1, -2, -4, 4, -8, 8, -12, 12}

// newStretch returns one that leaves at least the given rate, if there is as much.
func newStretch(sampleRate, least float64) stretch {
	factor := max(int(sampleRate/least), 1)
	return stretch{factor: factor, rate: sampleRate / float64(factor)}
}

func (s *stretch) inner(t float64) float64 { return (t - float64(s.origin)) / float64(s.factor) }
func (s *stretch) outer(t float64) float64 { return t*float64(s.factor) + float64(s.origin) }
func (s *stretch) length() float64         { return float64(len(s.samples)) }

// take makes the stretch from the samples in a span, or from that part of it around the anchor
// in which the carrier is steady. It may come out empty.
func (s *stretch) take(h *history, whole, anchor span) {
	coarse := s.decimate(h, whole, anchor)
	x := s.decimated
	if first, last := max(int(s.inner(anchor.from)), 0), min(int(s.inner(anchor.to)), len(x)); first < last {
		if fit := dsp.FitTone(x[first:last]); cx.Power(fit.Amplitude) > dominance*fit.Residual {
			s.samples = turn(s.samples[:0], x, fit, 0)
			first, last = s.steady(first, -1), s.steady(last, 1)
			x, s.origin = x[first:last], s.origin+int64(first*s.factor)
		}
	}
	fit := dsp.FitTone(x)
	s.samples = turn(s.samples[:0], x, fit, 0)
	s.carrier = mean(s.samples)
	if !(variance(s.samples, 0) < math.MaxFloat32/1e8) { // not a number, or too large to square and sum
		s.samples = s.samples[:0]
	}
	subtract(s.samples, s.carrier)
	s.removeSlow()
	s.removeSpurs(coarse + fit.Step)
	s.accumulate(s.samples)
}

// decimate lowers the rate, after turning the carrier back by the step that it returns if it
// would otherwise be lost.
func (s *stretch) decimate(h *history, whole, anchor span) (coarse float64) {
	s.origin = max(int64(whole.from), h.Start())
	raw := h.between(s.origin, int64(whole.to))
	if s.factor > 1 {
		from := max(int64(anchor.from), s.origin)
		fit := dsp.FitTone(h.between(from, min(from+int64(coarseSeconds*s.rate)*int64(s.factor), int64(whole.to))))
		if step := fit.Step * float64(s.factor); math.Abs(step) > 0.7 {
			s.slow = turn(s.slow[:0], raw, dsp.ToneFit{Step: fit.Step}, 0)
			raw, coarse = s.slow, step
		}
	}
	s.decimated = decimate(s.decimated[:0], raw, s.factor)
	return coarse
}

// part returns the samples between two places, in either order, or as many as there are.
func (s *stretch) part(a, b int) []complex64 {
	within := func(i int) int { return min(max(i, 0), len(s.samples)) }
	return s.samples[within(min(a, b)):within(max(a, b))]
}

// Receive makes a stretch a dsp.Source.
func (s *stretch) Receive(from, to int64) ([]complex64, error) { return s.samples[from:to], nil }

// steady returns how far the carrier stays steady from a sample on, in a direction.
func (s *stretch) steady(from, direction int) int {
	n := max(int(steadySeconds*s.rate), 1)
	step := direction * n
	older, old := mean(s.part(from-2*step, from-step)), mean(s.part(from-step, from))
	for at := from; ; at += step {
		if at+step < 0 || at+step > len(s.samples) {
			return min(max(at+step, 0), len(s.samples))
		}
		// A carrier that turns slowly against a DC offset changes too, but keeps to a straight line.
		now := s.part(at, at+step)
		if limit := steadyError * cx.Power(old); variance(now, 2*old-older) > limit {
			// The change may have begun in the step before, and takes a moment to show.
			good := -n
			for good < n && variance(s.part(at+direction*good, at+direction*(good+1)), old) <= limit {
				good++
			}
			return from + direction*max((at-from)*direction+good-n/4-1, 0)
		}
		older, old = old, mean(now)
	}
}

func (s *stretch) accumulate(x []complex64) {
	s.sums = slices.Grow(s.sums[:0], len(x)+1)[:len(x)+1]
	var sum complex128
	s.sums[0] = 0
	for i, v := range x {
		sum += complex128(v)
		s.sums[i+1] = sum
	}
}

func (s *stretch) removeSlow() {
	n, half := len(s.samples), int(slowSeconds*s.rate/2)
	s.slow = append(s.slow[:0], s.samples...)
	for range 2 {
		s.accumulate(s.slow)
		for i := range s.slow {
			from, to := max(i-half, 0), min(i+half+1, n)
			s.slow[i] = complex64(cx.Scale(s.sums[to]-s.sums[from], 1/float64(to-from)))
		}
	}
	for i, v := range s.slow {
		s.samples[i] -= v
	}
}

// removeSpurs measures each tone over the whole stretch. But a reply of all zeros or all ones is
// a tone too, so where the stretch's head disagrees, the head is believed.
func (s *stretch) removeSpurs(step float64) {
	const leastTurns, sigmas = 3, 3
	x := s.samples
	if math.Abs(step)*float64(len(x)) < leastTurns*2*math.Pi {
		return
	}
	head := x[:min(int(headSeconds*s.rate), len(x))]
	faint := 2 * variance(x, 0) / float64(len(x)) // noise alone gives half of this
	var turned float64
	for _, multiple := range spurs {
		dsp.Mix(x, x, 0, (turned-multiple)*step)
		turned = multiple
		tone, early := mean(x), mean(head)
		if cx.Power(early-tone)*float64(len(head)) > sigmas*sigmas*variance(head, early) {
			tone = early
		}
		if cx.Power(tone) > faint {
			subtract(x, tone)
		}
	}
	dsp.Mix(x, x, 0, turned*step)
}

// integral is the sum of the signal up to a time.
func (s *stretch) integral(t float64) complex128 {
	if !(t > 0) {
		return 0
	}
	if t >= s.length() {
		return s.sums[len(s.samples)]
	}
	i := int(t)
	return s.sums[i] + cx.Scale(s.sums[i+1]-s.sums[i], t-float64(i))
}

func (s *stretch) average(from, to float64) complex128 {
	return cx.Scale(s.integral(to)-s.integral(from), 1/(to-from))
}

// roughness is the density of all that lies in the reply's band between two times, as the variance
// of one sample, and the number of chips that it rests on.
func (s *stretch) roughness(from, to, chip float64) (density float64, chips int) {
	from, to = max(from, 0), min(to, s.length())
	last := s.average(from, from+chip)
	for t := from + chip; t+chip <= to; t, chips = t+chip, chips+1 {
		next := s.average(t, t+chip)
		density, last = density+cx.Power(next-last), next
	}
	return density * chip / 2 / float64(max(chips, 1)), chips
}

// phaseRad is the angle of a swing from the carrier.
func (s *stretch) phaseRad(swing complex128) float64 {
	return cmplx.Phase(swing * cmplx.Conj(s.carrier-swing))
}

// span is the time from one moment to another.
type span struct{ from, to float64 }
