package iso14223_test

import (
	"testing"

	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/animaltags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso14223"
)

// field is an interrogator and its simulated tags. It records what the radio receives.
type field struct {
	tb       testing.TB
	rate     float64
	tags     *animaltags.Population
	air      *air.Air
	reader   *iso14223.Interrogator
	read     *enginetest.Tally
	recorded []complex64
}

func channel(rate float64) sim.Config {
	return sim.Config{SampleRate: rate, Seed: 1, LeakageDBFS: -6, NoiseDBFS: -50, CarrierOffsetHz: 7, DCOffset: 0.002i, ADCBits: 12}
}

func some(kind animaltags.Kind, count int) animaltags.Group {
	return animaltags.Group{Kind: kind, Count: count, EbN0dB: 25}
}

func newField(tb testing.TB, s iso14223.Settings, c sim.Config, groups ...animaltags.Group) *field {
	tb.Helper()
	f := &field{tb: tb, rate: c.SampleRate, tags: animaltags.New(c, groups), read: enginetest.NewTally()}
	f.air = air.New(sim.New(c, f.tags), func(_ int64, iq []complex64) { f.recorded = append(f.recorded, iq...) })
	if c.Latency > 0 {
		if _, err := f.air.Sound(); err != nil {
			tb.Fatal(err)
		}
	}
	var err error
	if f.reader, err = iso14223.NewInterrogator(s, c.SampleRate, f.read.Hooks()); err != nil {
		tb.Fatal(err)
	}
	return f
}

func (f *field) seconds() float64 { return float64(f.air.Now()) / f.rate }

func (f *field) in(seconds float64) int64 { return f.air.Now() + int64(seconds*f.rate) }

// runUntil goes on in slices of 20 ms, until done or for so many seconds.
func (f *field) runUntil(seconds float64, done func() bool) {
	f.tb.Helper()
	for end := f.in(seconds); f.air.Now() < end && !done(); {
		if err := f.reader.Run(f.air, f.in(0.02)); err != nil {
			f.tb.Fatal(err)
		}
	}
}

func (f *field) run(seconds float64) {
	f.tb.Helper()
	f.runUntil(seconds, func() bool { return false })
}

func (f *field) powerDown() {
	f.tb.Helper()
	if err := f.reader.PowerDown(f.air); err != nil {
		f.tb.Fatal(err)
	}
}

// firstRound runs one round, and fails unless that reads every tag and no other.
func (f *field) firstRound() {
	f.tb.Helper()
	f.runUntil(60, func() bool { return f.read.Rounds > 1 })
	f.wantAll()
}

func (f *field) wantAll() {
	f.tb.Helper()
	ids := f.tags.IDs()
	if strangers := f.read.Strangers(ids); len(f.read.Unique) != len(ids) || strangers > 0 {
		f.tb.Errorf("found %d of %d tags in %.2f s, with %d false reads; slots %v, rejections %v",
			len(f.read.Unique), len(ids), f.seconds(), strangers, f.read.Slots, f.read.Rejects)
	}
}

func (f *field) operate(op protocols.Operation) protocols.Result {
	f.tb.Helper()
	result, err := f.reader.Operate(f.air, op, f.in(10))
	if err != nil {
		f.tb.Fatal(err)
	}
	return result
}

// advancedRecording is a round with five advanced tags of each kind.
func advancedRecording(tb testing.TB, rate float64) []complex64 {
	tb.Helper()
	f := newField(tb, iso14223.DefaultSettings(), channel(rate), some(animaltags.FDXAdv, 5), some(animaltags.HDXAdv, 5))
	f.firstRound()
	return f.recorded
}
