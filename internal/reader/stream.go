package reader

import (
	"context"
	"math"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/protocols"
)

// stream is one opening of a radio. It passes on what is received, and what the engines make of it.
type stream struct {
	*station
	ctx   context.Context
	radio hw.Radio
	info  hw.Info // as of the last tick or change of frequency
	gain  gainControl

	now, stop, nextTick int64
	received            int64 // since the last tick
	private             bool  // a password is on the air, and must stay out of captures
}

// tickSeconds is how often a stream attends to other things than its engines.
const tickSeconds = 0.02

func newStream(ctx context.Context, s *station, radio hw.Radio) *stream {
	st := &stream{station: s, ctx: ctx, radio: radio, info: radio.Info()}
	st.stop = st.span(s.remaining())
	st.gain = newGainControl(radio, s.config.Device.RxGainDB == nil)
	return st
}

// span converts seconds to samples.
func (st *stream) span(seconds float64) int64 { return int64(math.Round(seconds * st.info.SampleRate)) }

// offset places a time of this opening on the station's clock.
func (st *stream) offset(t float64) float64 { return st.elapsed + t/st.info.SampleRate }

func (st *stream) over() bool { return st.now >= st.stop || st.ctx.Err() != nil }

// tap sees every block that is received.
func (st *stream) tap(start int64, iq []complex64) {
	if lost := start - st.now; lost > 0 {
		st.metrics.Dropped.Add(float64(lost))
	}
	st.now, st.received = start+int64(len(iq)), st.received+int64(len(iq))
	st.gain.meter(iq)
	if c := st.capture.Load(); c != nil && !st.private {
		st.fill(c, start, iq)
	}
	st.recorder.write(st.samples+start, st.info.FrequencyHz, iq)
}

// tick brings gain, metrics and presence up to date, if it is time to.
func (st *stream) tick() error {
	if st.now < st.nextTick && !st.over() {
		return nil
	}
	st.nextTick = st.now + st.span(tickSeconds)
	st.beats.Add(1)
	clipped, err := st.gain.follow(st.offset(float64(st.now)))
	if clipped {
		st.metrics.Clipped.Inc()
	}
	st.account()
	st.report(report{kind: ticked, event: event.Event{OffsetS: st.offset(float64(st.now))}})
	return err
}

func (st *stream) account() {
	before, m := st.info, st.metrics
	st.info = st.radio.Info()
	m.Samples.Add(float64(st.received))
	m.Overflows.Add(float64(st.info.Overflows - before.Overflows))
	m.Underflows.Add(float64(st.info.Underflows - before.Underflows))
	m.RxGain.Set(st.info.RxGainDB)
	m.Frequency.Set(st.info.FrequencyHz)
	st.received = 0
}

func (st *stream) report(r report) {
	if r.source = st.source; st.info.Live {
		st.publisher.offer(r)
	} else {
		st.publisher.send(st.ctx, r)
	}
}

// hooks returns where the engine of the radio's nth protocol reports.
func (st *stream) hooks(n int) protocols.Hooks {
	tracked := st.source.protocols[n]
	m := tracked.metrics
	at := func(kind event.Type, t float64, details []protocols.Field) event.Event {
		return event.Event{Type: kind, OffsetS: st.offset(t), Protocol: tracked.name, FrequencyHz: st.info.FrequencyHz, Details: details}
	}
	h := protocols.Hooks{
		Read: func(r protocols.Read) {
			m.Reads.Inc()
			m.SNR.Observe(min(r.SNRdB, 200))
			e := at(event.Read, float64(r.Time), r.Details)
			e.ID, e.Signal = r.ID, r.Signal
			st.report(report{tracked: tracked, event: e})
		},
		Slot: func(o protocols.Outcome) {
			st.slots++
			m.Slots[o].Inc()
		},
		Reject: func(why protocols.Rejection) {
			if m.Rejected.WithLabelValues(string(why)).Inc(); why == protocols.BadCRC {
				m.CRCErrors.Inc()
			}
		},
		Round: func(start int64) {
			m.Rounds.Inc()
			if !st.options.ReadsOnly {
				st.report(report{kind: roundBegan, tracked: tracked, event: event.Event{OffsetS: st.offset(float64(start))}})
			}
		},
		Turnaround: func(seconds float64, late bool) {
			if m.Turnaround.Observe(seconds); late {
				m.DeadlineMisses.Inc()
			}
		},
	}
	if st.options.Frames {
		h.Frame = func(f protocols.Frame) {
			e := at(event.Frame, f.Start, f.Fields)
			e.Frame = &event.FrameBody{
				Direction: f.Direction, Name: f.Name, Bits: f.Bits, CRC: f.CRC, DurationS: (f.End - f.Start) / st.info.SampleRate,
			}
			st.report(report{event: e})
		}
	}
	return h
}
