package gen2_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

func earlyACK() gen2.Settings {
	s := settings(profile("slow-radio"))
	s.EarlyACK = true
	return s
}

func delayed(rate float64, latency time.Duration) sim.Config {
	c := channel(rate)
	c.Latency = latency
	return c
}

// extremes is tags with the fastest and the slowest clocks.
func extremes(count int) []gen2tags.Group {
	return []gen2tags.Group{
		{Count: count, EPCBits: 96, EbN0dB: 25, ClockError: new(1.0)}, {Count: count, EPCBits: 96, EbN0dB: 25, ClockError: new(-1.0)},
	}
}

func TestMaxLoopDelayHoldsForEveryTag(t *testing.T) {
	all := []gen2.Settings{earlyACK(), earlyACK(), earlyACK()}
	all[1].Modulation, all[2].Modulation = gen2.PRASK, gen2.SSBASK
	for _, p := range gen2.Profiles() {
		all = append(all, settings(p.Link))
	}
	for _, s := range all {
		rate := 2 * s.MinSampleRate()
		most := s.MaxLoopDelay(rate)
		f := newField(t, s, delayed(rate, most), extremes(5)...)
		f.listener = nil
		if f.readAll(1); f.read.Late > 0 {
			t.Errorf("%+v at %v: %d late ACKs", s, most, f.read.Late)
		}
		f = newField(t, s, delayed(rate, most*8/5), extremes(1)...)
		f.listener = nil
		if f.runUntil(1, func() bool { return f.read.Turnarounds > 10 }); f.read.Late == 0 || len(f.read.Reads) > 0 {
			t.Errorf("%+v is far too careful with %v: %d reads, %d late ACKs", s, most, len(f.read.Reads), f.read.Late)
		}
	}
}

func TestEarlyACKReadsEachTagOnceARound(t *testing.T) {
	for _, latency := range []time.Duration{0, 480 * time.Microsecond, 700 * time.Microsecond, 900 * time.Microsecond} {
		s, c := earlyACK(), delayed(1e6, latency)
		s.Target, c.CarrierOffsetHz = gen2.TargetA, 20e3 // so a tag is read again only if it did not count itself as read
		f := newField(t, s, c, append(extremes(8), gen2tags.Group{Count: 1, EbN0dB: 25}, gen2tags.Group{Count: 3, EPCBits: 496, EbN0dB: 25})...)
		f.run(0.6)
		f.stop()
		if f.checkIDs("interrogator", f.read); len(f.read.Reads) != 20 || f.read.Late > 0 {
			t.Errorf("at %v: %d reads, %d late ACKs", latency, len(f.read.Reads), f.read.Late)
		}
		if !slices.Equal(f.heard.IDs(), f.read.IDs()) || f.heard.Rejects[protocols.UnknownCommand] > 0 {
			t.Errorf("at %v a listener has %d reads, and rejects %v", latency, len(f.heard.Reads), f.heard.Rejects)
		}
	}
}

func TestEarlyACKReadsWeakTags(t *testing.T) {
	f := newField(t, earlyACK(), delayed(400e3, 900*time.Microsecond), randomTags(20, 12))
	f.readAll(1)
}

func TestEarlyACKRefusesLinksThatItCannotTime(t *testing.T) {
	for key, link := range map[string]gen2.Link{"encoding": profile("dense"), "blf": linkAt(400e3, gen2.FM0, true)} {
		s := settings(link)
		s.EarlyACK = true
		if err := s.Validate(); err == nil || !strings.HasPrefix(err.Error(), key) {
			t.Errorf("%+v: %v", link, err)
		}
	}
}

func newProbedField(tb testing.TB, c sim.Config, groups ...gen2tags.Group) *field {
	tb.Helper()
	s := settings(profile("fast"))
	f := newField(tb, s, c, groups...)
	f.listener = nil
	var err error
	if f.reader, err = gen2.NewProber(s, c.SampleRate, f.read.Hooks()); err != nil {
		tb.Fatal(err)
	}
	return f
}

