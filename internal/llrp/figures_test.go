package llrp

import (
	"testing"

	"github.com/rfidd/rfidd/internal/llrp/wire"
)

// BenchmarkFigureLLRPReadRates gives the reads in a second of air, of 50 tags on the dense profile
// in the FCC's plan, and what an enabled AccessSpec leaves of them.
func BenchmarkFigureLLRPReadRates(b *testing.B) {
	const seconds = 4
	for _, row := range []struct {
		name     string
		patterns []wire.C1G2TargetTag
	}{{"inventory", nil}, {"no match", target(epcBank, 32, tagA)}, {"read TID", target(epcBank, 0, "")}} {
		b.Run(row.name, func(b *testing.B) {
			c := start(b, "exclusive: true", "region: fcc, protocols: {gen2: {profile: dense}}, sim: {realtime: false, tags: [{count: 50}]}").connect()
			if row.patterns != nil {
				c.do(&wire.AddAccessSpec{AccessSpec: accessSpecOf(1, 0, row.patterns, &wire.C1G2Read{MB: tidBank, WordCount: 6})}, &wire.EnableAccessSpec{})
			}
			var reads float64
			for b.Loop() {
				tags, _ := c.run(roSpecOf(lasting(1000 * seconds)))
				for _, tag := range tags {
					reads += float64(*tag.TagSeenCount)
				}
			}
			b.ReportMetric(reads/seconds/float64(b.N), "reads/s")
		})
	}
}
