package reader

import (
	"encoding/hex"
	"fmt"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// gen2Method returns the first of the configured choices that the radio is fast enough for, or
// failing that the last.
func gen2Method(p config.Protocol, l loop) (m method) {
	var ruledOut string
	for _, c := range p.Gen2.Choices(l.sampleRate) {
		m = method{name: fmt.Sprintf("%s, %v at %s", c.Inventory, c.Encoding, units.FormatHertz(c.BLFHz))}
		if c.Inventory == "probe" {
			m.why = ruledOut + "probing has no deadline"
			m.build = func(hooks protocols.Hooks) (protocols.Interrogator, error) {
				return gen2.NewProber(c.Settings, l.sampleRate, hooks)
			}
			return m
		}
		m.build = func(hooks protocols.Hooks) (protocols.Interrogator, error) {
			return gen2.NewInterrogator(c.Settings, l.sampleRate, hooks)
		}
		most := c.MaxLoopDelay(l.sampleRate)
		if l.delay <= most {
			m.why = fmt.Sprintf("%sthis meets T2 up to a loop delay of %v", ruledOut, most)
			return m
		}
		ruledOut = fmt.Sprintf("the loop delay is over the %v that is the most for %s; ", most, m.name)
		m.why, m.hopeless, m.overrun = ruledOut+"tags will not wait for their ACK", true, 4*l.delay
	}
	return m
}

func gen2Tags(c sim.Config, all []config.Tags) sim.Population {
	modulations := map[string]gen2tags.Modulation{"ask": gen2tags.ASK, "psk": gen2tags.PSK}
	groups := make([]gen2tags.Group, len(all))
	for i, t := range all {
		epc, _ := hex.DecodeString(t.ID) // the configuration has checked it
		groups[i] = gen2tags.Group{
			EPC: epc, Count: t.Count, EPCBits: t.EPCBits, EbN0dB: t.EbN0dB, Modulation: modulations[t.Kind],
			ClockError: t.ClockError, Arrive: t.Arrive, Leave: t.Leave,
		}
	}
	return gen2tags.New(c, groups)
}
