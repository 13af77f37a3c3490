package iso14223

import (
	"math"
	"time"
)

// Whatever the radio's rate, the receivers work on one sample for every two cycles of the carrier.
// Such a sample is a tick, and is the unit of all times in this package that name no other.
// Frequencies are in radians a tick, from the centre of the lane.
const (
	tickRate = CarrierHz / 2
	tc       = 0.5 // Tc, a cycle of the carrier
	ms       = tickRate / 1e3
	kHz      = 2 * math.Pi * 1e3 / tickRate
)

// The activation cycle (7 and 9.2).
const (
	activation        = 50 * ms
	longestActivation = 100 * ms
	fullPause         = 20 * ms
	// resetPause ends the advanced mode of both kinds of tag.
	resetPause = fullPause + ms/2
)

// FDX-B and FDX-ADV.
const (
	fdxBit  = 16 // 32 Tc (8.4.1)
	fdxChip = fdxBit / 2

	// firstRequest is when a SOF or SWITCH starts. Table 1 opens the window 312.5 Tc after the
	// field comes on, and closes it at 545 Tc.
	firstRequest = 360 * tc

	fdxSoonestReply, fdxLatestReply = 204 * tc, 213 * tc // TFp1 (10.2.1)
	fdxStop                         = 42 * tc            // TFsc (table 3)
	// fdxRest is more than both the 150 Tc of TFp2 (10.2.2) and the 1.2 ms of 8.3.3.
	fdxRest = 170 * tc

	longestWrite = 20 * ms // 10.1
)

// HDX and HDX-ADV.
const (
	hdxCycles = 16                   // in a bit (table 8)
	hdxShift  = 10.5 * kHz           // from f0 to f1 (9.5.1)
	hdxSpread = 3 * kHz              // the tolerance of each
	hdxBit    = hdxCycles * tc       // a 0 at the nominal f0
	hdxSlow   = hdxBit * 134.2 / 120 // the longest 1

	leastCharge, mostCharge     = 20 * time.Millisecond, 50 * time.Millisecond // table 5
	leastRecharge, mostRecharge = 5 * time.Millisecond, 20 * time.Millisecond
)

// downLink is one of the two pulse-interval codes in which a reader sends. A symbol lasts from one
// falling edge to the next.
type downLink struct {
	name      string
	gap, edge float64    // the width of a pulse, and its rise and fall times
	symbols   [3]float64 // a 0, a 1 and the code violation
	slack     float64    // how far from those a listener accepts a symbol
	sof       []uint8
}

const violation = 2

var (
	// Tables 2 and 3, and 8.3.3.
	fdxLink = &downLink{"FDX-ADV", 8 * tc, 3 * tc, [3]float64{20 * tc, 28 * tc, 36 * tc}, 3.9 * tc, []uint8{0, violation}}
	// Tables 6 and 7, and 9.4.3.
	hdxLink = &downLink{"HDX-ADV", 20 * tc, 7 * tc, [3]float64{43 * tc, 52 * tc, 107 * tc}, 9 * tc, []uint8{1, 0, violation}}

	switchCommand = []uint8{0, 0, 0, 1, 1} // table 1
)

// hdxEOF is how long after its last pulse begins an HDX-ADV request ends with the field. Table 7
// asks for at least 70 Tc.
const hdxEOF = 80 * tc

func ticks(d time.Duration) float64 { return d.Seconds() * tickRate }
