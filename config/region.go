package config

import (
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/protocols/iso14223"
)

// Plan says where a radio may transmit, and for how long. It visits the channels in a shuffled
// order that repeats, so that all are used equally.
type Plan struct {
	Region     string
	ChannelsHz []float64     // to tune to
	WidthHz    float64       // of each; 0 if there is no limit
	Dwell      time.Duration // the longest that one visit's carrier may last; 0 if there is no limit
	Pause      time.Duration // the least silence between two visits
	Period     time.Duration // the least time from the start of one visit to that of the next

	edges hw.Range // of the band, where a protocol has channels of its own
}

// band is a stretch of spectrum that some protocols live in.
type band struct {
	hw.Range
	centreHz float64         // where a simulated radio sits
	plans    map[string]Plan // by region; nil if the band has one frequency everywhere
}

// The regions. The first five have plans of their own.
const (
	fcc, etsiLower, etsiUpper, china, japan = "fcc", "etsi-lower", "etsi-upper", "china", "japan"
	custom, fixed                           = "custom", "fixed"
)

var regions = []string{fcc, etsiLower, etsiUpper, china, japan, custom, fixed}

// fccDwell is 47 CFR 15.247's limit, which holds for each channel in any 20 s. With 50 channels
// that is met only if a visit also takes no less than this, so it is the period too.
const fccDwell = 400 * time.Millisecond

// docs/regions.md gives the source of each value, and says which are rfidd's own choice.
var uhf = &band{
	Range: hw.Range{Min: 840e6, Max: 960e6}, centreHz: 915.25e6,
	plans: map[string]Plan{
		fcc:       {ChannelsHz: raster(902.75e6, 500e3, 50), WidthHz: 500e3, Dwell: fccDwell, Period: fccDwell},
		etsiLower: {ChannelsHz: raster(865.7e6, 600e3, 4), WidthHz: 200e3, Dwell: 4 * time.Second, Pause: 100 * time.Millisecond},
		etsiUpper: {ChannelsHz: raster(916.3e6, 1.2e6, 3), WidthHz: 400e3, Dwell: 4 * time.Second},
		china:     {ChannelsHz: raster(920.625e6, 250e3, 16), WidthHz: 250e3, Dwell: 2 * time.Second},
		japan:     {ChannelsHz: raster(916.8e6, 1.2e6, 4), WidthHz: 200e3, Dwell: 4 * time.Second, Pause: 50 * time.Millisecond},
	},
}

// The channels are mode 1's. Those for the US are its table 1's example.
var microwave = &band{
	Range: hw.Range{Min: 2400e6, Max: 2483.5e6}, centreHz: 2450e6,
	plans: map[string]Plan{
		fcc: {
			ChannelsHz: raster(2422.5e6, 500e3, 79), WidthHz: 500e3, Dwell: fccDwell, Period: fccDwell,
			edges: hw.Range{Min: 2400e6, Max: 2483.5e6},
		},
		etsiLower: europeanMicrowave, etsiUpper: europeanMicrowave,
	},
}

var europeanMicrowave = Plan{
	ChannelsHz: raster(2446.5e6, 500e3, 15), WidthHz: 500e3, Dwell: 4 * time.Second, edges: hw.Range{Min: 2446e6, Max: 2454e6},
}

var lowFrequency = &band{Range: hw.Range{Min: 119e3, Max: 140e3}, centreHz: iso14223.CarrierHz}

func raster(firstHz, stepHz float64, count int) []float64 {
	channels := make([]float64, count)
	for i := range channels {
		channels[i] = firstHz + float64(i)*stepHz
	}
	return channels
}
