package dsp

import (
	"math"
	"math/rand/v2"
	"testing"
)

var searchedChips = []int8{1, 1, -1, 1, -1, -1, 1, -1, -1, -1, 1, 1, -1, 1, 1, -1}

// addChips adds ±swing to iq from a time on, and returns when it ends. A chip's length goes evenly
// from first to last.
func addChips(iq []complex64, chips []int8, at, first, last float64, swing complex128) float64 {
	for k, c := range chips {
		end := at + first + (last-first)*float64(k)/float64(len(chips))
		for i := int(at); float64(i) < end; i++ {
			iq[i] += complex64(scale(swing, float64(c)*(min(end, float64(i+1))-max(at, float64(i)))))
		}
		at = end
	}
	return at
}

func TestSearchFindsStartAndClock(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for trial := range 200 {
		start, chip := 100+100*random.Float64(), 8+4*random.Float64()
		iq := noisyCarrier(random, 600, 0.5, 0, 0, 0.005)
		addChips(iq, searchedChips, start, chip, chip, scale(unitPhasor(float64(trial)), 0.01))
		b := basebandOver(iq, 1+trial%2)
		locks := NewSearch(b, searchedChips, 8, 12).Find(b, Window{From: 100, To: 200})
		if len(locks) == 0 {
			t.Fatalf("nothing found at %g", start)
		}
		if l := locks[0]; math.Abs(l.Time()-start) > 0.3*chip || math.Abs(l.Chip()/chip-1) > 0.03 {
			t.Fatalf("found chips of %g at %g, want %g at %g", l.Chip(), l.Time(), chip, start)
		}
	}
}

func TestSearchSeldomFindsNoiseAndNeverSilence(t *testing.T) {
	const trials = 3000
	random, window := rand.New(rand.NewPCG(1, 2)), Window{From: 20, To: 60}
	s, found := NewSearch(NewBaseband(1, 0), searchedChips, 4.5, 5.5), 0
	for range trials {
		found += min(len(s.Find(basebandOver(noisyCarrier(random, 200, 0.5, 0, 0, 0.01), 1), window)), 1)
	}
	if found > trials/25 || len(s.Find(basebandOver(make([]complex64, 200), 1), window)) > 0 {
		t.Errorf("%d of %d searches in noise found something, or one in silence did", found, trials)
	}
}
