package gen2

import (
	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/protocols"
)

// transmitter turns commands into IQ (6.3.1.2.3 and 6.3.1.2.8). Each symbol ends in a low pulse,
// and only a Query has the TRcal:
//
//	‾‾‾\__________/‾‾\_/‾‾‾‾‾‾‾‾\_/‾‾‾‾‾‾‾‾‾‾‾‾\_/‾‾\_/‾‾‾‾‾\_/‾‾‾
//	    delimiter  data-0  RTcal       TRcal        0      1
type transmitter struct {
	keyer                      modem.Keyer
	delimiter, pulse           *modem.Notch
	pie                        linecode.PIE
	delimiterWidth, pulseWidth float64
	trcal                      float64
	ramp                       int
	end                        float64 // the time in the burst of its last rising edge
}

const delimiterSeconds = 12.5e-6 // figure 6.4

// The envelope is ours to choose within tables 6.5 to 6.7. Slow edges narrow the spectrum, and
// these are about the slowest with which the carrier recovers to within 5 % between two data-0s.
const (
	askDepth               = 0.9
	askWidth, askRise      = 0.45, 0.28 // in Tari
	nullWidth, nullRise    = 0.30, 0.31 // in Tari
	leastWidthSeconds      = 2.1e-6
	sidebandSpan           = 1.0 // in Tari; it must have died away before T1
	rampSeconds            = 200e-6
	settleSeconds          = 1500e-6 // Ts, table 6.6
	leastPoweredOffSeconds = 1e-3    // 6.3.1.2.7
)

func newTransmitter(link Link, sampleRate float64) *transmitter {
	tari := link.Tari.Seconds() * sampleRate
	dr, _ := link.divideRatio()
	t := &transmitter{
		pie:            linecode.PIE{Zero: tari, One: link.Data1 * tari},
		delimiterWidth: delimiterSeconds * sampleRate,
		trcal:          dr.Value() / link.BLFHz * sampleRate,
		ramp:           int(rampSeconds * sampleRate),
	}
	width, notch := askWidth*tari, func(width float64) *modem.Notch { return modem.DSB(width, askRise*tari, askDepth) }
	switch link.Modulation {
	case PRASK:
		width = max(nullWidth*tari, leastWidthSeconds*sampleRate)
		notch = func(width float64) *modem.Notch { return modem.PhaseReversal(width, nullRise*tari) }
	case SSBASK:
		notch = func(width float64) *modem.Notch { return modem.SSB(width, askRise*tari, askDepth, sidebandSpan*tari) }
	case DSBASK:
	}
	t.pulseWidth, t.pulse, t.delimiter = width, notch(width), notch(t.delimiterWidth)
	t.keyer.Hold(int(t.lead() + t.delimiterWidth + t.trcal + 64*t.pie.One)) // room for an inventory's commands
	return t
}

// lead is the time from a burst's first sample to its first falling edge.
func (t *transmitter) lead() float64 { return t.delimiter.Lead() }

func (t *transmitter) rtcal() float64 { return t.pie.Zero + t.pie.One }

// modulate returns the burst for a command, which is valid until the next call.
func (t *transmitter) modulate(kind *commandKind, bits protocols.Bits) []complex64 {
	t.keyer.Begin()
	t.end = t.lead() + t.delimiterWidth
	t.keyer.Cut(t.delimiter, t.end)
	t.symbol(t.pie.Zero)
	t.symbol(t.rtcal())
	if kind == query {
		t.symbol(t.trcal)
	}
	for i := range bits.Len() {
		t.add(bits.Bit(i))
	}
	return t.keyer.Burst()
}

// add returns the burst with one more bit.
func (t *transmitter) add(bit uint8) []complex64 {
	t.symbol(t.pie.Length(bit))
	return t.keyer.Burst()
}

func (t *transmitter) symbol(length float64) {
	t.end += length
	t.keyer.Cut(t.pulse, t.end)
}

// settled is how many of the burst's samples no further bit can change.
func (t *transmitter) settled() int {
	return min(int(t.end+t.pie.Zero-t.pulseWidth-t.pulse.Lead()), len(t.keyer.Burst()))
}
