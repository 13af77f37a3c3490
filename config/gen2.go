package config

import (
	"fmt"
	"strings"
	"time"

	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// Gen2 is the settings of EPC Gen2.
type Gen2 struct {
	gen2.Settings
	// FreeLink says that no key has fixed the link, so that it may be chosen to suit the radio.
	FreeLink bool
	// Inventory is "auto", or the name of the method to use whatever the radio.
	Inventory string
}

func readGen2(s section, p *Protocol, listen bool) needs {
	g := &Gen2{Settings: gen2.DefaultSettings(), Inventory: "auto"}
	p.Gen2 = g
	before := len(s.problems)
	g.FreeLink = !readLink(s, &g.Link)
	choice(s, "modulation", &g.Modulation, gen2.PRASK, gen2.DSBASK, gen2.SSBASK)
	parse(s, "session", &g.Session, func(text string) (int, error) {
		return choose(strings.TrimPrefix(strings.ToLower(text), "s"), []int{0, 1, 2, 3})
	})
	choice(s, "target", &g.Target, gen2.DualTarget, gen2.TargetA, gen2.TargetB)
	s.integer("q", &g.Q, 0, 15)
	choice(s, "inventory", &g.Inventory, "auto", "ack", "early-ack", "probe")
	if len(s.problems) == before {
		s.check(g.Validate())
	}

	if !listen {
		p.settings = fmt.Sprintf("tari %v, data1 %g, %v, blf %s, %v, session %d, target %v, inventory %s",
			g.Tari, g.Data1, g.Modulation, units.FormatHertz(g.BLFHz), g.Encoding, g.Session, g.Target, g.Inventory)
	}
	n := needs{leastRate: g.MinSampleRate(), bestRate: 2e6, checkRate: g.ValidateRate}
	if 1.2*n.leastRate > n.bestRate || listen && g.FreeLink { // another reader may use the fastest link
		n.bestRate = 4e6
	}
	return n
}

// readLink starts from the profile, and fits what is not given to what is. It reports whether
// anything was.
func readLink(s section, link *gen2.Link) (given bool) {
	var names []string
	for _, p := range gen2.Profiles() {
		names = append(names, p.Name)
	}
	var name string
	given = choice(s, "profile", &name, names...)
	for _, p := range gen2.Profiles() {
		if p.Name == name {
			*link = p.Link
		}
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

func readGen2Tags(s section, t *Tags) {
	const mostBits = 496 // the PC's length field, 6.3.2.1.2.2
	s.hexID(t, func(bytes int) bool { return bytes%2 == 0 && 8*bytes <= mostBits }, "a multiple of 4 hexadecimal digits, up to 124")
	choice(s, "kind", &t.Kind, "ask", "psk")
	t.EPCBits = 96
	switch given := s.integer("epc_bits", &t.EPCBits, 0, mostBits); {
	case given && t.Count == 0:
		s.reject("epc_bits", "is for tags with random ids; remove it or the id")
	case t.EPCBits%16 != 0:
		s.reject("epc_bits", fmt.Sprintf("must be a multiple of 16, got %d", t.EPCBits))
	case t.EPCBits < 32 && t.Count > 1<<t.EPCBits/2+1:
		s.reject("count", fmt.Sprintf("%d tags cannot have distinct random EPCs of %d bits", t.Count, t.EPCBits))
	}
}
