package iso14223

import (
	"math"

	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/protocols"
)

// transmitter switches the field and cuts requests into it (8.3 and 9.4). An edge is dated where it
// is half way. Each method sends at the time asked for or, if that has passed, as soon as it can,
// and returns the time that came of it.
//
//	FDX-ADV  ‾‾‾\_/‾‾\_/‾‾‾‾‾\_/‾‾\_/‾‾‾‾\_/‾‾‾‾‾‾‾‾‾‾      HDX-ADV ends with  \__/‾‾‾‾‾\________
//	              0  violation  0     1    EOF                                   EOF     response
type transmitter struct {
	lane    *lane
	keyer   modem.Keyer
	notches map[*downLink]*modem.Notch
	symbols []uint8
}

// rampTicks gives the fall and rise times of table 6 when the field is switched.
const rampTicks = 12 * tc

func newTransmitter(l *lane) *transmitter {
	t := &transmitter{lane: l, notches: map[*downLink]*modem.Notch{}}
	for _, link := range [...]*downLink{fdxLink, hdxLink} {
		t.notches[link] = modem.DSB(link.gap*l.ratio, link.edge*l.ratio, 1)
	}
	return t
}

// send queues a burst whose edge comes lead samples after its start.
func (t *transmitter) send(air protocols.Air, at float64, burst []complex64, lead float64) float64 {
	start := air.Earliest()
	if want := math.Ceil(t.lane.toSample(at) - lead); want > float64(start) {
		start = int64(want)
	}
	air.Transmit(start, burst)
	return t.lane.toTick(float64(start) + lead)
}

func (t *transmitter) on(air protocols.Air, at float64) float64 {
	n := int(rampTicks * t.lane.ratio)
	return t.send(air, at, t.keyer.RampUp(n), float64(n-1)/2)
}

func (t *transmitter) off(air protocols.Air, at float64) float64 {
	n := int(rampTicks * t.lane.ratio)
	return t.send(air, at, t.keyer.RampDown(n), float64(n-1)/2)
}

// pulses sends a pulse, and another at the end of each symbol. It returns the last falling edge.
func (t *transmitter) pulses(air protocols.Air, at float64, link *downLink, symbols []uint8) float64 {
	notch, ratio := t.notches[link], t.lane.ratio
	var length float64
	t.keyer.Begin()
	t.keyer.Cut(notch, notch.Lead()+link.gap*ratio)
	for _, symbol := range symbols {
		length += link.symbols[symbol]
		t.keyer.Cut(notch, notch.Lead()+(length+link.gap)*ratio)
	}
	return t.send(air, at, t.keyer.Burst(), notch.Lead()) + length
}

// request sends a SOF, a request, and the pulse of its EOF.
func (t *transmitter) request(air protocols.Air, at float64, link *downLink, r *request) float64 {
	bits := r.encode()
	t.symbols = append(t.symbols[:0], link.sof...)
	for i := range bits.Len() {
		t.symbols = append(t.symbols, bits.Bit(i))
	}
	return t.pulses(air, at, link, t.symbols)
}