// code is a tag whose EPC has so many bytes of AA, but for the last.
func code(length int, last byte) gen2tags.Group {
	return gen2tags.Group{EPC: append(bytes.Repeat([]byte{0xAA}, length-1), last), EbN0dB: 25}
}

func TestProbingTellsApartEPCsThatShareAllButTheirEnds(t *testing.T) {
	t.Parallel()
	late := code(62, 0x81) // it differs from a known tag only beyond what one mask covers
	late.Arrive = 4 * time.Second
	f := newProbedField(t, delayed(1.6e6, 5*time.Millisecond),
		code(12, 0), code(12, 1), code(12, 0x80), code(14, 0xAA), code(12, 0xAA), code(2, 0xAA), code(62, 0x80), late, gen2tags.Group{EbN0dB: 25})
	f.readAll(8)
	for _, r := range f.read.Reads {
		if want := fmt.Sprintf("%04X", len(r.ID)/4<<11); enginetest.Value(r.Details, "pc") != want || r.SNRdB < 20 || r.SNRdB > 30 {
			t.Fatalf("%+v", r)
		}
	}
}

func TestProbingChecksAKnownTagWithOneProbe(t *testing.T) {
	leaving := code(4, 1)
	leaving.Leave = 1500 * time.Millisecond
	f := newProbedField(t, delayed(1.6e6, 10*time.Millisecond), code(4, 2), code(4, 3), leaving)
	f.readAll(1)
	f.run(0.1)
	nextRound := func() {
		round := f.read.Rounds
		f.runUntil(1, func() bool { return f.read.Rounds > round })
	}
	for _, tags := range []int{3, 2} {
		nextRound()
		reads, slots := len(f.read.Reads), f.read.AllSlots()
		nextRound()
		if reads, slots = len(f.read.Reads)-reads, f.read.AllSlots()-slots; reads != tags || slots != tags+2 { // and two ask for strangers
			t.Errorf("a round has %d reads in %d slots, with %d tags", reads, slots, tags)
		}
		f.run(1.7 - f.seconds())
	}
}

func TestProbingGivesNoFalseReadInAHardField(t *testing.T) {
	t.Parallel()
	c := delayed(1.6e6, 20*time.Millisecond)
	c.DropRate, c.ADCBits, c.NoiseDBFS = 10, 8, -42
	groups := []gen2tags.Group{{Count: 4, EPCBits: 32, EbN0dB: 16}, {Count: 2, EPCBits: 32, EbN0dB: 6}}
	for i := range time.Duration(20) { // these pass through in mid-scan
		groups = append(groups, gen2tags.Group{Count: 1, EPCBits: 32, EbN0dB: 25, Arrive: i * 150 * time.Millisecond, Leave: i*150*time.Millisecond + 90*time.Millisecond})
	}
	f := newProbedField(t, c, groups...)
	for f.seconds() < 6 {
		f.run(0.2)
		f.powerDown()
	}
	ids := f.tags.IDs()
	if strangers := f.read.Strangers(ids); strangers > 0 || slices.ContainsFunc(ids[:4], func(id string) bool { return f.read.Unique[id] == 0 }) {
		t.Errorf("%d false reads; found %v", strangers, f.read.Unique)
	}
}

// BenchmarkFigureSlowRadio gives the seconds of air that each method takes to find 20 tags.
func BenchmarkFigureSlowRadio(b *testing.B) {
	for _, latency := range []time.Duration{400 * time.Microsecond, 900 * time.Microsecond, 100 * time.Millisecond} {
		b.Run(latency.String(), func(b *testing.B) {
			s, c := earlyACK(), delayed(2e6, latency)
			s.EarlyACK, c.CarrierOffsetHz = latency > 500*time.Microsecond, 20e3
			f := newField(b, s, c, randomTags(20, 25))
			if f.listener = nil; latency > time.Millisecond {
				f = newProbedField(b, c, randomTags(20, 25))
			}
			f.readAll(60)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(f.seconds(), "air-s")
		})
	}
}
