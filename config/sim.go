package config

import (
	"fmt"
	"strconv"
	"time"
)

// Sim describes a simulated radio, its channel and its tags.
type Sim struct {
	Seed     uint64
	Realtime bool
	Latency  time.Duration // the loop delay
	ClockPPM float64       // how fast the transmitter's sample clock runs against the receiver's
	DropRate float64       // received blocks lost in a second

	CarrierOffsetHz float64
	LeakageDBFS     float64
	NoiseDBFS       float64
	PhaseNoiseDBcHz float64
	ADCBits         int

	Tags []Tags
}

// Tags is some simulated tags that are alike.
type Tags struct {
	Protocol      string
	Count         int    // of tags with random ids; 0 for the one tag with ID
	ID            string // as a read gives it
	EbN0dB        float64
	ClockError    *float64 // as a share of the standard's tolerance; nil draws one for each tag
	Arrive, Leave time.Duration

	// Kind picks among a protocol's sorts of tag. "" draws one for each tag, or takes the usual one.
	Kind    string
	EPCBits int
}

const (
	maxGroups = 20_000
	maxTags   = 1_000_000
)

func readSim(s section) *Sim {
	sim := &Sim{Seed: 1, Realtime: true, LeakageDBFS: -6, NoiseDBFS: -50, PhaseNoiseDBcHz: -100, ADCBits: 12}
	parse(s, "seed", &sim.Seed, func(text string) (uint64, error) {
		seed, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return 0, fmt.Errorf("must be a whole number from 0 up, got %q", text)
		}
		return seed, nil
	})
	s.flag("realtime", &sim.Realtime)
	s.duration("latency", &sim.Latency, 0, time.Second)
	s.number("clock_ppm", &sim.ClockPPM, -200, 200, "ppm")
	s.number("drop_rate", &sim.DropRate, 0, 1000)
	s.hertz("carrier_offset_hz", &sim.CarrierOffsetHz, -1e6, 1e6)
	s.number("leakage_dbfs", &sim.LeakageDBFS, -120, 40, "db", "dbfs")
	s.number("noise_dbfs", &sim.NoiseDBFS, -120, 0, "db", "dbfs")
	s.number("phase_noise_dbc_hz", &sim.PhaseNoiseDBcHz, -200, -40, "dbc/hz")
	s.integer("adc_bits", &sim.ADCBits, 4, 24)

	total := 0
	for _, group := range s.items("tags", maxGroups) {
		t := readTags(group)
		sim.Tags, total = append(sim.Tags, t), total+max(t.Count, 1)
	}
	if total > maxTags {
		s.reject("tags", fmt.Sprintf("has %d tags in all, and the limit is %d", total, maxTags))
	}
	return sim
}

func readTags(s section) Tags {
	t := Tags{Protocol: protocolTable[0].name, EbN0dB: 25}
	choice(s, "protocol", &t.Protocol, ProtocolNames(0)...)
	switch counted := s.integer("count", &t.Count, 1, maxTags); {
	case s.has("id") && t.Count > 1:
		s.reject("count", "is for tags with random ids; remove it or the id")
	case s.has("id"):
		t.Count = 0
	case !counted:
		t.Count = 1
	}
	s.number("ebn0_db", &t.EbN0dB, -20, 80, "db")
	t.ClockError = s.optional("clock_error", -1, 1)
	s.duration("arrive", &t.Arrive, 0, forever)
	if s.duration("leave", &t.Leave, 0, forever) && t.Leave <= t.Arrive {
		s.reject("leave", fmt.Sprintf("must be later than arrive, which is %v, got %v", t.Arrive, t.Leave))
	}
	keysOf(t.Protocol).readTags(s, &t)
	return t
}

// hexID reads the id of a single tag, whose length in bytes fits must pass.
func (s section) hexID(t *Tags, fits func(bytes int) bool, want string) {
	var id []byte
	if t.Count > 0 {
		return
	}
	if !s.hex("id", &id) {
		s.reject("id", "has no value; it must have "+want)
	} else if t.ID = fmt.Sprintf("%X", id); !fits(len(id)) {
		s.reject("id", fmt.Sprintf("must have %s, got %d", want, len(t.ID)))
	}
}
