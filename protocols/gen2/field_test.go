package gen2_test

import (
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// tally keeps what an engine reports.
type tally struct {
	reads    []protocols.Read
	unique   map[string]int
	frames   []protocols.Frame
	slots    map[protocols.Outcome]int
	rejects  map[protocols.Rejection]int
	rounds   int
	acks     int
	lateACKs int
}

func newTally() *tally {
	return &tally{unique: map[string]int{}, slots: map[protocols.Outcome]int{}, rejects: map[protocols.Rejection]int{}}
}

func (t *tally) hooks() protocols.Hooks {
	return protocols.Hooks{
		Read: func(r protocols.Read) {
			t.reads = append(t.reads, r)
			t.unique[r.ID]++
		},
		Frame:  func(f protocols.Frame) { t.frames = append(t.frames, f) },
		Slot:   func(o protocols.Outcome) { t.slots[o]++ },
		Reject: func(r protocols.Rejection) { t.rejects[r]++ },
		Round:  func(int64) { t.rounds++ },
		Turnaround: func(_ float64, late bool) {
			if t.acks++; late {
				t.lateACKs++
			}
		},
	}
}

func (t *tally) allSlots() int {
	return t.slots[protocols.Empty] + t.slots[protocols.Single] + t.slots[protocols.Collided]
}

// field is an interrogator and its simulated tags, with a listener beside it.
type field struct {
	tb       testing.TB
	rate     float64
	tags     *gen2tags.Population
	air      *air.Air
	reader   *gen2.Interrogator
	listener *gen2.Listener
	read     *tally // by the interrogator
	heard    *tally // by the listener
}

func channel(rate float64) sim.Config {
	return sim.Config{SampleRate: rate, Seed: 1, LeakageDBFS: -6, NoiseDBFS: -50, PhaseNoiseDBcHz: -100, ADCBits: 12}
}

func settings(link gen2.Link) gen2.Settings {
	s := gen2.DefaultSettings()
	s.Link = link
	return s
}

func profile(name string) gen2.Link {
	for _, p := range gen2.Profiles() {
		if p.Name == name {
			return p.Link
		}
	}
	panic("no profile " + name)
}

// linkAt returns a valid link with the given return link.
func linkAt(blfHz float64, encoding gen2.Encoding, pilot bool) gen2.Link {
	link := gen2.Link{Data1: 2, BLFHz: blfHz, Encoding: encoding, Pilot: pilot}
	for link.Tari = 25 * time.Microsecond; link.Validate() != nil; link.Tari /= 2 {
	}
	return link
}

func newField(tb testing.TB, s gen2.Settings, c sim.Config, groups ...gen2tags.Group) *field {
	tb.Helper()
	f := &field{tb: tb, rate: c.SampleRate, tags: gen2tags.New(c, groups), read: newTally(), heard: newTally()}
	f.listener = gen2.NewListener(c.SampleRate, f.heard.hooks())
	f.air = air.New(sim.New(c, f.tags), func(start int64, iq []complex64) {
		if f.listener != nil {
			f.listener.Feed(start, iq)
		}
	})
	var err error
	if f.reader, err = gen2.NewInterrogator(s, c.SampleRate, f.read.hooks()); err != nil {
		tb.Fatal(err)
	}
	if _, err := f.air.Sound(); err != nil {
		tb.Fatal(err)
	}
	return f
}

func (f *field) seconds() float64 { return float64(f.air.Now()) / f.rate }

// runUntil goes on, a slot at a time, until done or for so many seconds.
func (f *field) runUntil(seconds float64, done func() bool) {
	f.tb.Helper()
	for end := f.seconds() + seconds; f.seconds() < end && !done(); {
		if err := f.reader.Run(f.air, f.air.Now()+1); err != nil {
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

func (f *field) stop() {
	f.tb.Helper()
	f.powerDown()
	if f.listener != nil {
		f.listener.Flush()
	}
}

// strangers counts the reads of ids that no tag has.
func (f *field) strangers(t *tally) int {
	count := len(t.reads)
	for _, id := range f.tags.IDs() {
		count -= t.unique[id]
	}
	return count
}

func randomTags(count int, ebn0dB float64) gen2tags.Group {
	return gen2tags.Group{Count: count, EPCBits: 96, EbN0dB: ebn0dB}
}
