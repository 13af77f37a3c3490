package gen2tags

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// antenna is a tag's analogue side.
type antenna struct {
	ebn0       float64
	phase      float64
	clockError float64 // as a share of the tolerance
	duty       float64 // how much of a link period the high state gains
	psk        bool
}

// maxDutyError is the 45 to 55 % of 6.3.1.3.2.
const maxDutyError = 0.05

// backscatter schedules a reply to the command that ended at a time in seconds. T1 falls anywhere
// within table 6.13. The clock is off by the tag's share of table 6.9's tolerance, and on top of
// that swings along up to half a cosine whose peaks are the table's ±2.5 %.
func (p *Population) backscatter(t *tag, bits protocols.Bits, after float64) {
	l := t.link
	l.pilot = l.pilot || t.extended
	p.chips = l.encode(p.chips[:0], bits)
	tolerance := l.dr.Tolerance(1 / l.period)
	now := (after + max(l.rtcal, 10*l.period)*(1+tolerance*p.signed()) + 2e-6*p.signed()) * p.rate
	now = max(now, (after+t.busy)*p.rate)

	chip := l.period * p.rate / 2 / (1 + t.clockError*tolerance)
	drift := cmplx.Rect(gen2.Drift, math.Pi*p.signed())
	turn := cmplx.Rect(1, math.Pi*p.random.Float64()/float64(len(p.chips)))

	// Eb/N0 = |Δ/2|² × samples in a bit ÷ the variance of a sample, at the commanded bit rate.
	half := complex64(cmplx.Rect(math.Sqrt(t.ebn0*p.noisePower/(l.period*p.rate*float64(l.encoding.Cycles()))), t.phase))
	var rest int8 = -1
	if t.psk {
		rest = 0
	}
	p.steps = p.steps[:0]
	level := rest
	for _, next := range append(p.chips, rest) {
		if next != level {
			at := now
			if next < level {
				at += 2 * chip * t.duty
			}
			p.steps = append(p.steps, sim.Step{Time: at, By: half * complex(float32(next-level), 0)})
		}
		t.replyEnd = now / p.rate
		level, now, drift = next, now+chip/(1+real(drift)), drift*turn
	}
	p.reflector.Add(p.steps)
}

// encode appends the chips of a whole reply (figures 6.11 and 6.15).
func (l link) encode(chips []int8, bits protocols.Bits) []int8 {
	var buffer [600]uint8
	data := buffer[:0]
	for i := range bits.Len() {
		data = append(data, bits.Bit(i))
	}
	data = append(data, 1) // the dummy
	pilot := 0
	if l.pilot {
		pilot = 12
	}
	if l.encoding != gen2.FM0 {
		pilot = (pilot + 4) * l.encoding.Cycles()
	}
	for range pilot {
		chips = append(chips, 1, -1)
	}
	if l.encoding == gen2.FM0 {
		return linecode.AppendFM0(append(chips, 1, 1, -1, 1, -1, -1, 1, -1, -1, -1, 1, 1), data)
	}
	var state linecode.MillerState
	chips = state.Append(chips, []uint8{0, 1, 0, 1, 1, 1}, l.encoding.Cycles())
	return state.Append(chips, data, l.encoding.Cycles())
}
