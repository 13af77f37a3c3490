package gen2

import (
	"math/rand/v2"
	"testing"

	"github.com/rfidd/rfidd/protocols"
)

func TestRepairTriesOnlyLikelyReadings(t *testing.T) {
	for _, c := range []struct {
		name    string
		cells   map[int]float32 // each is multiplied by its value
		clarity float64
		mended  bool
	}{
		{"one faint error", map[int]float32{40: -0.1}, 6, true},
		{"two faint errors", map[int]float32{40: -0.1, 93: -0.05}, 6, true},
		{"an error beside fainter cells", map[int]float32{40: -0.2, 17: 0.1, 93: 0.15}, 6, true},
		{"a plain error", map[int]float32{40: -0.9}, 6, false},
		{"a faint error in a strong reply", map[int]float32{40: -0.1}, 300, false},
		{"three faint errors", map[int]float32{17: -0.1, 40: -0.1, 93: -0.1}, 6, false},
	} {
		r := newReceiver(commandedLink(DR8, 40e3, FM0, false), newFrontEnd(1e6))
		sent := randomEPCReply(r, 1)
		for cell, by := range c.cells {
			r.soft[cell] *= by
		}
		if got := repaired(r, c.clarity); (got.check == protocols.CRCGood) != c.mended || c.mended && got.bits.String() != sent.String() {
			t.Errorf("%s: the CRC is %v, with bits %v", c.name, got.check, got.bits)
		}
	}
}

// Some single errors break Miller's rules, and the detector mends those. The rest are for repair.
func TestRepairMendsAnyFaintErrorInMiller(t *testing.T) {
	r, needed := newReceiver(commandedLink(DR8, 40e3, Miller4, false), newFrontEnd(1e6)), 0
	for cell := 14; cell < 256; cell++ {
		sent := randomEPCReply(r, 2)
		r.soft[cell] *= -0.1
		if r.detect(&r.result.bits, sent.Len(), true); r.result.bits.String() != sent.String() {
			needed++
		}
		if got := repaired(r, 10); got.bits.String() != sent.String() {
			t.Errorf("with cell %d wrong the bits are %v", cell, got.bits)
		}
	}
	if needed < 20 {
		t.Errorf("only %d errors needed a repair", needed)
	}
}

// randomEPCReply gives a receiver the ideal soft values of a reply, and returns its bits.
func randomEPCReply(r *receiver, seed uint64) (bits protocols.Bits) {
	random := rand.New(rand.NewPCG(seed, 0))
	bits.Append(0x3000, 16)
	bits.Append(random.Uint64(), 48)
	bits.Append(random.Uint64(), 48)
	crc16.Seal(&bits)
	r.detected = r.detected[:0]
	for i := range bits.Len() {
		r.detected = append(r.detected, bits.Bit(i))
	}
	r.detected = append(r.detected, 1)
	r.soft = r.encodeCells(nil)[:r.cellsFor(bits.Len())]
	return bits
}

func repaired(r *receiver, clarity float64) *reply {
	epc := &reply{shape: epcReply, clarity: clarity}
	r.detect(&epc.bits, 128, true)
	if epc.check = epcReply.verify(epc.bits); epc.check == protocols.CRCBad {
		r.repair(epc)
	}
	return epc
}
