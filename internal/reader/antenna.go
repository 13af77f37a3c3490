package reader

import (
	"slices"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// Antenna is a radio that interrogates Gen2 tags. Its slices must not be changed.
type Antenna struct {
	Radio      string
	Up         bool
	Region     string
	ChannelsHz []float64 // in the order of its hops
	Session, Q int       // as configured
	// Modes begins with the configured link. Then come the profiles that the sample rate and the
	// region allow, and that the loop delay leaves as good a method as that.
	Modes []Mode
}

// Mode is a link that a radio can use.
type Mode struct {
	Profile gen2.Profile // whose name is "" for the configured link
	Method  string       // as the key inventory spells it
}

// Accesses tells whether tags' memory can be reached.
func (m Mode) Accesses() bool { return m.Method == "ack" }

// Antennas lists them in the order of the configuration. Any goroutine may call it.
func (r *Reader) Antennas() (all []Antenna) {
	for _, s := range r.current() {
		if modes := s.modes.Load(); modes != nil {
			n := s.protocolIndex(gen2.Name)
			p := &s.config.Protocols[n]
			all = append(all, Antenna{s.config.Name, s.up.Load(), p.Plan.Region, s.hoppers[n].order, p.Gen2.Session, p.Gen2.Q, *modes})
		}
	}
	return all
}

// listModes notes what the radio can do with a loop, if it is an antenna.
func (s *station) listModes(l loop) {
	if !s.config.InterrogatesGen2() {
		return
	}
	p := s.config.Protocols[s.protocolIndex(gen2.Name)]
	own, _ := chooseGen2(p, l)
	modes := []Mode{{gen2.Profile{Link: own.Link}, own.Inventory}}
	rank := func(g config.Gen2) int { return slices.Index([]string{"ack", "early-ack", "probe"}, g.Inventory) }
	for _, profile := range gen2.Profiles() {
		if profile.Link == own.Link {
			modes[0].Profile.DenseMask = profile.DenseMask
		}
		if other, fits := p.WithLink(profile.Link); fits {
			if g, m := chooseGen2(other, l); m.build != nil && !m.hopeless && rank(g) <= rank(own) {
				modes = append(modes, Mode{profile, g.Inventory})
			}
		}
	}
	s.modes.Store(&modes)
}

// chooseGen2 returns the method of gen2Method, and the settings that it stands for. The method has
// no build if there is no choice at all.
func chooseGen2(p config.Protocol, l loop) (g config.Gen2, m method) {
	for _, g = range p.Gen2.Choices(l.sampleRate) {
		p.Gen2 = &g
		if m = gen2Method(p, l); !m.hopeless {
			break
		}
	}
	return g, m
}
