package enginetest

import (
	"fmt"
	"math"
	"testing"
)

// Curve measures how the share of frames that a receiver reads grows with Eb/N0.
type Curve struct {
	Name   string
	EbN0dB []float64 // rising
	// Trial returns the share that is read, and how many reads were false.
	Trial func(ebn0dB float64) (share float64, falseReads int)
	// Bound, if it is known, is the share for a receiver that is told timing and channel.
	Bound func(ebn0dB float64) float64
}

// knee is the share by which receivers are compared.
const knee = 0.9

// Run reports each point, and then where the curve and its bound pass 90 %.
func (c Curve) Run(b *testing.B) {
	var read, bound []float64
	for _, ebn0dB := range c.EbN0dB {
		b.Run(fmt.Sprintf("%s/%gdB", c.Name, ebn0dB), func(b *testing.B) {
			var share float64
			var falseReads int
			for b.Loop() {
				share, falseReads = c.Trial(ebn0dB)
			}
			read = append(read, share)
			b.ReportMetric(100*share, "%read")
			b.ReportMetric(float64(falseReads), "false-reads")
			if c.Bound != nil {
				bound = append(bound, c.Bound(ebn0dB))
				b.ReportMetric(100*bound[len(bound)-1], "%bound")
			}
		})
	}
	if len(read) != len(c.EbN0dB) { // some points were not asked for
		return
	}
	b.Run(c.Name+"/90%", func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		if b.ReportMetric(crossing(c.EbN0dB, read), "dB"); c.Bound != nil {
			b.ReportMetric(crossing(c.EbN0dB, bound), "dB-bound")
		}
	})
}

// crossing is where the shares last rise through the knee, or NaN if they do not. Between points
// the logarithm of the share that is lost is taken to be straight.
func crossing(ebn0dB, shares []float64) float64 {
	const leastLoss = 1e-3
	lost := func(share float64) float64 { return math.Log(max(1-share, leastLoss)) }
	for i := len(shares) - 1; i > 0 && shares[i] >= knee; i-- {
		if below := shares[i-1]; below < knee {
			return ebn0dB[i-1] + (ebn0dB[i]-ebn0dB[i-1])*(lost(knee)-lost(below))/(lost(shares[i])-lost(below))
		}
	}
	return math.NaN()
}

// Confusion is the probability that an ideal receiver takes one signal for another, if their
// difference has so many times the energy Eb. Opposite bits differ by 4, and orthogonal ones by 2.
func Confusion(distance, ebn0dB float64) float64 {
	return math.Erfc(math.Sqrt(distance*math.Pow(10, ebn0dB/10)/4)) / 2
}

// Survival is the probability that none of so many such confusions happens.
func Survival(chances, distance, ebn0dB float64) float64 {
	return math.Pow(1-Confusion(distance, ebn0dB), chances)
}

// Share returns the share of the ids that were read at all, and how many reads were of others.
func (t *Tally) Share(sent []string) (share float64, falseReads int) {
	var read int
	for _, id := range sent {
		read += min(t.Unique[id], 1)
	}
	return float64(read) / float64(len(sent)), t.Strangers(sent)
}
