package reader

import (
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// engine is what the pipeline knows of a protocol.
type engine struct {
	method   func(config.Protocol, loop) method
	listener func(sampleRate float64, hooks protocols.Hooks) protocols.Listener
	simulate func(sim.Config, []config.Tags) sim.Population
}

var engines = map[string]engine{
	gen2.Name: {gen2Method, listener(gen2.NewListener), gen2Tags},
}

// loop is what has been measured of a radio.
type loop struct {
	sampleRate     float64
	delay          time.Duration
	separateClocks bool
}

// method is a way to interrogate, chosen for one loop.
type method struct {
	name     string // equal names build equal engines
	why      string
	hopeless bool          // the configuration insists on it, and the radio is too slow for it
	overrun  time.Duration // what the loop delay adds to the engine's own
	build    func(protocols.Hooks) (protocols.Interrogator, error)
}

func listener[L protocols.Listener](build func(float64, protocols.Hooks) L) func(float64, protocols.Hooks) protocols.Listener {
	return func(sampleRate float64, hooks protocols.Hooks) protocols.Listener { return build(sampleRate, hooks) }
}
