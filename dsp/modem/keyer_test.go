package modem

import (
	"math"
	"math/cmplx"
	"testing"
)

// notchEdges returns the times at which a burst's envelope passes a level.
func notchEdges(burst []complex64, level float64) (times []float64) {
	for i := 1; i < len(burst); i++ {
		if a, b := cmplx.Abs(complex128(burst[i-1])), cmplx.Abs(complex128(burst[i])); a < level != (b < level) {
			times = append(times, float64(i)-0.5+(level-a)/(b-a))
		}
	}
	return times
}

func TestNotchesHaveTheirWidthRiseAndPlace(t *testing.T) {
	const width, rise = 100, 60
	for name, c := range map[string]struct {
		notch *Notch
		depth float64
		after complex64
	}{
		"DSB": {DSB(width, rise, 0.9), 0.9, 1}, "SSB": {SSB(width, rise, 0.8, 200), 0.8, 1}, "PR": {PhaseReversal(width, rise), 1, -1},
	} {
		for _, fraction := range []float64{0, 0.3, 0.75} {
			var k Keyer
			end := c.notch.Lead() + width + fraction
			k.Cut(c.notch, end)
			burst := k.Burst()
			at := func(share float64) []float64 { return notchEdges(burst, 1-c.depth*(1-share)) }
			if half := at(0.5); len(half) != 2 || math.Abs(half[0]-(end-width)) > 0.05 || math.Abs(half[1]-end) > 0.05 {
				t.Fatalf("%s: edges at %v, want %g and %g", name, half, end-width, end)
			}
			if got := at(0.9)[1] - at(0.1)[1]; math.Abs(got-rise) > 0.1 {
				t.Errorf("%s: it rises in %g", name, got)
			}
			if burst[0] != 1 || burst[len(burst)-1] != c.after {
				t.Errorf("%s: the burst goes from %v to %v", name, burst[0], burst[len(burst)-1])
			}
		}
	}
}

func TestCarrierHasNoStepWithinOrBetweenBursts(t *testing.T) {
	var k Keyer
	notch := PhaseReversal(30, 30)
	sent := append([]complex64{0}, k.RampUp(100)...)
	for pulses := range 5 {
		k.Begin()
		for i := range pulses {
			k.Cut(notch, notch.Lead()+30+float64(i)*100.3)
		}
		k.Hold(10)
		sent = append(sent, k.Burst()...)
	}
	k.Begin()
	k.Cut(notch, notch.Lead()+30)
	sent = append(sent, k.Burst()...)
	sent = append(sent, k.RampDown(100)...)
	for i := 1; i < len(sent); i++ {
		if cmplx.Abs(complex128(sent[i]-sent[i-1])) > 0.04 {
			t.Fatalf("sample %d steps from %v to %v", i, sent[i-1], sent[i])
		}
	}
	if n := len(notchEdges(sent, 0.5)); n != 2+2*11 || sent[len(sent)-1] != 0 {
		t.Errorf("%d edges, and it ends at %v", n, sent[len(sent)-1])
	}
}
