package mode2tags

import (
	"math"
	"math/bits"
	"math/cmplx"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/internal/sim"
)

// receiver is the forward link's, which all tags share. A tag's local oscillator is the reference
// carrier (5.3.2.1), so it hears what is 10.6496 MHz above that, and nothing without it.
type receiver struct {
	rate      float64
	reference float64 // in radians a sample
	amplitude float64 // of the reference carrier

	tuner   *dsp.Tuner // nil if the rate cannot hold both carriers
	tape    dsp.Tape
	gmsk    *modem.GMSKReceiver
	running bool
	bits    []uint8
}

// forwardSlot is a slot whose sync word has no more errors than the standard allows.
type forwardSlot struct {
	start   float64 // if it is a CS-CH or a W-CH
	command bool    // it has the CS-CH's sync word
	bits    []uint8 // after the sync word
}

const (
	spacingHz    = 13 * 819.2e3
	basebandRate = modem.GMSKSamplesPerBit * fastBitRate
	bt           = 0.5
	// sidLeadSeconds is how much longer the SID-CH is before its sync word than a W-CH.
	sidLeadSeconds = (56 - 12) / fastBitRate
)

var formats = []modem.GMSKFormat{
	{Sync: alternating&0xFFF<<26 | tsc1, SyncBits: 12 + 26, Payload: 2 * 74},
	{Sync: alternating&0xFFF<<16 | shortTSC1, SyncBits: 12 + 16, Payload: 172},
}

func newReceiver(rate float64) *receiver {
	r := &receiver{rate: rate, amplitude: 1}
	if rate > spacingHz {
		r.tuner, r.gmsk = dsp.NewTuner(rate, basebandRate, 300e3, 1e6), modem.NewGMSKReceiver(bt, formats...)
	}
	return r
}

// feed demodulates only while some tag is awake for it.
func (r *receiver) feed(f sim.Field, wanted bool) {
	r.measure(f)
	step := r.reference + 2*math.Pi*spacingHz/r.rate
	if r.tuner == nil || !wanted || step > math.Pi {
		r.running = false
		return
	}
	if !r.running {
		r.running = true
		r.tuner.Reset(&r.tape, f.Start)
		r.gmsk.Reset()
	}
	r.tuner.Step = step
	r.tuner.Feed(&r.tape, f.Sent)
}

// measure takes a steady carrier that is on its own for the reference carrier.
func (r *receiver) measure(f sim.Field) {
	const span, least = 32, 0.2
	if len(f.Sent) <= span || f.Envelope[0] < least {
		return
	}
	var turn complex128
	for i, v := range f.Sent[1 : span+1] {
		if math.Abs(float64(f.Envelope[i+1]-f.Envelope[0])) > 1e-5 {
			return
		}
		turn += complex128(v) * cmplx.Conj(complex128(f.Sent[i]))
	}
	r.reference, r.amplitude = cmplx.Phase(turn), float64(f.Envelope[0])
}

func (r *receiver) next() (forwardSlot, bool) {
	for r.running {
		b := r.gmsk.Next(&r.tape)
		if b == nil {
			break
		}
		f := formats[b.Format]
		if b.Mirrored || bits.OnesCount64((b.Lead^f.Sync)<<(64-f.SyncBits+12)) > 2 {
			continue
		}
		// A tag looks for a sync word only when one is due, so none within a good block misleads it.
		r.bits = append(r.bits[:0], b.Payload...)
		if b.Format == 0 && dataCode.correct(r.bits[:74]) || b.Format == 1 && dataCode.correct(r.bits) {
			r.gmsk.Skip()
		}
		return forwardSlot{start: b.At/basebandRate - float64(f.SyncBits)/fastBitRate, command: b.Format == 0, bits: b.Payload}, true
	}
	return forwardSlot{}, false
}
