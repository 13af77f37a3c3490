package mode1

import (
	"math"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// finder finds commands in what is received. It looks for steps in the complex signal and not for
// dips in its envelope, so no DC offset can hide them, nor a receiver that removes the carrier:
//
//	samples ─▶ carrier to 0 Hz ─▶ the step between two means ─peaks─▶ framer
//
// It works in whole blocks, so its results do not depend on how the input is divided.
type finder struct {
	framer
	factor int   // samples to a converted one
	block  int   // in samples; one fits into any preamble detect field
	span   int   // of each of the two means, in converted samples
	done   int64 // the time up to which it has looked

	carrier       dsp.ToneFit
	phase         float64
	signal        []complex64 // the last 2 × span of the block before, then this block
	trial, turned []complex64

	powers [2]float64 // of the last two steps, the older first
	step   complex128 // the last
	peak   edge       // the highest of late, not yet handed on
}

const (
	finderRate    = 400e3
	blockSeconds  = 160e-6
	stepSeconds   = 10e-6 // less than the shortest chip
	plainVariance = 0.01  // of the carrier's power: with less, what is known of the carrier will do
)

func newFinder(sampleRate float64) *finder {
	f := &finder{framer: newFramer(sampleRate), factor: max(int(sampleRate/finderRate), 1)}
	rate := sampleRate / float64(f.factor)
	f.block, f.span = int(blockSeconds*rate)*f.factor, max(int(stepSeconds*rate+0.01), 1)
	return f
}

// restart forgets all but the carrier, and goes on at a time.
func (f *finder) restart(at int64) {
	f.done, f.signal, f.powers, f.peak = at, f.signal[:0], [2]float64{}, edge{}
	f.reset()
}

// settled is a time before which every command that has started is in found.
func (f *finder) settled() float64 {
	if f.active {
		return f.current.start
	}
	return float64(f.done) - float64(headChips+4)*f.longest
}

// next looks at the next block, and reports false if h does not hold all of it yet.
func (f *finder) next(h *history) bool {
	raw := h.between(f.done, f.done+int64(f.block))
	if len(raw) < f.block {
		return false
	}
	f.feed(raw)
	return true
}

// finish looks at the rest of h, which is the end of the input.
func (f *finder) finish(h *history) {
	f.feed(h.between(f.done, h.End()))
	if f.peak.power > 0 {
		f.add(f.peak)
	}
	if f.active {
		f.close(true)
	}
}

func (f *finder) feed(raw []complex64) {
	kept := len(f.signal)
	f.signal = f.convert(f.signal, raw, f.carrier)
	if !f.active {
		f.followCarrier(raw, f.signal[kept:])
	}
	f.phase = math.Remainder(f.phase+f.carrier.Step*float64(len(raw)), 2*math.Pi)
	if len(f.signal) > 2*f.span {
		f.findEdges(float64(f.done) - float64(kept*f.factor))
		f.signal = f.signal[:copy(f.signal, f.signal[len(f.signal)-2*f.span:])]
	}
	f.done += int64(len(raw))
	f.pass(float64(f.done) - float64((2*f.span+2)*f.factor))
}

func (f *finder) convert(dst, raw []complex64, carrier dsp.ToneFit) []complex64 {
	f.turned = turn(f.turned[:0], raw, carrier, f.phase)
	return decimate(dst, f.turned, f.factor)
}

// followCarrier takes up a new carrier if the block is plain, and far smoother with it.
func (f *finder) followCarrier(raw, converted []complex64) {
	level := mean(converted)
	before := variance(converted, level)
	if before <= plainVariance*cx.Power(level) {
		return
	}
	if fit := dsp.FitTone(raw); fit.Residual < cx.Power(fit.Amplitude)/2 {
		f.trial = f.convert(f.trial[:0], raw, fit)
		if variance(f.trial, mean(f.trial)) < before/2 {
			f.carrier = fit
			copy(converted, f.trial)
		}
	}
}

// findEdges hands the framer each step that is the highest for half a chip around. The signal
// starts at origin.
func (f *finder) findEdges(origin float64) {
	z, span, factor := f.signal, f.span, float64(f.factor)
	hold := max(0.65*float64(span), 1) * factor
	step := cx.Scale(mean(z[span:2*span])-mean(z[:span]), float64(span))
	for i := span; i+span < len(z); i++ { // step is the one ahead of z[i]
		now, p := origin+float64(i)*factor, cx.Power(step)
		if top := f.powers[1]; top > p && top >= f.powers[0] && top > f.peak.power {
			left, middle, right := math.Sqrt(f.powers[0]), math.Sqrt(top), math.Sqrt(p)
			f.peak = edge{now + factor*((right-left)/(2*(middle-min(left, right)))-1), f.step, top}
		}
		if f.peak.power > 0 && !(now-f.peak.time <= hold) {
			f.add(f.peak)
			f.peak = edge{}
		}
		f.powers, f.step = [2]float64{f.powers[1], p}, step
		step += complex128(z[i+span]-z[i]) - complex128(z[i]-z[i-span])
	}
}
