package mode2_test

import (
	"fmt"
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/air"
	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/mode2tags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso18000/mode2"
)

// shareRead compares a tag's reads with those of the same notifications at 30 dB.
func shareRead(tb testing.TB, kind mode2tags.Type, ebn0dB, seconds float64) (share float64, strangers int) {
	var reads [2]int
	for i, level := range []float64{ebn0dB, 30} {
		g := oneTag(theTag, kind)
		g.EbN0dB, g.Repeat = level, 4*time.Millisecond
		s := newScene(narrow, g)
		s.settings.SpectrumCheck, s.channel.CarrierOffsetHz = 0, 10e3
		f := s.start(tb)
		f.run(seconds)
		reads[i], strangers = f.read.Unique[theTagText], strangers+f.read.Strangers(f.tags.IDs())
	}
	return float64(reads[0]) / float64(reads[1]), strangers
}

func TestWeakTagsAreRead(t *testing.T) {
	for _, kind := range []mode2tags.Type{mode2tags.ReadWrite, mode2tags.HighSpeed} {
		if share, strangers := shareRead(t, kind, 10, 1); share < 0.95 || strangers > 0 {
			t.Errorf("type %d at 10 dB: %.3f read, %d false reads", kind, share, strangers)
		}
	}
}

func BenchmarkFigureShareRead(b *testing.B) {
	for _, name := range []string{"read-only", "high-speed"} {
		for _, ebn0dB := range []float64{5, 6, 7, 8, 10, 12} {
			b.Run(fmt.Sprintf("%s/%gdB", name, ebn0dB), func(b *testing.B) {
				kind, _ := mode2tags.ParseType(name)
				for b.Loop() {
					share, strangers := shareRead(b, kind, ebn0dB, 4)
					b.ReportMetric(100*share, "%read")
					b.ReportMetric(float64(strangers), "false-reads")
				}
			})
		}
	}
}

func BenchmarkFigure64MixedTags(b *testing.B) {
	for b.Loop() {
		const seeds = 5
		var mean, worst float64
		for seed := range uint64(seeds) {
			s := newScene(wide, mixedTags(64, 20))
			s.channel.Seed = seed + 1
			f := s.start(b)
			f.readAll(20)
			mean, worst = mean+f.seconds()/seeds, max(worst, f.seconds())
		}
		b.ReportMetric(mean, "air-s-mean")
		b.ReportMetric(worst, "air-s-worst")
	}
}

// busy keeps a field as busy as it can be: with notifications, and with two carriers also with a write.
func busy(f *field) {
	if f.rate >= wide {
		f.operate(writing(0, randomBytes(2048)), 1, protocols.Done)
	}
	f.run(0.25)
}

func busyScene(rate float64) scene {
	crowd := mode2tags.Group{Count: 8, EbN0dB: 20, Repeat: 60 * time.Millisecond}
	if rate >= wide {
		crowd.Arrive = 300 * time.Millisecond
	}
	s := newScene(rate, oneTag(theTag, mode2tags.ReadWrite), crowd)
	s.settings.Subframes, s.record = 1, true
	return s
}

// replay is a radio that gives a recording again. The interrogator is deterministic, so it sends
// what it sent before, and all the time is its own.
type replay struct {
	*sim.Radio
	iq  []complex64
	now int
}

func (r *replay) Write(int64, []complex64) error { return nil }

func (r *replay) Read(buf []complex64) (hw.Block, error) {
	n := copy(buf, r.iq[r.now:])
	if r.now += n; n == 0 {
		return hw.Block{}, io.EOF
	}
	return hw.Block{Start: int64(r.now - n), Len: n}, nil
}

// processorSeconds is the time that all threads have had, so that other programs count for little.
func processorSeconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

func BenchmarkFigureSpeed(b *testing.B) {
	for _, rate := range []float64{1e6, narrow, wide, 16e6} {
		s := busyScene(rate)
		f := s.start(b)
		busy(f)
		measure := func(name string, run func() *enginetest.Tally) {
			b.Run(fmt.Sprintf("%s/%gMSps", name, rate/1e6), func(b *testing.B) {
				const runs = 5
				start := processorSeconds()
				for b.Loop() {
					for range runs {
						if got := run(); len(got.Unique) != len(f.read.Unique) {
							b.Fatalf("read %v, want %v", got.Unique, f.read.Unique)
						}
					}
				}
				b.ReportMetric(float64(runs*b.N)*f.seconds()/(processorSeconds()-start), "x-real-time")
			})
		}
		measure("listener", func() *enginetest.Tally { return listen(rate, f.recording, 1<<14) })
		s.record = false
		measure("with-simulator", func() *enginetest.Tally {
			again := s.start(b)
			busy(again)
			return again.read
		})
		measure("interrogator", func() *enginetest.Tally {
			again := &field{tb: b, rate: rate, read: enginetest.NewTally(), air: air.New(&replay{Radio: f.radio, iq: f.recording}, nil)}
			again.reader, _ = mode2.NewInterrogator(s.settings, rate, again.read.Hooks())
			_, err := again.air.Sound()
			again.must(err)
			busy(again)
			return again.read
		})
	}
}

func TestInterrogatorAllocatesOnlyForReads(t *testing.T) {
	s := newScene(wide, oneTag(theTag, mode2tags.ReadWrite))
	s.settings.Subframes = 1
	f := s.start(t)
	data := randomBytes(2048)
	done := f.operate(writing(0, data), 0.15, protocols.Partial).Done
	if n := testing.AllocsPerRun(3, func() {
		r, _ := f.reader.Operate(f.air, writing(done, data[done:]), f.after(0.02))
		done += r.Done
	}); n > 0 || done < 1200 {
		t.Errorf("%g allocations in 20 ms of a write, with %d bytes done", n, done)
	}
}
