package reader

import (
	"encoding/hex"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

func gen2Method(p config.Protocol, l loop) method {
	return method{name: "ack", build: func(hooks protocols.Hooks) (protocols.Interrogator, error) {
		return gen2.NewInterrogator(p.Gen2.Settings, l.sampleRate, hooks)
	}}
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
