package mode1_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/iso18000/mode1"
)

// BenchmarkFigureSpeed gives the listener's speed as a multiple of real time, while a reader
// arbitrates among 250 tags and on a bare carrier, all of which is searched for replies.
func BenchmarkFigureSpeed(b *testing.B) {
	for _, rate := range []float64{mode1.PreferredSampleRate, 8e6} {
		c := channel()
		c.SampleRate, c.CarrierOffsetHz = rate, 10e3
		f := newField(b, mode1.DefaultSettings(), c, randomTags(250))
		var busy []complex64
		f.tap = func(_ int64, iq []complex64) { busy = append(busy, iq...) }
		f.run(0.5)
		idle := newScene(rate)
		idle.hold(0.5, sceneCarrier)
		for i, iq := range [][]complex64{busy, idle.render(20, 10e3)} {
			b.Run(fmt.Sprintf("%gMSps/%s", rate/1e6, [...]string{"inventory", "idle"}[i]), func(b *testing.B) {
				for b.Loop() {
					enginetest.Feed(mode1.NewListener(rate, protocols.Hooks{}), iq, 1<<14)
				}
				b.ReportMetric(float64(b.N*len(iq))/rate/b.Elapsed().Seconds(), "x-realtime")
			})
		}
	}
}

// BenchmarkFigureSensitivity gives the share of UIDs that the listener reads, with clocks anywhere
// within ±15 % and a carrier 10 kHz off. The bound is for sequence detection with timing and
// channel known, and no help from the CRC.
func BenchmarkFigureSensitivity(b *testing.B) {
	const replies = 1000
	for _, ebn0dB := range []float64{4, 5, 6, 7, 8, 10, 16} {
		b.Run(fmt.Sprintf("%gdB", ebn0dB), func(b *testing.B) {
			var read, wrong int
			for b.Loop() {
				s := newScene(mode1.PreferredSampleRate).exchanges(replies)
				heard := hear(s.render(ebn0dB, 10e3), s.rate)
				wrong = heard.Strangers(s.ids)
				read = len(heard.Reads) - wrong
			}
			ebn0 := math.Pow(10, ebn0dB/10)
			b.ReportMetric(100*float64(read)/replies, "%read")
			b.ReportMetric(100*math.Pow(1-math.Erfc(math.Sqrt(ebn0))/2, 79)*(1-math.Erfc(math.Sqrt(ebn0/2))/2), "%bound")
			b.ReportMetric(float64(wrong), "wrong-ids")
		})
	}
}

// BenchmarkFigureReadRate reads 250 simulated tags, with a hop every 0.4 s.
func BenchmarkFigureReadRate(b *testing.B) {
	for _, delay := range []time.Duration{0, 10 * time.Millisecond, 100 * time.Millisecond} {
		b.Run(fmt.Sprintf("delay-%v", delay), func(b *testing.B) {
			var f *field
			for b.Loop() {
				c := channel()
				c.SampleRate, c.Latency, c.CarrierOffsetHz = mode1.PreferredSampleRate, delay, 10e3
				f = newField(b, mode1.DefaultSettings(), c, randomTags(250))
				f.hopUntil(60, 0.4-float64(f.reader.Overrun())/f.rate, 1e-3, f.readAll)
			}
			b.ReportMetric(f.seconds(), "air-s")
			b.ReportMetric(float64(len(f.read.Unique))/f.seconds(), "tags/s")
		})
	}
}
