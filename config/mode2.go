package config

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/mode2tags"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols/iso18000/mode2"
)

const tagIDBytes = 4

func readMode2(s section, p *Protocol, where setting) needs {
	m, before := mode2.DefaultSettings(), len(s.problems)
	s.integer("carriers", &m.Carriers, 1, 2)
	s.integer("subframes", &m.Subframes, 1, 64)
	s.integer("interrogator_id", &m.InterrogatorID, 0, 1023)
	for _, text := range s.texts("black_list") {
		if id, err := units.Hex(text); err != nil || len(id) != tagIDBytes {
			s.reject("black_list", fmt.Sprintf("must list TagIDs of 8 hexadecimal digits, got %q", text))
		} else {
			m.BlackList = append(m.BlackList, fmt.Sprintf("%X", id))
		}
	}
	s.duration("repeat_time", &m.RepeatTime, 0, forever)
	s.duration("spectrum_check", &m.SpectrumCheck, 0, forever)
	switch edges := microwave.plans[where.region].edges; {
	case where.separateClocks && m.Carriers == 2:
		s.reject("carriers", "a pair of radios cannot keep the timing that the second carrier's commands need; use 1")
	case where.separateClocks:
		m.Carriers = 1
	case edges != hw.Range{}:
		m = m.Within(edges.Min, edges.Max)
	}
	if len(s.problems) == before {
		s.check(m.Validate())
	}
	p.Mode2 = &m

	n := needs{leastRate: m.MinSampleRate(), bestRate: m.PreferredSampleRate(), checkRate: m.ValidateRate}
	if where.simulated { // it has no filters to leave room for
		n.bestRate = min(n.bestRate, mode2.TwoCarrierSampleRate)
	}
	n.channels = func(rate float64, edges hw.Range) ([]float64, error) {
		all, err := m.Channels(rate, edges.Min, edges.Max)
		if !m.TwoCarriers(rate) {
			return all, err
		}
		// The carriers lie 13 channels apart, and no frequency may serve as both.
		const spacing = 13
		var disjoint []float64
		for i, hz := range all {
			if i/spacing%2 == 0 {
				disjoint = append(disjoint, hz)
			}
		}
		return disjoint, err
	}
	return n
}

func readMode2Tags(s section, t tags, into *Sim) {
	g := mode2tags.Group{Count: t.count, EbN0dB: t.ebn0dB, ClockError: t.clockError, Arrive: t.arrive, Leave: t.leave}
	if id := s.hexID(t, func(bytes int) bool { return bytes == tagIDBytes }, "8 hexadecimal digits"); id != nil {
		g.ID = binary.BigEndian.Uint32(id)
	}
	var kind string
	choice(s, "kind", &kind, "read-write", "read-only", "high-speed", "mixed")
	g.Type, _ = mode2tags.ParseType(kind) // these are its own names
	s.hex("data", &g.Data)
	s.duration("repeat_time", &g.Repeat, 20*time.Millisecond, time.Hour)
	into.mode2 = append(into.mode2, g)
}

func mode2Tags(s *Sim, c sim.Config) sim.Population { return mode2tags.New(c, s.mode2) }
