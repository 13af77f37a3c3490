package mode2

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/protocols"
)

// frontEnd turns a radio's samples into what tags add to the reference carrier, at the tick rate:
//
//	find the carrier ─▶ tune to it ─▶ take it away ─▶ take the receiver's DC offset away
type frontEnd struct {
	clock
	finder *dsp.CarrierFinder
	window []complex64 // being filled for the finder
	tuner  *dsp.Tuner
	// The finder rests for so many windows after each, and has so many samples left to rest.
	rest, resting int

	tuned, signal dsp.Tape // with the carrier, and without

	// The DC offset is a tone once a carrier beside it has been turned to 0 Hz.
	offset      complex128
	offsetPhase float64
	offsetSeen  int
	scratch     []complex64
}

const (
	findSeconds = 1e-3
	// The pass band holds the main lobe of the 384 kbit/s link. The stop band begins short of the
	// communication carrier, which at 12 MS/s folds to 1.35 MHz away.
	returnPassHz, returnStopHz = 550e3, 850e3
	// slackHz is how far the carrier may be from 0 Hz. Each retuning leaves a click.
	slackHz = 600
	// smoothing is the length of the two moving means that give the carrier. Their nulls lie at the
	// multiples of the notification's bit rate.
	smoothing    = 2 * slowBit
	offsetMemory = 16 * slot
	// history is how far back the demodulators look.
	history = subframe
)

// newFrontEnd looks for the carrier within reachHz of centreHz.
func newFrontEnd(sampleRate, centreHz, reachHz float64) *frontEnd {
	perHz := 2 * math.Pi / sampleRate
	f := &frontEnd{
		clock:  newClock(sampleRate),
		finder: dsp.NewCarrierFinder(int(findSeconds*sampleRate), centreHz*perHz, reachHz*perHz),
		tuner:  dsp.NewTuner(sampleRate, tickRate, returnPassHz, returnStopHz),
	}
	f.tuner.Step = centreHz * perHz
	f.window = make([]complex64, 0, f.finder.Window())
	return f
}

// reset begins a stream at a sample.
func (f *frontEnd) reset(start int64) {
	f.tuner.Reset(&f.tuned, start)
	f.signal.Reset(f.tuned.End() + smoothing)
	f.window, f.resting, f.offset, f.offsetSeen = f.window[:0], 0, 0, 0
}

// carrierHz is the frequency of the carrier in the radio's samples.
func (f *frontEnd) carrierHz() float64 { return f.hz(f.tuner.Step) }

func (f *frontEnd) hz(step float64) float64 { return step * f.samples(tickRate) / (2 * math.Pi) }

func (f *frontEnd) feed(iq []complex64) {
	f.find(iq)
	f.tuned.Forget(f.signal.End() - history)
	f.signal.Forget(f.signal.End() - history)
	f.tuner.Feed(&f.tuned, iq)
	if n := int(f.tuned.End() - smoothing - f.signal.End()); n > 0 {
		src := f.tuned.From(f.signal.End() - smoothing)
		fresh := f.signal.Extend(n)
		removeCarrier(fresh, src)
		f.removeOffset(fresh)
	}
}

func (f *frontEnd) find(iq []complex64) {
	for size := cap(f.window); len(iq) > 0; {
		skipped := min(len(iq), f.resting)
		iq, f.resting = iq[skipped:], f.resting-skipped
		n := min(len(iq), size-len(f.window))
		whole := iq[:n]
		if iq = iq[n:]; n < size {
			if f.window = append(f.window, whole...); len(f.window) < size {
				return
			}
			whole, f.window = f.window, f.window[:0]
		}
		f.resting = f.rest * size
		if step := f.finder.Update(whole); math.Abs(f.hz(step-f.tuner.Step)) > slackHz {
			f.tuner.Step, f.offset, f.offsetSeen = step, 0, 0
		}
	}
}

// removeCarrier sets dst[i] to src[i+smoothing] less the triangular mean about it. That follows a
// carrier's drift and most of its phase noise. The sums start afresh, so no error outlives a call.
func removeCarrier(dst, src []complex64) {
	var mean, before, after complex128
	for k := 1; k <= smoothing; k++ {
		early, late := complex128(src[smoothing-k]), complex128(src[smoothing+k-1])
		before, after = before+early, after+late
		mean += early*complex(float64(smoothing-k), 0) + late*complex(float64(smoothing-k+1), 0)
	}
	const scale = 1.0 / (smoothing * smoothing)
	for i := range dst {
		middle := complex128(src[i+smoothing])
		dst[i] = complex64(middle - complex(real(mean)*scale, imag(mean)*scale))
		before += middle - complex128(src[i])
		after += complex128(src[i+2*smoothing]) - middle
		mean += after - before
	}
}

func (f *frontEnd) removeOffset(x []complex64) {
	if hz := math.Abs(f.carrierHz()); hz < 2*slackHz || hz > returnStopHz {
		return
	}
	step := f.samples(f.tuner.Step)
	f.scratch = append(f.scratch[:0], x...)
	dsp.Mix(f.scratch, f.scratch, f.offsetPhase, step)
	var sum complex128
	for _, v := range f.scratch {
		sum += complex128(v)
	}
	f.offsetSeen = min(f.offsetSeen+len(x), offsetMemory)
	f.offset += (sum - f.offset*complex(float64(len(x)), 0)) / complex(float64(max(f.offsetSeen, len(x))), 0)
	if cmplx.IsNaN(f.offset) || cmplx.IsInf(f.offset) {
		f.offset, f.offsetSeen = 0, 0
	}
	for i := range f.scratch {
		f.scratch[i] -= complex64(f.offset)
	}
	dsp.Mix(x, f.scratch, -f.offsetPhase, -step)
	f.offsetPhase = math.Remainder(f.offsetPhase+step*float64(len(x)), 2*math.Pi)
}

// describe gives the signal of a reply whose half step, Δ/2, is in line with axis at a tick.
func (f *frontEnd) describe(q modem.Quality, axis complex128, at float64) protocols.Signal {
	s := protocols.Signal{RSSIdBFS: 10 * math.Log10(q.Power), SNRdB: 10 * math.Log10(q.EbN0)}
	if tick := int64(at); tick >= max(f.tuned.Start(), f.signal.Start()) && tick < f.signal.End() {
		carrier := f.tuned.From(tick)[0] - f.signal.From(tick)[0]
		s.PhaseRad = cmplx.Phase(axis * cmplx.Conj(complex128(carrier)))
	}
	return s
}
