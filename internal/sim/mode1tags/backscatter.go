package mode1tags

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/internal/sim"
)

// antenna is a tag's analogue side.
type antenna struct {
	sim.Antenna
	clockError float64 // as a share of the tolerance
	duty       float64 // how much of a bit time the reflecting state gains
}

const (
	tolerance    = 0.15 // table 9
	maxDutyError = 0.05 // table 2
	// drift is how far the clock swings within one reply. The standard gives no figure.
	drift = 0.01

	returnPreamble = "00" + "00" + "0101010101010101" + "00" + "01" + "10" + "11" + "00" + "01" // table 10
)

// backscatter schedules the reply to a command, and returns when it ends. The tag's bit rate is
// the command's, off by its share of the tolerance, and drifts within that tolerance.
func (p *Population) backscatter(t *tag, data []byte, h heard) (end float64) {
	p.encode(data)
	offBy := t.clockError * tolerance
	now := h.end + 32*h.chip/(1+offBy) - 1.5*h.chip // 5.2.2.9.2
	swing, limit := sim.NewDrift(p.random, drift, len(p.chips)), max(tolerance, math.Abs(offBy))
	bit := 2 * h.chip * p.rate // as commanded, which is what Eb/N0 goes by
	p.reply.Begin(t.Half(p.noisePower, bit), -1, bit*t.duty)
	for _, level := range p.chips {
		p.reply.Set(level, now*p.rate)
		now += h.chip / (1 + max(-limit, min(offBy+swing.Next(), limit)))
	}
	p.reflector.Add(p.reply.End(now * p.rate))
	return now
}

// encode leaves the chips of a whole reply (5.2.2.5) in p.chips.
func (p *Population) encode(data []byte) {
	p.chips = p.chips[:0]
	for _, digit := range returnPreamble {
		p.chips = append(p.chips, 2*int8(digit-'0')-1)
	}
	for _, b := range binary.BigEndian.AppendUint16(slices.Clip(data), ^accumulate(data)) {
		var bits [8]uint8
		for i := range bits {
			bits[i] = b >> (7 - i) & 1
		}
		p.chips = linecode.AppendFM0(p.chips, bits[:])
	}
}
