package config

import (
	"encoding/binary"
	"fmt"

	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/mode1tags"
	"github.com/rfidd/rfidd/protocols/iso18000/mode1"
)

func readMode1(s section, p *Protocol, _ setting) needs {
	m, before := mode1.DefaultSettings(), len(s.problems)
	s.hertz("bit_rate", &m.BitRate, 30e3, 40e3)
	choice(s, "inventory", &m.Inventory, mode1.Auto, mode1.Tree, mode1.Pipelined)
	s.integer("data_address", &m.DataAddress, 0, 255)
	for _, keys := range s.items("filters", 8) {
		f := mode1.Filter{Compare: mode1.Equal}
		choice(keys, "compare", &f.Compare, mode1.Equal, mode1.NotEqual, mode1.GreaterThan, mode1.LessThan)
		keys.integer("address", &f.Address, 0, 255)
		keys.hex("data", &f.Data)
		keys.flag("flags", &f.Flags)
		keys.octet("mask", &f.Mask)
		keys.flag("unselect", &f.Unselect)
		m.Filters = append(m.Filters, f)
	}
	if len(s.problems) == before {
		s.check(m.Validate())
	}
	p.Mode1 = &m
	return needs{leastRate: mode1.MinSampleRate, bestRate: mode1.PreferredSampleRate, checkRate: m.ValidateRate}
}

func readMode1Tags(s section, t tags, into *Sim) {
	const uidBytes, memoryBytes = 8, 256
	g := mode1tags.Group{Count: t.count, EbN0dB: t.ebn0dB, ClockError: t.clockError, Arrive: t.arrive, Leave: t.leave}
	if id := s.hexID(t, func(bytes int) bool { return bytes == uidBytes }, "16 hexadecimal digits"); id != nil {
		g.UID = binary.BigEndian.Uint64(id)
	}
	var format string
	choice(s, "format", &format, "iso", "ansi")
	if g.ANSI = format == "ansi"; s.hex("data", &g.Memory) && len(g.Memory) > memoryBytes-uidBytes {
		s.reject("data", fmt.Sprintf("must have at most %d bytes, got %d", memoryBytes-uidBytes, len(g.Memory)))
	}
	into.mode1 = append(into.mode1, g)
}

func mode1Tags(s *Sim, c sim.Config) sim.Population { return mode1tags.New(c, s.mode1) }
