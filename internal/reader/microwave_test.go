package reader

import (
	"math"
	"testing"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/sim/mode2tags"
)

func TestEveryEngineKeepsToTheDwellAtAnyDelay(t *testing.T) {
	for protocol, rate := range map[string]string{"iso18000-64": "2e6", "iso18000-4-mode1": "500e3", "iso18000-4-mode2": "1e6"} {
		for _, latency := range []string{"0s", "100ms"} {
			t.Run(protocol+"/"+latency, func(t *testing.T) {
				if t.Parallel(); testing.Short() {
					t.Skip("it takes seconds")
				}
				spy, opener := spyOn()
				keys := "region: fcc, sample_rate: " + rate + ", sim: {latency: " + latency + ", clock_ppm: 30, tags: [{protocol: " + protocol + ", count: 4}]}"
				if latency == "0s" {
					keys = "region: fcc, sample_rate: " + rate + ", sim: {tags: [{protocol: " + protocol + ", count: 4}]}"
				}
				out := mustRun(t, configure(t, keys), 4, Options{Open: opener})
				visits := spy.visits(0)
				for _, v := range visits {
					if v.end-v.start > 0.4 || v.retuned {
						t.Errorf("a visit is %+v", v)
					}
				}
				if len(visits) < 5 || out.summary.Unique != 4 || spy.level != 0 {
					t.Errorf("%d tags in %d visits; the last sample is %v", out.summary.Unique, len(visits), spy.level)
				}
			})
		}
	}
}

func TestMode2PassesOverABusyChannel(t *testing.T) {
	c := configure(t, "region: etsi, dwell: 100ms, sample_rate: 1e6, protocols: {iso18000-4-mode2: {}}")
	channels := newHoppers(c.Reader, c.Radios[0])[0].order
	busyHz, spy := channels[2], &spy{rate: 1e6}
	mustRun(t, c, 2, Options{Open: func(r config.Radio) (hw.Radio, error) {
		return Simulate(r, SimConfig(r), spy, mode2tags.NewInterferer(SimConfig(r), busyHz, -20)), nil
	}})
	used := map[float64]bool{}
	for _, v := range spy.visits(0) {
		if used[v.hz] = true; v.hz == busyHz || math.Abs(v.hz-2450e6) > 3.5e6 {
			t.Errorf("a visit at %v Hz", v.hz)
		}
	}
	if len(used) < len(channels)-3 { // its neighbours may hear it too
		t.Errorf("%d of %d channels were used", len(used), len(channels))
	}
}
