package reader

import (
	"errors"
	"fmt"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/protocols"
)

// transmission is a stream that transmits. Its protocols take turns, and each turn is cut into
// visits to channels. The carrier ramps down at the end of either, so that every engine starts
// from silence and needs to know nothing of the others.
type transmission struct {
	*stream
	air   *air.Air
	turns []protocols.Interrogator // by protocol

	powered  protocols.Interrogator // the engine whose carrier is on, if any
	tunedHz  float64                // as it was asked for, which the radio may have rounded
	hopper   *hopper                // whose channel the radio is on
	visitEnd int64                  // the carrier must be off by this time plus the loop delay

	queue       []*job
	pausedUntil int64 // jobs yield to the inventory until then

	guest *guest // of a lease's order, if there is one
	level *attenuator

	sounded  bool
	faultsAt int64 // how many the radio had counted at the last sounding
}

const (
	never = math.MaxInt64 / 2
	// soundingSeconds is kept free in each visit for measuring the loop delay afresh.
	soundingSeconds = 0.006
	// gapSeconds is the least silence after a turn, which Gen2 6.3.1.2.7 wants to last 1 ms, and
	// after a change of frequency, for the synthesiser to settle.
	gapSeconds = 0.0011
	// maxSurveys is how many busy channels are passed over before one is taken anyway.
	maxSurveys = 8
)

func (st *stream) interrogate() error {
	t := newTransmission(st)
	defer st.account()
	defer t.abandon()
	defer t.dismissGuest()
	err := t.start()
	if err == nil && !st.over() {
		st.setState(st.ctx, true, describe(st.info))
	}
	for n := 0; err == nil && !st.over(); n = (n + 1) % len(t.turns) {
		err = t.takeTurn(n)
	}
	if err != nil { // the radio has failed, so there is no ramping down; closing it stops it
		return err
	}
	return t.powerDown()
}

func newTransmission(st *stream) *transmission {
	level := &attenuator{Radio: st.radio, scale: 1}
	return &transmission{
		stream: st, tunedHz: st.info.FrequencyHz, air: air.New(level, st.tap), level: level, turns: make([]protocols.Interrogator, len(st.config.Protocols)),
	}
}

// start goes to the first channel, and there sets the gain and the engines to suit the radio.
func (t *transmission) start() error {
	if err := t.hop(t.hoppers[0], nil); err != nil || t.over() {
		return err
	}
	return t.calibrate()
}

// takeTurn runs the nth protocol for its share of a cycle, or for ever if it is alone.
func (t *transmission) takeTurn(n int) error {
	left := int64(never)
	if len(t.turns) > 1 {
		left = t.span(t.config.Protocols[n].Share * t.config.Cycle.Seconds())
	}
	for left > 0 && !t.over() {
		leased, err := t.followLease(n)
		if err != nil {
			return err
		}
		until, err := t.prepare(n)
		if err != nil || t.over() {
			return err
		}
		before := t.now
		if until = min(until, t.now+left, t.stop); leased {
			err = t.host(until)
		} else {
			err = t.spell(n, until)
		}
		if err != nil {
			return err
		}
		left -= t.now - before
		if err := t.tick(); err != nil {
			return err
		}
	}
	return t.rest()
}

// spell runs the nth protocol's own engine for a while, up to a time.
func (t *transmission) spell(n int, until int64) error {
	t.powered = t.turns[n]
	if worked, err := t.work(n, until); worked || err != nil {
		return err
	}
	return t.powered.Run(t.air, min(until, t.now+t.span(tickSeconds)))
}

// rest leaves the silence from which another engine can start.
func (t *transmission) rest() error {
	if err := t.powerDown(); err != nil {
		return err
	}
	return t.idle(t.now + t.span(gapSeconds))
}

// prepare sees that the nth protocol may transmit where the radio is, and returns until when.
func (t *transmission) prepare(n int) (until int64, err error) {
	// This comes before a hop, which relies on the delay to know that the carrier is off.
	if t.faults() != t.faultsAt || !t.air.Aligned() {
		if err := t.measureDelay(); err != nil {
			return 0, err
		}
	}
	reserve := t.reserve(n)
	if t.guest != nil && t.config.Protocols[n].Gen2 != nil {
		reserve = max(reserve, t.guest.reserve)
	}
	surveyor, _ := t.turns[n].(protocols.Surveyor)
	if len(t.hoppers[n].order) == 1 {
		surveyor = nil
	}
	if t.hopper != t.hoppers[n] || t.now >= t.visitEnd-reserve || surveyor != nil && surveyor.Crowded() {
		err = t.hop(t.hoppers[n], surveyor)
	}
	return t.visitEnd - reserve, err
}

