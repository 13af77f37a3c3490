package config

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// Gen2 is the settings of EPC Gen2.
type Gen2 struct {
	gen2.Settings
	// Inventory is "auto", or the method to use whatever the radio: "ack", "early-ack" or "probe".
	Inventory string

	// No key has fixed these, so they may be chosen to suit the radio.
	freeLink, freeModulation bool
}

const autoMethod, ackMethod, earlyMethod, probeMethod = "auto", "ack", "early-ack", "probe"

// gen2Choices is the methods from the best to the most patient, each with the profiles that suit it.
var gen2Choices = []struct {
	method   string
	profiles []string
}{
	{ackMethod, []string{"dense", "slow-radio"}},
	{earlyMethod, []string{"slow-radio"}},
	{probeMethod, []string{"fast", "slow-radio"}},
}

// Choices lists the methods and links that the settings leave open at a sample rate, the best first.
func (g *Gen2) Choices(sampleRate float64) (choices []Gen2) {
	for _, row := range gen2Choices {
		for i, name := range row.profiles {
			c := Gen2{Settings: g.Settings, Inventory: row.method}
			if c.EarlyACK = row.method == earlyMethod; g.freeLink {
				if c.Link = gen2Profile(name); !g.freeModulation {
					c.Modulation = g.Modulation
				}
			}
			wanted := g.Inventory == row.method || g.Inventory == autoMethod
			if wanted && (g.freeLink || i == 0) && c.validate() == nil && c.ValidateRate(sampleRate) == nil {
				choices = append(choices, c)
			}
		}
	}
	return choices
}

func (g *Gen2) validate() error {
	if g.Inventory == probeMethod {
		return g.ValidateProbe()
	}
	return g.Validate()
}

func gen2Profile(name string) gen2.Link {
	profiles := gen2.Profiles()
	return profiles[slices.IndexFunc(profiles, func(p gen2.Profile) bool { return p.Name == name })].Link
}

func readGen2(s section, p *Protocol, where setting) needs {
	g := &Gen2{Settings: gen2.DefaultSettings(), Inventory: autoMethod}
	p.Gen2 = g
	before := len(s.problems)
	if choice(s, "inventory", &g.Inventory, autoMethod, ackMethod, earlyMethod, probeMethod); g.Inventory == earlyMethod {
		g.Link, g.EarlyACK = gen2Profile("slow-radio"), true
	}
	g.freeLink = !readLink(s, &g.Link)
	g.freeModulation = !choice(s, "modulation", &g.Modulation, gen2.PRASK, gen2.DSBASK, gen2.SSBASK)
	parse(s, "session", &g.Session, func(text string) (int, error) {
		return choose(strings.TrimPrefix(strings.ToLower(text), "s"), []int{0, 1, 2, 3})
	})
	choice(s, "target", &g.Target, gen2.DualTarget, gen2.TargetA, gen2.TargetB)
	s.integer("q", &g.Q, 0, 15)
	readGen2Filters(s, &g.Settings)
	readGen2Spans(s, &g.Settings)
	if len(s.problems) == before {
		s.check(g.validate())
	}

	link, slowest := "a link to suit the radio", gen2Profile("slow-radio")
	if !g.freeLink {
		link, slowest = fmt.Sprintf("tari %v, data1 %g, %v, blf %s, %v", g.Tari, g.Data1, g.Modulation, units.FormatHertz(g.BLFHz), g.Encoding), g.Link
	}
	if !where.listen {
		p.settings = fmt.Sprintf("%s, session %d, target %v, inventory %s", link, g.Session, g.Target, g.Inventory)
		if len(g.Filters) > 0 {
			p.settings += fmt.Sprintf(", filters %d, sel %v", len(g.Filters), g.Sel)
		}
		for _, span := range g.Reads {
			p.settings += ", read " + span.Bank.String()
		}
	}
	n := needs{leastRate: slowest.MinSampleRate(), bestRate: 2e6, checkRate: slowest.ValidateRate, checkWidth: g.checkWidth}
	if 1.2*n.leastRate > n.bestRate || where.listen && g.freeLink { // another reader may use the fastest link
		n.bestRate = 4e6
	}
	return n
}

