package config

import (
	"fmt"
	"strconv"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/animaltags"
	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/internal/sim/mode1tags"
	"github.com/rfidd/rfidd/internal/sim/mode2tags"
	"github.com/rfidd/rfidd/internal/sim/typedtags"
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

	counts map[string]int // of the tags, by protocol
	gen2   []gen2tags.Group
	typeD  []typedtags.Group
	mode1  []mode1tags.Group
	mode2  []mode2tags.Group
	animal []animaltags.Group
}

// tags is the keys that the simulated tags of every protocol have.
type tags struct {
	count         int // of tags with random ids; 0 for one tag with an id
	ebn0dB        float64
	clockError    *float64
	arrive, leave time.Duration
}

// Populate returns a protocol's tags in the channel c, or nil if there are none. It serves rfidd's
// own simulator, whose types no other program can name.
func (s *Sim) Populate(protocol string, c sim.Config) sim.Population {
	if s.counts[protocol] == 0 {
		return nil
	}
	return keysOf(protocol).populate(s, c)
}

func (s *Sim) total() (tags int) {
	for _, count := range s.counts {
		tags += count
	}
	return tags
}

const (
	maxGroups = 20_000
	maxTags   = 1_000_000
)

func readSim(s section) *Sim {
	c := &Sim{Seed: 1, Realtime: true, LeakageDBFS: -6, NoiseDBFS: -50, PhaseNoiseDBcHz: -100, ADCBits: 12, counts: map[string]int{}}
	parse(s, "seed", &c.Seed, func(text string) (uint64, error) {
		seed, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return 0, fmt.Errorf("must be a whole number from 0 up, got %q", text)
		}
		return seed, nil
	})
	s.flag("realtime", &c.Realtime)
	s.duration("latency", &c.Latency, 0, time.Second)
	s.number("clock_ppm", &c.ClockPPM, -200, 200, "ppm")
	s.number("drop_rate", &c.DropRate, 0, 1000)
	s.hertz("carrier_offset_hz", &c.CarrierOffsetHz, -1e6, 1e6)
	s.number("leakage_dbfs", &c.LeakageDBFS, -120, 40, "db", "dbfs")
	s.number("noise_dbfs", &c.NoiseDBFS, -120, 0, "db", "dbfs")
	s.number("phase_noise_dbc_hz", &c.PhaseNoiseDBcHz, -200, -40, "dbc/hz")
	s.integer("adc_bits", &c.ADCBits, 4, 24)

	for _, group := range s.items("tags", maxGroups) {
		readTags(group, c)
	}
	if c.total() > maxTags {
		s.reject("tags", fmt.Sprintf("has %d tags in all, and the limit is %d", c.total(), maxTags))
	}
	return c
}

func readTags(s section, into *Sim) {
	protocol, t := protocolTable[0].name, tags{count: 1, ebn0dB: 25}
	choice(s, "protocol", &protocol, ProtocolNames(0)...)
	switch s.integer("count", &t.count, 1, maxTags); {
	case s.has("id") && t.count > 1:
		s.reject("count", "is for tags with random ids; remove it or the id")
	case s.has("id"):
		t.count = 0
	}
	s.number("ebn0_db", &t.ebn0dB, -20, 80, "db")
	t.clockError = s.optional("clock_error", -1, 1)
	s.duration("arrive", &t.arrive, 0, forever)
	if s.duration("leave", &t.leave, 0, forever) && t.leave <= t.arrive {
		s.reject("leave", fmt.Sprintf("must be later than arrive, which is %v, got %v", t.arrive, t.leave))
	}
	into.counts[protocol] += max(t.count, 1)
	keysOf(protocol).readTags(s, t, into)
}

// hexID returns the id of a single tag, if it has one whose length in bytes fits.
func (s section) hexID(t tags, fits func(bytes int) bool, want string) (id []byte) {
	switch {
	case t.count > 0:
	case !s.hex("id", &id):
		s.reject("id", "has no value; it must have "+want)
	case !fits(len(id)):
		s.reject("id", fmt.Sprintf("must have %s, got %d", want, 2*len(id)))
	default:
		return id
	}
	return nil
}
