package units

import (
	"bytes"
	"fmt"
	"math"
	"testing"
)

func FuzzValues(f *testing.F) {
	for _, text := range []string{"2 MS/s", "915.25MHz", "6.25 µs", "1h30m", "7d", "0xCA:FE", "-3 dB", "1e400"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if v, err := Number(text, "db"); err == nil && (math.IsNaN(v) || math.IsInf(v, 0)) {
			t.Errorf("the number %v", v)
		}
		if hz, err := Hertz(text); err == nil && (math.IsNaN(hz) || math.IsInf(hz, 0)) {
			t.Errorf("the frequency %v", hz)
		}
		if d, err := Duration(text); err == nil {
			if again, err := Duration(d.String()); err != nil || again != d {
				t.Errorf("%v comes back as %v, %v", d, again, err)
			}
		}
		if data, err := Hex(text); err == nil {
			if again, err := Hex(fmt.Sprintf("%X", data)); err != nil || !bytes.Equal(again, data) {
				t.Errorf("%X comes back as %X, %v", data, again, err)
			}
		}
	})
}
