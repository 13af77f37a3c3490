package iso14223_test

import (
	"math"
	"testing"
)

// Real tags and receivers are not ideal. Each case is 50 tags, of which one may be missed.
func TestDistortions(t *testing.T) {
	shaped := func(glide float64, shape func(tone []complex128, rate float64)) trial {
		return func(s *scene, code uint64, ebn0dB float64) {
			start := len(s.field(0.008).iq)
			shape(s.hdx(hdxTelegram(code), ebn0dB, 134.2e3+1500*s.signed(), 123.7e3+1500*s.signed(), glide).iq[start:], s.rate)
			s.pause(0.003)
		}
	}
	fading := shaped(0, func(tone []complex128, rate float64) {
		for i := range tone {
			tone[i] *= complex(math.Exp(-float64(i)/rate/0.008), 0)
		}
	})
	throughCoil := shaped(0, func(tone []complex128, _ float64) {
		for i := 1; i < len(tone); i++ {
			tone[i] = tone[i-1] + (tone[i]-tone[i-1])*0.3
		}
	})
	wrapping := func(s *scene, code uint64, ebn0dB float64) {
		bits := fdxTelegram(code, 0)
		s.field(0.002).fdx(bits[60:]+bits[:120], ebn0dB, 0.3, 1).pause(0.003)
	}
	for _, c := range []struct {
		name                       string
		add                        trial
		ebn0dB, offsetHz, cornerHz float64
		dc                         complex64
	}{
		{name: "HDX that glides for five cycles", add: shaped(5, func([]complex128, float64) {}), ebn0dB: 16},
		{name: "HDX that fades by 17 dB", add: fading, ebn0dB: 34},
		{name: "HDX through a coil that favours f0", add: throughCoil, ebn0dB: 30},
		{name: "HDX under a DC offset", add: hdxTrial, ebn0dB: 16, offsetHz: 60, dc: 0.01},
		{name: "HDX through a slow DC blocker", add: hdxTrial, ebn0dB: 24, cornerHz: 20},
		{name: "HDX through a fast one", add: hdxTrial, ebn0dB: 24, cornerHz: 300},
		{name: "FDX-B through a DC blocker", add: wrapping, ebn0dB: 20, offsetHz: 15, cornerHz: 100},
		{name: "FDX-B with its carrier all but blocked", add: wrapping, ebn0dB: 20, offsetHz: 15, cornerHz: 2000},
		{name: "FDX-B with a DC offset on its sideband", add: fdxTrial(1), ebn0dB: 16, offsetHz: 4194, dc: 0.01},
		{name: "FDX-B whose step is as large as the carrier", add: fdxTrial(1), ebn0dB: 55.7, offsetHz: 300},
	} {
		s := newScene(96e3, 11)
		ids := s.populate(c.add, c.ebn0dB, 50)
		iq := mapped(s.samples(c.offsetHz), func(v complex64) complex64 { return v + c.dc })
		if c.cornerHz > 0 {
			iq = highPassed(iq, c.cornerHz, s.rate)
		}
		if got := listen(iq, s.rate); len(got.Unique) < len(ids)-1 || got.Strangers(ids) > 0 {
			t.Errorf("%s: read %d, and %d false", c.name, len(got.Unique), got.Strangers(ids))
		}
	}
}
