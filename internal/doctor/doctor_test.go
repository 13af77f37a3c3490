package doctor

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/reader"
)

// examine tries one radio, and returns the findings by their checks.
func examine(t *testing.T, keys string, open func(config.Radio) (hw.Radio, error)) map[string]Finding {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte("radios: [{"+keys+"}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	found := map[string]Finding{}
	for _, f := range Examine(t.Context(), c, 0, 500*time.Millisecond, open) {
		found[f.Check] = f
	}
	return found
}

func withGain(r config.Radio) (hw.Radio, error) {
	c := reader.SimConfig(r)
	c.RxGains = hw.Range{Max: 60}
	return reader.Simulate(r, c), nil
}

func TestAHealthyRadioIsMeasuredTruly(t *testing.T) {
	found := examine(t, "sim: {realtime: false, latency: 20us, carrier_offset_hz: 20k, leakage_dbfs: -9, noise_dbfs: -47, tags: [{count: 4}]}", reader.Open)
	for _, f := range found {
		if f.Verdict != Good {
			t.Errorf("%+v", f)
		}
	}
	for check, want := range map[string]float64{"leakage": -9, "noise floor": -47, "gen2 tags": 4} {
		if got, err := strconv.ParseFloat(strings.Fields(found[check].Text)[0], 64); err != nil || math.Abs(got-want) > 1 {
			t.Errorf("%s: %q, want %v", check, found[check].Text, want)
		}
	}
	if got := found["loop delay"].Text; got != "20µs" {
		t.Errorf("loop delay: %q", got)
	}
}

func TestTheNoiseFloorIsTheSameHoweverBusyTheAir(t *testing.T) {
	for _, profile := range []string{"slow-radio", "dense", "fastest"} {
		for seed, tags := range []string{"", "{count: 1}", "{count: 4}", "{count: 200}", "{count: 20, ebn0_db: 35}"} {
			text := examine(t, fmt.Sprintf("protocols: {gen2: {profile: %s}}, sim: {realtime: false, seed: %d, carrier_offset_hz: 20k, "+
				"noise_dbfs: -47, tags: [%s]}", profile, seed+1, tags), reader.Open)["noise floor"].Text
			if got, err := strconv.ParseFloat(strings.Fields(text)[0], 64); err != nil || math.Abs(got+47) > 1 {
				t.Errorf("%s with [%s]: %s", profile, tags, text)
			}
		}
	}
}

func TestEachTroubleIsNamedWithItsCure(t *testing.T) {
	const sim = "sim: {realtime: false, "
	for _, c := range []struct {
		keys, check string
		verdict     Verdict
		words       string
	}{
		{sim + "}", "gen2 tags", Warning, "no tag answers"},
		{sim + "tags: [{count: 1, ebn0_db: 10.5}]}", "gen2 tags", Warning, "nearer"},
		{sim + "leakage_dbfs: -110}", "streaming", Failure, "did not hear the transmitter"},
		{sim + "leakage_dbfs: 2}", "clipping", Failure, "attenuator"},
		{sim + "drop_rate: 40}", "streaming", Warning, "not keeping up"},
		{"rx_gain: 0, " + sim + "leakage_dbfs: -30, noise_dbfs: -70}", "leakage", Warning, "Raise rx_gain by 24 dB"},
		{sim + "leakage_dbfs: -30, noise_dbfs: -70}", "leakage", Good, "at an rx_gain of 23 dB"},
	} {
		if f := examine(t, c.keys, withGain)[c.check]; f.Verdict != c.verdict || !strings.Contains(f.Text+" "+f.Advice, c.words) {
			t.Errorf("%s: %+v", c.keys, f)
		}
	}
}

func TestWhatStopsARadioFromOpening(t *testing.T) {
	absent := func(config.Radio) (hw.Radio, error) { return nil, errors.New("this user may not open it") }
	if f := examine(t, "", absent)["device"]; f.Verdict != Failure || f.Text != "this user may not open it" {
		t.Errorf("%+v", f)
	}
	found := examine(t, "driver: rtlsdr, library: "+filepath.Join(t.TempDir(), "none.so"), reader.Open)
	if f := found["library"]; len(found) != 1 || f.Verdict != Failure || !strings.Contains(f.Text, "Debian package librtlsdr0") {
		t.Errorf("%+v", found)
	}
}
