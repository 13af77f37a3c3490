package config

import (
	"strings"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/animaltags"
	"github.com/rfidd/rfidd/protocols/iso14223"
)

// animalCycle is one activation cycle of ISO 11785: 50 ms of field, and 20 ms for an HDX tag.
const animalCycle = 70 * time.Millisecond

func readAnimal(s section, p *Protocol, _ setting) needs {
	a, before := iso14223.DefaultSettings(), len(s.problems)
	choice(s, "advanced", &a.Advanced, iso14223.AdvancedAuto, iso14223.AdvancedAlways, iso14223.AdvancedOff)
	choice(s, "slots", &a.Slots, 1, 16)
	choice(s, "mode_switch", &a.ModeSwitch, iso14223.BySOF, iso14223.BySwitch)
	s.duration("charge", &a.Charge, 0, forever)
	s.duration("recharge", &a.Recharge, 0, forever)
	s.flag("fixed_cycle", &a.FixedCycle)
	if len(s.problems) == before {
		s.check(a.Validate())
	}
	p.Animal = &a
	return needs{leastRate: iso14223.MinSampleRate, bestRate: iso14223.PreferredSampleRate, checkRate: a.ValidateRate, leastTurn: animalCycle}
}

func readAnimalTags(s section, t tags, into *Sim) {
	g := animaltags.Group{Count: t.count, EbN0dB: t.ebn0dB, ClockError: t.clockError, Arrive: t.arrive, Leave: t.leave}
	if t.count == 0 && s.text("id", &g.ID) {
		g.ID = strings.ReplaceAll(squeeze(g.ID), ".", "") // passports part the digits in many ways
	}
	if !choice(s, "kind", &g.Kind, animaltags.FDXB, animaltags.HDX, animaltags.FDXAdv, animaltags.HDXAdv) && t.count > 1 {
		g.Kind = animaltags.FDXAdv // plain tags would jam each other
	}
	if err := g.Validate(); err != nil {
		key, reason, _ := strings.Cut(err.Error(), ": ")
		s.reject(key, reason)
	}
	into.animal = append(into.animal, g)
}

func animalTags(s *Sim, c sim.Config) sim.Population { return animaltags.New(c, s.animal) }
