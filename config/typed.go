package config

import (
	"fmt"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/typedtags"
	"github.com/rfidd/rfidd/protocols/iso18000/typed"
)

func readTypeD(s section, p *Protocol, _ setting) needs {
	d := typed.DefaultSettings()
	if s.duration("max_hold_off", &d.MaxHoldOff, 0, forever) {
		s.check(d.Validate())
	}
	p.TypeD = &d
	return needs{leastRate: d.MinSampleRate(), bestRate: 2 * d.MinSampleRate(), checkRate: d.ValidateRate, leastTurn: d.MinTurn()}
}

func readTypeDTags(s section, t tags, into *Sim) {
	g := typedtags.Group{Count: t.count, EbN0dB: t.ebn0dB, ClockError: t.clockError, Arrive: t.arrive, Leave: t.leave}
	g.ID = s.hexID(t, func(bytes int) bool { return bytes > 0 }, "the hexadecimal digits of a TID")
	var encoding, format string
	choice(s, "encoding", &encoding, "ppe", "miller2", "miller2-linked")
	choice(s, "format", &format, "tid-u", "e0", "e2", "e3")
	g.Encoding, _ = typedtags.ParseEncoding(encoding) // these are its own names
	g.Format, _ = typedtags.ParseFormat(format)
	s.hex("data", &g.Data)
	s.hex("uii", &g.UII)
	s.hex("item", &g.Item)
	s.hex("sensor", &g.Sensor)
	s.octet("afi", &g.AFI)
	s.octet("dsfid", &g.DSFID)
	s.duration("max_hold_off", &g.MaxHoldOff, 30*time.Millisecond, time.Minute)
	if t.count > 0 || g.ID != nil {
		s.check(g.Validate())
	}
	into.typeD = append(into.typeD, g)
}

func typeDTags(s *Sim, c sim.Config) sim.Population { return typedtags.New(c, s.typeD) }

// octet reads one byte in hexadecimal.
func (s section) octet(key string, into *byte) {
	var bytes []byte
	if !s.hex(key, &bytes) {
		return
	}
	if len(bytes) != 1 {
		s.reject(key, fmt.Sprintf("must have 2 hexadecimal digits, got %d", 2*len(bytes)))
		return
	}
	*into = bytes[0]
}
