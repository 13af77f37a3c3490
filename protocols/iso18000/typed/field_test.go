package typed_test

import (
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/typedtags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso18000/typed"
)

// field is an interrogator and its simulated tags.
type field struct {
	*enginetest.Tally
	tb     testing.TB
	rate   float64
	tags   *typedtags.Population
	air    *air.Air
	reader *typed.Interrogator
	tap    air.Tap
	rounds []int64 // when each began
}

func channel(rate float64) sim.Config {
	return sim.Config{
		SampleRate: rate, Seed: 1, LeakageDBFS: -6, NoiseDBFS: noiseDBFS, PhaseNoiseDBcHz: -100, ADCBits: 12,
		CarrierOffsetHz: smallOffsetHz,
	}
}

func newField(tb testing.TB, c sim.Config, groups []typedtags.Group, others ...sim.Population) *field {
	tb.Helper()
	f := &field{Tally: enginetest.NewTally(), tb: tb, rate: c.SampleRate, tap: func(int64, []complex64) {}}
	s := typed.DefaultSettings()
	for _, g := range groups {
		f.check(g.Validate())
		s.MaxHoldOff = max(s.MaxHoldOff, g.MaxHoldOff)
	}
	f.tags = typedtags.New(c, groups)
	f.air = air.New(sim.New(c, append(others, f.tags)...), func(start int64, iq []complex64) { f.tap(start, iq) })
	hooks := f.Hooks()
	hooks.Round = func(start int64) { f.rounds = append(f.rounds, start) }
	var err error
	f.reader, err = typed.NewInterrogator(s, c.SampleRate, hooks)
	f.check(err)
	_, err = f.air.Sound()
	f.check(err)
	return f
}

func (f *field) check(err error) {
	f.tb.Helper()
	if err != nil {
		f.tb.Fatal(err)
	}
}

func (f *field) seconds() float64 { return float64(f.air.Now()) / f.rate }

// turn runs an engine for a time, in slices as the daemon does.
func (f *field) turn(engine protocols.Interrogator, d time.Duration) {
	f.tb.Helper()
	for end := f.air.Now() + int64(d.Seconds()*f.rate); f.air.Now() < end; {
		f.check(engine.Run(f.air, min(end, f.air.Now()+int64(0.02*f.rate))))
	}
}

func (f *field) allRead() bool { return len(f.Unique) >= len(f.tags.IDs()) }

// readAll runs until every tag is read, and fails if that takes longer than so many seconds.
func (f *field) readAll(seconds float64) {
	f.tb.Helper()
	for !f.allRead() && f.seconds() < seconds {
		f.turn(f.reader, 20*time.Millisecond)
	}
	f.expectAll()
}

func (f *field) expectAll() {
	f.tb.Helper()
	if strangers := f.Strangers(f.tags.IDs()); !f.allRead() || strangers > 0 {
		f.tb.Errorf("%d of %d tags read in %.2f s, with %d false reads", len(f.Unique), len(f.tags.IDs()), f.seconds(), strangers)
	}
}

// record returns what is received in the next while.
func (f *field) record(d time.Duration) (iq []complex64) {
	f.tap = func(_ int64, block []complex64) { iq = append(iq, block...) }
	f.turn(f.reader, d)
	f.tap = func(int64, []complex64) {}
	return iq
}

func crowd(count int, ebn0dB float64, e typedtags.Encoding, holdOff time.Duration) []typedtags.Group {
	return []typedtags.Group{{Count: count, EbN0dB: ebn0dB, Encoding: e, MaxHoldOff: holdOff}}
}