// checkWidth holds the link to the channel that 6.3.1.2.11 gives a dense interrogator. Every link
// of gen2Choices fits every region.
func (g *Gen2) checkWidth(widthHz float64) error {
	if least := time.Duration(math.Round(2.5e9 / widthHz)); g.Tari < least {
		return &protocols.SettingError{Key: "tari", Reason: fmt.Sprintf(
			"%v makes commands too wide for this region's channels of %s; use %v or more, as a slower profile does", g.Tari, units.FormatHertz(widthHz), least)}
	}
	return nil
}

// readLink starts from the profile, and fits what is not given to what is. It reports whether
// anything was.
func readLink(s section, link *gen2.Link) (given bool) {
	var names []string
	for _, p := range gen2.Profiles() {
		names = append(names, p.Name)
	}
	var name string
	if given = choice(s, "profile", &name, names...); given {
		*link = gen2Profile(name)
	}

	const us = time.Microsecond
	taris := []time.Duration{link.Tari, 25 * us, 20 * us, 25 * us / 2, 10 * us, 25 * us / 4}
	data1s, blfs := []float64{link.Data1, 2, 1.5}, []float64{link.BLFHz, 160e3, 320e3}
	if s.duration("tari", &link.Tari, 25*us/4, 25*us) {
		taris, given = []time.Duration{link.Tari}, true
	}
	if s.number("data1", &link.Data1, 1.5, 2, "tari") {
		data1s, given = []float64{link.Data1}, true
	}
	if s.hertz("blf", &link.BLFHz, 40e3, 640e3) {
		blfs, given = []float64{link.BLFHz}, true
	}
	given = choice(s, "encoding", &link.Encoding, gen2.FM0, gen2.Miller2, gen2.Miller4, gen2.Miller8) || given
	given = s.flag("pilot", &link.Pilot) || given

	try := *link
	for _, try.BLFHz = range blfs {
		for _, try.Tari = range taris {
			for _, try.Data1 = range data1s {
				if try.Validate() == nil {
					*link = try
					return given
				}
			}
		}
	}
	return given
}

func readGen2Tags(s section, t tags, into *Sim) {
	const mostBits = 496 // the PC's length field, 6.3.2.1.2.2
	g := gen2tags.Group{Count: t.count, EPCBits: 96, EbN0dB: t.ebn0dB, ClockError: t.clockError, Arrive: t.arrive, Leave: t.leave}
	g.EPC = s.hexID(t, func(bytes int) bool { return bytes%2 == 0 && 8*bytes <= mostBits }, "a multiple of 4 hexadecimal digits, up to 124")
	var modulation string
	choice(s, "modulation", &modulation, "ask", "psk")
	g.Modulation = map[string]gen2tags.Modulation{"ask": gen2tags.ASK, "psk": gen2tags.PSK}[modulation]
	switch given := s.integer("epc_bits", &g.EPCBits, 0, mostBits); {
	case given && g.Count == 0:
		s.reject("epc_bits", "is for tags with random ids; remove it or the id")
	case g.EPCBits%16 != 0:
		s.reject("epc_bits", fmt.Sprintf("must be a multiple of 16, got %d", g.EPCBits))
	case g.EPCBits < 32 && g.Count > 1<<g.EPCBits/2+1:
		s.reject("count", fmt.Sprintf("%d tags cannot have distinct random EPCs of %d bits", g.Count, g.EPCBits))
	}
	readGen2Memory(s, &g)
	into.gen2 = append(into.gen2, g)
}

func gen2Tags(s *Sim, c sim.Config) sim.Population { return gen2tags.New(c, s.gen2) }
