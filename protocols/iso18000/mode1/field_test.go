package mode1_test

import (
	"testing"

	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/mode1tags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso18000/mode1"
)

var (
	_ protocols.Operator = (*mode1.Interrogator)(nil)
	_ protocols.Listener = (*mode1.Listener)(nil)
)

// field is an interrogator and its simulated tags.
type field struct {
	tb     testing.TB
	rate   float64
	tags   *mode1tags.Population
	air    *air.Air
	reader *mode1.Interrogator
	read   *enginetest.Tally
	tap    air.Tap // may be set at any time
	marks  []int   // how many reads there had been at the start of each round
}

func channel() sim.Config {
	return sim.Config{
		SampleRate: mode1.MinSampleRate, FrequencyHz: 2450e6, Seed: 1,
		LeakageDBFS: -6, NoiseDBFS: -50, PhaseNoiseDBcHz: -100, ADCBits: 12,
	}
}

func randomTags(count int) mode1tags.Group { return mode1tags.Group{Count: count, EbN0dB: 25} }

func newField(tb testing.TB, s mode1.Settings, c sim.Config, groups ...mode1tags.Group) *field {
	tb.Helper()
	f := &field{tb: tb, rate: c.SampleRate, tags: mode1tags.New(c, groups), read: enginetest.NewTally()}
	f.air = air.New(sim.New(c, f.tags), func(start int64, iq []complex64) {
		if f.tap != nil {
			f.tap(start, iq)
		}
	})
	var err error
	hooks := f.read.Hooks()
	hooks.Round = func(int64) { f.read.Rounds, f.marks = f.read.Rounds+1, append(f.marks, len(f.read.Reads)) }
	f.reader, err = mode1.NewInterrogator(s, c.SampleRate, hooks)
	f.must(err)
	_, err = f.air.Sound()
	f.must(err)
	return f
}

func (f *field) must(err error) {
	f.tb.Helper()
	if err != nil {
		f.tb.Fatal(err)
	}
}

func (f *field) seconds() float64 { return float64(f.air.Now()) / f.rate }

func (f *field) after(seconds float64) int64 { return f.air.Now() + int64(seconds*f.rate) }

// runUntil goes on in slices, as the daemon does, until done or for so many seconds.
func (f *field) runUntil(seconds float64, done func() bool) {
	f.tb.Helper()
	for end := f.after(seconds); f.air.Now() < end && !done(); {
		f.must(f.reader.Run(f.air, min(f.after(0.02), end)))
		f.air.Aligned()
	}
}

func (f *field) run(seconds float64) {
	f.tb.Helper()
	f.runUntil(seconds, func() bool { return false })
}

// hopUntil is runUntil with the carrier off for a gap after each dwell.
func (f *field) hopUntil(seconds, dwell, gap float64, done func() bool) {
	f.tb.Helper()
	for end := f.after(seconds); f.air.Now() < end && !done(); {
		f.runUntil(dwell, done)
		f.rest(gap)
	}
}

func (f *field) rest(seconds float64) {
	f.tb.Helper()
	f.must(f.reader.PowerDown(f.air))
	_, err := f.air.Receive(f.after(seconds), f.after(seconds)+1)
	f.must(err)
}

func (f *field) readAll() bool { return len(f.read.Unique) >= len(f.tags.IDs()) }

// wantAll fails unless every tag has been read, and nothing else.
func (f *field) wantAll() {
	f.tb.Helper()
	ids := f.tags.IDs()
	f.tb.Logf("%d reads of %d tags in %.2f s and %d rounds; slots %v; rejected %v",
		len(f.read.Reads), len(f.read.Unique), f.seconds(), f.read.Rounds, f.read.Slots, f.read.Rejects)
	if strangers := f.read.Strangers(ids); len(f.read.Unique) != len(ids) || strangers > 0 {
		f.tb.Errorf("read %d ids, %d times a stranger; want the %d tags", len(f.read.Unique), strangers, len(ids))
	}
}

// wantOnce fails unless a round, counted from 1, is over and has read each of ids once.
func (f *field) wantOnce(round int, ids []string) {
	f.tb.Helper()
	if len(f.marks) <= round {
		f.tb.Fatalf("round %d did not end", round)
	}
	reads := map[string]int{}
	for _, id := range f.read.IDs()[f.marks[round-1]:f.marks[round]] {
		reads[id]++
	}
	for _, id := range ids {
		if reads[id] != 1 {
			f.tb.Errorf("round %d read %s %d times", round, id, reads[id])
		}
	}
}

// listen puts a listener beside the interrogator. The function flushes it and returns what it heard.
func (f *field) listen() func() *enginetest.Tally {
	heard := enginetest.NewTally()
	l := mode1.NewListener(f.rate, heard.Hooks())
	f.tap = l.Feed
	return func() *enginetest.Tally {
		f.rest(1e-3)
		l.Flush()
		return heard
	}
}
