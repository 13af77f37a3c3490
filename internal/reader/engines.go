package reader

import (
	"fmt"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
	"github.com/rfidd/rfidd/protocols/iso14223"
	"github.com/rfidd/rfidd/protocols/iso18000/mode1"
	"github.com/rfidd/rfidd/protocols/iso18000/mode2"
	"github.com/rfidd/rfidd/protocols/iso18000/typed"
)

// engine is what the pipeline knows of a protocol.
type engine struct {
	method   func(config.Protocol, loop) method
	listener func(sampleRate float64, hooks protocols.Hooks) protocols.Listener
	// dominant says that its commands mute the other tags of its band. One protocol may say so.
	dominant bool
	// unitBytes is the size of the unit in which operations count.
	unitBytes int
}

var engines = map[string]engine{
	gen2.Name:     {method: gen2Method, listener: listener(gen2.NewListener), dominant: true, unitBytes: 2},
	typed.Name:    {method: typeDMethod, listener: listener(typed.NewListener)},
	mode1.Name:    {method: mode1Method, listener: listener(mode1.NewListener), unitBytes: 1},
	mode2.Name:    {method: mode2Method, listener: listener(mode2.NewListener), unitBytes: 1},
	iso14223.Name: {method: animalMethod, listener: listener(iso14223.NewListener), unitBytes: 4},
}

// loop is what has been measured of a radio.
type loop struct {
	sampleRate     float64
	delay          time.Duration
	separateClocks bool
}

// method is a way to interrogate, chosen for one loop.
type method struct {
	name          string // equal names build equal engines
	why           string
	hopeless      bool          // the configuration insists on it, and the radio is too slow for it
	inventoryOnly bool          // though its engine is a protocols.Operator
	overrun       time.Duration // what the loop delay adds to the engine's own
	build         func(protocols.Hooks) (protocols.Interrogator, error)
}

func listener[L protocols.Listener](build func(float64, protocols.Hooks) L) func(float64, protocols.Hooks) protocols.Listener {
	return func(sampleRate float64, hooks protocols.Hooks) protocols.Listener { return build(sampleRate, hooks) }
}

// builder binds an engine's constructor to its settings and its radio.
func builder[S any, I protocols.Interrogator](build func(S, float64, protocols.Hooks) (I, error), s S, l loop) func(protocols.Hooks) (protocols.Interrogator, error) {
	return func(hooks protocols.Hooks) (protocols.Interrogator, error) { return build(s, l.sampleRate, hooks) }
}

func typeDMethod(p config.Protocol, l loop) method {
	return method{name: "plain carrier", why: "the tags talk first", build: builder(typed.NewInterrogator, *p.TypeD, l)}
}

func mode1Method(p config.Protocol, l loop) method {
	return method{name: "arbitration", why: "the tags wait for any radio", build: builder(mode1.NewInterrogator, *p.Mode1, l)}
}

func mode2Method(p config.Protocol, l loop) method {
	m := method{name: "notifications only", inventoryOnly: true, build: builder(mode2.NewInterrogator, *p.Mode2, l)}
	switch {
	case !p.Mode2.TwoCarriers(l.sampleRate):
		m.why = "reading and writing memory needs two carriers, and so 12 MS/s, one clock and a band of 11.65 MHz"
	case l.delay > mode2.MaxLoopDelay:
		m.why = fmt.Sprintf("reading and writing memory needs a loop delay of at most %v", mode2.MaxLoopDelay)
	default:
		m.name, m.inventoryOnly, m.why = "notifications and memory", false, "there are two carriers, and the loop is fast enough"
	}
	return m
}

func animalMethod(p config.Protocol, l loop) method {
	return method{name: "activation cycles", why: "the tags wait for any radio", build: builder(iso14223.NewInterrogator, *p.Animal, l)}
}
