package dsp

import (
	"math"
	"slices"
	"testing"
)

func TestPeriodogramPlacesAToneAndLeavesOutTheMean(t *testing.T) {
	p := NewPeriodogram(100)
	x, power := tunerTone(128, 0, -2*math.Pi*20/128), make([]float64, p.Size())
	for i := range x {
		x[i] = 2*x[i] + 5
	}
	p.Add(power, x)
	var sum float64
	for _, v := range power {
		sum += v
	}
	if step := p.Step(slices.Index(power, slices.Max(power))); math.Abs(step+2*math.Pi*20/128) > 1e-9 || math.Abs(sum-4) > 1e-4 {
		t.Errorf("the peak is at %g rad, and the power %g", step, sum)
	}
}
