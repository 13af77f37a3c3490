package units

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestHertz(t *testing.T) {
	for text, want := range map[string]float64{
		"2e6": 2e6, "2M": 2e6, "2 MS/s": 2e6, "2Msps": 2e6, "2_000_000": 2e6, "2 000 000": 2e6, "2E+06": 2e6,
		"915.25 MHz": 915.25e6, "915.25mhz": 915.25e6, "134.2k": 134200, "134.2\u00a0kHz": 134200, "2.45GHz": 2.45e9,
		"−20 kHz": -20e3, "0": 0,
	} {
		if got, err := Hertz(text); err != nil || got != want {
			t.Errorf("Hertz(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "fast", "2 MB", "NaN", "inf", "1e999", "1e308G", "0x10", "2,4M"} {
		if got, err := Hertz(text); err == nil {
			t.Errorf("Hertz(%q) = %v, want an error", text, got)
		}
	}
}

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"6.25us": 6250, "6.25 µs": 6250, "6.25μs": 6250, "25US": 25000, "0": 0, "0.0": 0, "1e-3s": time.Millisecond,
		"1m30s": 90 * time.Second, "1h 30m": 90 * time.Minute, "7 days": 168 * time.Hour,
	} {
		if got, err := Duration(text); err != nil || got != want {
			t.Errorf("Duration(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{"25": "needs a unit", "6,25us": "comma", "soon": "length of time", "1e30s": "length of time"} {
		if _, err := Duration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Duration(%q) gives %v, want %q", text, err, want)
		}
	}
}

func TestNumberTakesOnlyItsOwnUnit(t *testing.T) {
	if got, err := Number("-6 dBFS", "db", "dbfs"); err != nil || got != -6 {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := Number("6 dBm", "db"); err == nil {
		t.Error("dBm passed for dB")
	}
}

func TestHex(t *testing.T) {
	for _, text := range []string{"3074AB", "3074ab", "0x3074AB", "30:74:ab", "3074 AB", "30-74-AB"} {
		if got, err := Hex(text); err != nil || fmt.Sprintf("%X", got) != "3074AB" {
			t.Errorf("Hex(%q) = %X, %v", text, got, err)
		}
	}
	for _, text := range []string{"30741", "3O74", "hunter22"} {
		if _, err := Hex(text); err == nil || strings.Contains(err.Error(), text) {
			t.Errorf("Hex(%q) gives %v", text, err)
		}
	}
}

func TestFormat(t *testing.T) {
	if got := FormatHertz(915.25e6) + ", " + FormatHertz(134200) + ", " + FormatRate(2.4e6); got != "915.25 MHz, 134.2 kHz, 2.4 MS/s" {
		t.Error(got)
	}
}
