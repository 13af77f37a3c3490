package gen2

import (
	"cmp"
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// An EPC that fails its CRC has most often one or two wrong cells, among those that were least
// certain. A repair tries the next most likely readings against the CRC.
//
// Each wrong reading that is tried has one chance in 32,768 of passing: a wrong cell of FM0
// inverts two bits, and the CRC's parity never sees that. So few are tried, and only those that
// are likely. A reply that is beyond saving has no likely reading, and gets no try.
const (
	maxRepairs = 7
	// leastRepairOdds is the least chance that a reading must have of being the right one.
	leastRepairOdds = 0.003
	// doubts is how many of the least certain cells are looked at.
	doubts = 8
)

// doubt is a way in which a reading may be wrong.
type doubt struct {
	flips [(maxEPCBits + 63) / 64]uint64 // the bits that would differ
	odds  float64                        // against the reading as it is
}

// repair changes an EPC, whose soft values are in r.soft, to a likely reading that passes the CRC
// if there is one.
func (r *receiver) repair(epc *reply) {
	var storage [doubts * (doubts + 1) / 2]doubt
	list, none := r.listDoubts(storage[:0], epc), 1.0
	singles := list
	for i, d := range singles {
		none /= 1 + d.odds
		for _, other := range singles[:i] {
			other.odds *= d.odds
			for k, flips := range d.flips {
				other.flips[k] ^= flips
			}
			list = append(list, other)
		}
	}
	slices.SortFunc(list, func(a, b doubt) int { return cmp.Compare(b.odds, a.odds) })

	trial := &r.spare.bits
	for _, d := range list[:min(len(list), maxRepairs)] {
		if none*d.odds < leastRepairOdds {
			return
		}
		trial.Reset()
		for i := range epc.bits.Len() {
			trial.Append(uint64(epc.bits.Bit(i))^d.flips[i/64]>>(i%64)&1, 1)
		}
		if epcReply.length(*trial) == trial.Len() && epcReply.verify(*trial) == protocols.CRCGood {
			epc.bits, *trial, epc.check = *trial, epc.bits, protocols.CRCGood
			return
		}
	}
}

// listDoubts appends, for each of the cells that agree least with a reading, the best reading in
// which that cell is the other way round.
func (r *receiver) listDoubts(list []doubt, epc *reply) []doubt {
	n := epc.bits.Len()
	soft := r.soft[:r.cellsFor(n)]
	r.detectBits(n, true)
	r.agreement = r.encodeCells(r.agreement[:0])
	for i, value := range soft {
		r.agreement[i] *= value
	}
	best := r.likelihood(soft)
	nats := 2 * epc.clarity / float64(r.cellsPerSymbol()) // for a soft value of 1
	for range doubts {
		const certain = 1e3
		weakest := slices.Index(r.agreement, slices.Min(r.agreement))
		if weakest < 0 {
			break
		}
		value := soft[weakest]
		soft[weakest] = float32(math.Copysign(certain, float64(-value*r.agreement[weakest])))
		r.detectBits(n, true)
		soft[weakest], r.agreement[weakest] = value, certain

		d := doubt{odds: math.Exp(nats * (r.likelihood(soft) - best))}
		for i, bit := range r.detected[:n] {
			d.flips[i/64] |= uint64(bit^epc.bits.Bit(i)) << (i % 64)
		}
		if d.flips != (doubt{}).flips && !slices.ContainsFunc(list, func(other doubt) bool { return other.flips == d.flips }) {
			list = append(list, d)
		}
	}
	return list
}

// likelihood is the correlation of soft values with the cells of the bits last detected.
func (r *receiver) likelihood(soft []float32) (sum float64) {
	r.cells = r.encodeCells(r.cells[:0])
	for i, value := range soft {
		sum += float64(value * r.cells[i])
	}
	return sum
}

// encodeCells appends the ideal soft values of the bits last detected.
func (r *receiver) encodeCells(cells []float32) []float32 {
	if r.encoding == FM0 {
		level := float32(1)
		for _, bit := range r.detected {
			level *= 1 - 2*float32(bit)
			cells = append(cells, level)
		}
		return cells
	}
	state := millerDataState
	for i := range r.detected {
		var storage [4]int8
		chips := state.Append(storage[:0], r.detected[i:i+1], 2)
		cells = append(cells, float32(chips[0]), float32(chips[2]))
	}
	return cells
}
