package typed_test

import (
	"fmt"
	"math"
	"syscall"
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/internal/sim/typedtags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso18000/typed"
)

// processorSeconds is the time that all cores have spent on this process, whatever else is running.
func processorSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// BenchmarkFigureSpeed times the receiver alone. With 100 tags the air is hardly ever free.
func BenchmarkFigureSpeed(b *testing.B) {
	for _, c := range []struct {
		tags           int
		rate, offsetHz float64
	}{{0, 4e6, 700}, {10, 4e6, 700}, {100, 4e6, 700}, {100, 4e6, 30e3}, {100, 2.4e6, 700}, {10, 8e6, 700}, {100, 8e6, 700}} {
		b.Run(fmt.Sprintf("tags=%d/rate=%gM/offset=%gk", c.tags, c.rate/1e6, c.offsetHz/1e3), func(b *testing.B) {
			config := channel(c.rate)
			config.CarrierOffsetHz = c.offsetHz
			var groups []typedtags.Group
			if c.tags > 0 {
				groups = crowd(c.tags, 22, typedtags.AnyEncoding, 0)
			}
			iq := newField(b, config, groups).record(200 * time.Millisecond)
			l := typed.NewListener(c.rate, protocols.Hooks{})
			began := processorSeconds(b)
			for b.Loop() {
				enginetest.Feed(l, iq, 8192)
			}
			b.ReportMetric(float64(b.N*len(iq))/c.rate/(processorSeconds(b)-began), "x-realtime")
		})
	}
}

// shareRead sends so many TIDs, each with its own clock and phase.
func shareRead(c coding, rate, ebn0dB float64, messages int) (share float64, strangers int) {
	s := newScene(rate)
	ids := s.crowdless(c, messages, func() voice { return s.anyVoice(ebn0dB) })
	got := s.listen()
	strangers = got.Strangers(ids)
	return float64(len(got.Reads)-strangers) / float64(messages), strangers
}

// bound is the share of pages that an ideal receiver reads, which is told their timing and phase.
// A wrong bit differs from the right one by two pulses in PPE, or by a half-symbol's sign in
// Miller, and so has the probability Q(√(Eb/N0)). In Miller only half the bits can turn so cheaply.
func bound(c coding, ebn0dB float64) float64 {
	exposed := map[coding]float64{ppe: 64, miller: 32}[c]
	return math.Pow(1-math.Erfc(math.Sqrt(math.Pow(10, ebn0dB/10)/2))/2, exposed)
}

func BenchmarkFigureSensitivity(b *testing.B) {
	for _, c := range []coding{ppe, miller} {
		for _, ebn0dB := range []float64{8, 9, 10, 11, 12, 13, 14, 18, 22} {
			b.Run(fmt.Sprintf("%s/ebn0=%gdB", c, ebn0dB), func(b *testing.B) {
				share, strangers := shareRead(c, rate, ebn0dB, 2000)
				b.ReportMetric(100*share, "%read")
				b.ReportMetric(100*bound(c, ebn0dB), "%ideal")
				b.ReportMetric(float64(strangers), "false-reads")
			})
		}
	}
}

// aloha is the reads a second of pure Aloha, in which any overlap ruins both messages.
func aloha(tags int, messageSeconds float64, holdOff time.Duration) float64 {
	cycle := (holdOff.Seconds()+125e-6)/2 + messageSeconds
	return float64(tags) / cycle * math.Pow(1-2*messageSeconds/cycle, float64(tags-1))
}

const ppeSeconds, millerSeconds = 75 / 256e3, 87 / 256e3

// BenchmarkFigureAloha has equally strong tags. The receiver can beat the theory because it reads
// through an overlap when the two reflections are at right angles.
func BenchmarkFigureAloha(b *testing.B) {
	for _, e := range []struct {
		coding   coding
		encoding typedtags.Encoding
		seconds  float64
	}{{ppe, typedtags.PPE, ppeSeconds}, {miller, typedtags.Miller, millerSeconds}} {
		for _, c := range []struct {
			tags    int
			holdOff time.Duration
		}{{10, 30 * time.Millisecond}, {25, 30 * time.Millisecond}, {100, 30 * time.Millisecond}, {500, 600 * time.Millisecond}} {
			b.Run(fmt.Sprintf("%s/tags=%d/holdoff=%v", e.coding, c.tags, c.holdOff), func(b *testing.B) {
				f := newField(b, channel(rate), crowd(c.tags, 22, e.encoding, c.holdOff))
				f.readAll(30)
				b.ReportMetric(f.seconds(), "s-to-read-all")
				f.turn(f.reader, time.Second)
				b.ReportMetric(float64(len(f.Reads))/f.seconds(), "reads/s")
				b.ReportMetric(aloha(c.tags, e.seconds, c.holdOff), "aloha-reads/s")
				b.ReportMetric(float64(f.Strangers(f.tags.IDs())), "false-reads")
			})
		}
	}
}
