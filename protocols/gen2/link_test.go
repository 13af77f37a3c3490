package gen2

import (
	"errors"
	"math"
	"testing"

	"github.com/rfidd/rfidd/protocols"
)

func TestToleranceOfTable69(t *testing.T) {
	for dr, rows := range map[DivideRatio]map[float64]float64{
		DR64Over3: {640: 15, 630: 22, 330: 22, 320: 15, 300: 15, 256: 10, 250: 12, 160: 12, 150: 7, 107: 7, 100: 5, 95: 5},
		DR8:       {465: 19, 330: 19, 320: 15, 300: 15, 256: 10, 200: 10, 160: 7, 107: 7, 100: 4, 40: 4},
	} {
		for kHz, percent := range rows {
			if got := dr.Tolerance(kHz * 1e3); math.Abs(100*got-percent) > 1e-9 {
				t.Errorf("DR %.1f at %g kHz: got %g, want %g %%", dr.Value(), kHz, got, percent)
			}
		}
	}
}

func TestBadSettingsAreRefusedByKey(t *testing.T) {
	for _, c := range []struct {
		key   string
		spoil func(*Settings)
	}{
		{"tari", func(s *Settings) { s.Tari = minTari - 1 }},
		{"data1", func(s *Settings) { s.Data1 = math.NaN() }},
		{"blf", func(s *Settings) { s.BLFHz = 39e3 }},
		{"blf", func(s *Settings) { s.BLFHz = 390e3 }},                    // too fast for the Tari
		{"blf", func(s *Settings) { s.Tari, s.BLFHz = minTari, 640e3 }},   // and for the sample rate
		{"tari", func(s *Settings) { s.Tari, s.BLFHz = minTari*5, 40e3 }}, // too long
		{"encoding", func(s *Settings) { s.Encoding = 4 }},
		{"modulation", func(s *Settings) { s.Modulation = 3 }},
		{"session", func(s *Settings) { s.Session = 4 }},
		{"target", func(s *Settings) { s.Target = 3 }},
		{"q", func(s *Settings) { s.Q = 16 }},
	} {
		s := DefaultSettings()
		c.spoil(&s)
		_, err := NewInterrogator(s, 2e6, protocols.Hooks{})
		if e, ok := errors.AsType[*protocols.SettingError](err); !ok || e.Key != c.key {
			t.Errorf("%+v: got %v, want an error about %s", s, err, c.key)
		}
	}
}
