package mode2_test

import (
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/mode2tags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso18000/mode2"
)

var (
	_ protocols.Operator = (*mode2.Interrogator)(nil)
	_ protocols.Surveyor = (*mode2.Interrogator)(nil)
	_ protocols.Listener = (*mode2.Listener)(nil)
)

const (
	narrow, wide    = 2e6, mode2.TwoCarrierSampleRate
	slotSeconds     = 200 / 384e3
	subframeSeconds = 14 * slotSeconds
)

// scene describes a field.
type scene struct {
	settings mode2.Settings
	channel  sim.Config
	groups   []mode2tags.Group
	listen   bool // with a listener beside the interrogator
	record   bool
	// between, if set, comes between the radio and the tags.
	between func(tags sim.Population) sim.Population
	others  []sim.Population
}

func newScene(rate float64, groups ...mode2tags.Group) scene {
	return scene{
		settings: mode2.DefaultSettings(), groups: groups,
		channel: sim.Config{SampleRate: rate, FrequencyHz: 2450e6, Seed: 1, LeakageDBFS: -6, NoiseDBFS: -50, PhaseNoiseDBcHz: -100, ADCBits: 12},
	}
}

// field is an interrogator and its simulated tags.
type field struct {
	tb          testing.TB
	rate        float64
	tags        *mode2tags.Population
	radio       *sim.Radio
	air         *air.Air
	reader      *mode2.Interrogator
	listener    *mode2.Listener
	read, heard *enginetest.Tally // by the interrogator, and by the listener
	recording   []complex64
}

func (s scene) start(tb testing.TB) *field {
	tb.Helper()
	f := &field{tb: tb, rate: s.channel.SampleRate, tags: mode2tags.New(s.channel, s.groups), read: enginetest.NewTally(), heard: enginetest.NewTally()}
	f.listener = mode2.NewListener(f.rate, f.heard.Hooks())
	var tags sim.Population = f.tags
	if s.between != nil {
		tags = s.between(tags)
	}
	f.radio = sim.New(s.channel, append(s.others, tags)...)
	f.air = air.New(f.radio, func(start int64, iq []complex64) {
		if s.listen {
			f.listener.Feed(start, iq)
		}
		if s.record {
			f.recording = append(f.recording, iq...)
		}
	})
	var err error
	f.reader, err = mode2.NewInterrogator(s.settings, f.rate, f.read.Hooks())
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
	}
}

func (f *field) run(seconds float64) {
	f.tb.Helper()
	f.runUntil(seconds, func() bool { return false })
}

func (f *field) allRead() bool { return len(f.read.Unique) >= len(f.tags.IDs()) }

// readAll fails unless every tag, and no other, is read within so many seconds.
func (f *field) readAll(seconds float64) {
	f.tb.Helper()
	f.runUntil(seconds, f.allRead)
	if ids := f.tags.IDs(); len(f.read.Unique) != len(ids) || f.read.Strangers(ids) > 0 {
		f.tb.Fatalf("read %d of %d tags in %.2f s, with %d false reads; rejected %v",
			len(f.read.Unique), len(ids), f.seconds(), f.read.Strangers(ids), f.read.Rejects)
	}
}

func (f *field) stop() {
	f.tb.Helper()
	f.must(f.reader.PowerDown(f.air))
	f.listener.Flush()
}

// operate fails unless an operation ends as wanted within so many seconds.
func (f *field) operate(op protocols.Operation, seconds float64, want protocols.Status) protocols.Result {
	f.tb.Helper()
	result, err := f.reader.Operate(f.air, op, f.after(seconds))
	f.must(err)
	if result.Status != want {
		f.tb.Fatalf("%s ended as %s (%s) with %d bytes done at %.3f s, want %s; rejected %v",
			op.Action, result.Status, result.TagError, result.Done, f.seconds(), want, f.read.Rejects)
	}
	return result
}

// frames returns those of some names that the listener has reported.
func (f *field) frames(names ...string) (frames []protocols.Frame) {
	for _, frame := range f.heard.Frames {
		for _, name := range names {
			if frame.Name == name {
				frames = append(frames, frame)
			}
		}
	}
	return frames
}

func mixedTags(count int, ebn0dB float64) mode2tags.Group {
	return mode2tags.Group{Count: count, EbN0dB: ebn0dB}
}

// oneTag is a tag that notifies about every 30 ms.
func oneTag(id uint32, kind mode2tags.Type) mode2tags.Group {
	return mode2tags.Group{ID: id, Type: kind, EbN0dB: 25, Repeat: 20 * time.Millisecond, Arrive: 5 * time.Millisecond}
}