// reserve is how many samples before a visit's end the nth protocol must be told to stop.
func (t *transmission) reserve(n int) int64 { return t.reserveFor(t.turns[n], t.methods[n]) }

func (t *transmission) reserveFor(engine protocols.Interrogator, m method) int64 {
	return engine.Overrun() + t.span(soundingSeconds+m.overrun.Seconds())
}

// faults counts the mishaps that may have changed the loop delay.
func (t *transmission) faults() int64 {
	info := t.radio.Info()
	if info.SeparateClocks {
		return info.Underflows + info.Overflows
	}
	return info.Underflows
}

func (t *transmission) powerDown() error {
	engine := t.powered
	if t.powered = nil; engine == nil {
		return nil
	}
	defer t.dismissGuest()
	return engine.PowerDown(t.air)
}

// hop ends the visit, and begins one on a hopper's next channel that a surveyor, if any, finds clear.
func (t *transmission) hop(h *hopper, surveyor protocols.Surveyor) error {
	if err := t.powerDown(); err != nil {
		return err
	}
	if t.hopper != nil {
		t.hopper.leave(t.offset(float64(t.now)))
	}
	for surveys := 0; ; surveys++ {
		if err := t.tune(h.next()); err != nil {
			return err
		}
		if surveyor == nil || surveys == maxSurveys || t.over() {
			break
		}
		if found, err := surveyor.Survey(t.air); err != nil {
			return err
		} else if found.Clear {
			break
		}
	}
	h.enter(t.offset(float64(t.now)))
	if t.hopper, t.visitEnd = h, never; h.plan.Dwell > 0 {
		t.visitEnd = t.now + t.span(h.plan.Dwell.Seconds())
	}
	return nil
}

// tune goes to a channel, and waits there until a time on the station's clock.
func (t *transmission) tune(hz, earliest float64) error {
	begin := t.span(earliest - t.elapsed)
	if math.Abs(hz-t.tunedHz) >= 1 {
		if err := t.radio.Tune(hz); err != nil {
			return err
		}
		t.account()
		t.tunedHz, begin = hz, max(begin, t.now+t.span(gapSeconds))
	}
	return t.idle(begin)
}

// idle keeps the radio streaming until a time.
func (t *transmission) idle(until int64) error {
	for t.now < until && !t.over() {
		next := min(until, t.now+t.span(tickSeconds))
		if _, err := t.air.Receive(next-1, next); err != nil {
			return err
		}
		if err := t.tick(); err != nil {
			return err
		}
	}
	return nil
}

// measureDelay sounds the loop, and fits the engines to it if it has changed.
func (t *transmission) measureDelay() error {
	if err := t.powerDown(); err != nil {
		return err
	}
	tries := 2
	if t.sounded { // the mishap or the interference that called for this may not be over
		tries = 6
	}
	var delay time.Duration
	err := air.ErrNoEcho
	for try := 0; try < tries && errors.Is(err, air.ErrNoEcho); try++ {
		t.faultsAt = t.faults()
		delay, err = t.air.Sound()
	}
	if err != nil {
		return err
	}
	return t.adopt(delay)
}

// adopt takes note of the loop delay, and gives each protocol the engine that suits it.
func (t *transmission) adopt(delay time.Duration) error {
	t.metrics.LoopDelay.Set(delay.Seconds())
	if t.sounded && (delay-t.delay).Abs() <= 2*time.Microsecond {
		return nil
	}
	t.sounded, t.delay = true, delay
	t.listModes(loop{t.info.SampleRate, delay, t.info.SeparateClocks})
	for n, p := range t.config.Protocols {
		m := engines[p.Name].method(p, loop{t.info.SampleRate, delay, t.info.SeparateClocks})
		if t.turns[n] != nil && m.name == t.methods[n].name {
			t.methods[n] = m
			continue
		}
		engine, err := m.build(t.hooks(n))
		if err != nil {
			return t.refuse(p.Name, err)
		}
		t.turns[n], t.methods[n] = engine, m
		if least := 2 * t.reserve(n); p.Plan.Dwell > 0 && t.span(p.Plan.Dwell.Seconds()) < least {
			return Refusal{fmt.Errorf("%s.dwell: %v is too short for %s as it is set, which needs %.0fms",
				t.key, p.Plan.Dwell, p.Name, math.Ceil(1e3*float64(least)/t.info.SampleRate))}
		}
		log := t.log.Info
		if m.hopeless {
			log = t.log.Warn
		}
		log("inventory method", zap.String("protocol", p.Name), zap.String("method", m.name),
			zap.Duration("loop_delay", delay), zap.String("why", m.why))
	}
	return nil
}
