package gen2_test

import (
	"crypto/md5"
	"fmt"
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// The share of turns in which a lone tag's RN16 and then its 96-bit EPC are read.
func BenchmarkFigureShareRead(b *testing.B) {
	for _, encoding := range encodings {
		for _, ebn0dB := range []float64{8, 10, 12, 14, 18} {
			b.Run(fmt.Sprintf("%v/%gdB", encoding, ebn0dB), func(b *testing.B) {
				var s shares
				for b.Loop() {
					s = sweep(b, linkAt(160e3, encoding, false), 2e6, ebn0dB, 1, 30)
				}
				b.ReportMetric(100*float64(s.read)/float64(s.turns), "%read")
				b.ReportMetric(float64(s.strangers), "false-reads")
			})
		}
	}
}

func BenchmarkFigureFirstReads(b *testing.B) {
	const tags = 500
	for _, p := range gen2.Profiles() {
		b.Run(p.Name, func(b *testing.B) {
			var seconds float64
			for b.Loop() {
				f := newField(b, settings(p.Link), channel(max(p.Link.MinSampleRate(), 2e6)), randomTags(tags, 25))
				f.listener = nil
				start := f.seconds()
				f.readAll(60)
				seconds = f.seconds() - start
			}
			b.ReportMetric(tags/seconds, "tags/air-s")
		})
	}
}

// Back-to-back reads, each with its Query, beside MD5 over as many bytes as they take in cf32.
func BenchmarkFigureListenerSpeed(b *testing.B) {
	for _, c := range []struct {
		profile string
		rate    float64
	}{{"slow-radio", 2e6}, {"dense", 2e6}, {"fastest", 8e6}} {
		b.Run(c.profile, func(b *testing.B) {
			s, sent := newScene(profile(c.profile), c.rate, 1), 0
			for s.ebn0dB = 25; len(s.iq) < 1<<21; sent++ {
				s.clock = 1 + 0.04*(2*s.random.Float64()-1)
				rn16 := s.rn16()
				s.command(s.query("00"))
				s.reply(rn16)
				s.readTag(rn16)
			}
			iq := s.samples()
			bytes := make([]byte, 8*len(iq))
			var listening, hashing time.Duration
			for b.Loop() {
				reads, start := 0, time.Now()
				enginetest.Feed(gen2.NewListener(c.rate, protocols.Hooks{Read: func(protocols.Read) { reads++ }}), iq, 1<<14)
				middle := time.Now()
				md5.Sum(bytes)
				listening, hashing = listening+middle.Sub(start), hashing+time.Since(middle)
				if reads != sent {
					b.Fatalf("%d reads of %d", reads, sent)
				}
			}
			b.ReportMetric(float64(b.N)*s.now/listening.Seconds(), "x-real-time")
			b.ReportMetric(listening.Seconds()/hashing.Seconds(), "of-md5")
		})
	}
}
