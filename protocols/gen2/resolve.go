package gen2

import (
	"cmp"
	"math"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols"
)

// This file chooses among the readings of one window, and tells them from noise.

const (
	// A reply is taken for noise below an Eb/N0 of 4.5 dB, where it is beyond saving. In the widest
	// search about one empty slot in 200,000 fits to 3.7 dB. If the noise is real, as in a recorded
	// envelope, one fits to 4.8 dB, so there the limit is 5.7 dB.
	leastClarity, leastRealClarity = 2.8, 3.7
	// Sixteen bits say little about their own noise. So where the floor is known and accounts for
	// what is left, a reply that stands 2.6 dB above it need fit only half as well.
	leastAboveFloor = 1.8
	// ampleClarity, 12 dB, is where a reading is no longer worth comparing with others.
	ampleClarity = 16
	// leastLikeness is how close the amplitudes of preamble and data must be. It rejects a steady
	// tone, data mistaken for a preamble, and a transient followed by nothing.
	leastLikeness = 0.65
	// restless is how much faster than usual a tag's clock is taken to wander, as a last resort.
	restless = 3
	// rivalPeriods is how far apart two RN16s may end for there to be time, within T2, to hear
	// both and answer either.
	rivalPeriods = 4
)

// resolve decodes the candidates, and returns the best reply among them or nil.
func (r *receiver) resolve(shape replyShape) *reply {
	var found *reply
	var best candidate
	consider := func(c candidate) {
		merit, ok := r.decode(&r.spare, c, shape)
		if ok && (found == nil || cmp.Or(cmp.Compare(r.spare.rank(), found.rank()), cmp.Compare(merit, best.score)) > 0) {
			r.result, r.spare, r.soft, r.resultSoft = r.spare, r.result, r.resultSoft, r.soft
			found, best, best.score = &r.result, c, merit
		}
	}
	for _, c := range r.candidates {
		// An RN16 awaits its ACK. In a collision any tag will do, and rivals would only cost time.
		if found != nil && shape == rn16Reply && (found.crowded && found.margin >= leastMargin || !r.endsNear(c, found)) {
			continue
		}
		if consider(c); found != nil && (found.check == protocols.CRCGood || found.sound() && found.clarity >= ampleClarity) {
			break
		}
	}
	r.err = cmp.Or(r.err, r.baseband.Err())
	if found == nil {
		return nil
	}
	if !found.sound() && shape == epcReply && !found.cutShort && found.clarity >= leastClarity {
		r.soft, r.resultSoft = r.resultSoft, r.soft
		r.repair(found)
	}
	if !found.sound() {
		best.lock.SetAgility(restless)
		consider(best)
	}
	if r.opening != nil { // the clock drifts too far over a pilot for its start to be reckoned
		best.lock.Recede(r.opening, r.cell())
		found.start = best.lock.Time()
	}
	return found
}

// rank orders readings by what vouches for them.
func (r *reply) rank() uint64 { return flag(r.sound()) + flag(r.check == protocols.CRCGood) }

// endsNear tells whether a candidate's RN16 would end at about the same time as another.
func (r *receiver) endsNear(c candidate, other *reply) bool {
	end := c.lock.Time() + float64((rn16Reply.bits+1)*r.chipsPerSymbol())*c.lock.Chip()
	return math.Abs(end-other.end) < rivalPeriods*other.period
}

func (r *receiver) clarity(fit dsp.Fit) float64 {
	return fit.Amplitude * fit.Amplitude * float64(r.chipsPerSymbol()) / (2 * fit.Detected)
}

// merit is a lock's clarity, with no credit for noise that happens to lie near or below the
// floor, of which half lies in any one direction.
func (r *receiver) merit(lock *dsp.Lock) float64 {
	fit := lock.Fit()
	fit.Detected = max(fit.Detected, 0.7*r.front.noise/lock.Chip())
	return r.clarity(fit)
}

// plausible tells a reply from noise, given the amplitude of its preamble. A floor that is wrong
// cannot make it miss one that fits well.
func (r *receiver) plausible(lock *dsp.Lock, preamble float64) bool {
	fit, floor := lock.Fit(), r.front.noise/lock.Chip()
	least, aboveFloor := leastClarity, leastAboveFloor
	if fit.Across < fit.Along/8 {
		least, aboveFloor = leastRealClarity, 2*leastAboveFloor
	}
	if fit.Along+fit.Across < 2*floor && fit.Amplitude*fit.Amplitude*float64(r.chipsPerSymbol()) >= aboveFloor*floor {
		least /= 2
	}
	return fit.Amplitude > 0 && r.clarity(fit) >= least &&
		min(preamble, fit.Amplitude) >= leastLikeness*max(preamble, fit.Amplitude)
}
