package gen2

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
)

// frame is one pass through 2^Q slots, and the estimate of how many tags are drawing from them.
//
// Annex D steps Q by a fixed amount. This instead keeps a recursive maximum-likelihood estimate
// of the load, the mean number of tags in a slot, which moves fast while it is uncertain and
// then holds still.
type frame struct {
	q, left  int
	load     float64
	variance float64 // of the load's logarithm
	heard    bool    // some slot was not empty
	collided int
	missed   int // lone tags that were not read
}

const (
	// alohaLoad is a little under Aloha's 1, because an empty slot is shorter than a collision.
	alohaLoad = 0.9
	// Between these shares of the best load a new Q would gain too little to be worth the evidence
	// that it discards.
	lowLoad, highLoad = 0.6, 1.65
	// leastVariance keeps the estimate able to follow tags that come and go.
	leastVariance = 0.02
)

// recovery is the share of collided slots in which a tag has lately been read all the same. It
// depends on the link, the method and how strong the tags are, so it is measured.
type recovery float64

func (r *recovery) observe(read bool) {
	const memory = 32 // collided slots
	*r += (recovery(flag(read)) - *r) / memory
}

// bestLoad is the load that gives most reads. The more collisions yield one, the more it pays to
// have them. The slope is the best in simulation, where the gain is flat from 1 to 1.7.
func (r recovery) bestLoad() float64 { return alohaLoad + 1.4*float64(r) }

// sizeFor returns the Q that suits a number of tags.
func (r recovery) sizeFor(tags float64) int {
	return max(0, min(maxQ, int(math.Round(math.Log2(max(tags, 0.5)/r.bestLoad())))))
}

func newFrame(q int, tags, variance float64) frame {
	slots := 1 << q
	return frame{q: q, left: slots, load: max(tags, 0.3) / float64(slots), variance: variance}
}

// observe counts a slot, and whether a tag was read in it.
func (f *frame) observe(outcome protocols.Outcome, read bool) {
	f.left--
	f.heard = f.heard || outcome != protocols.Empty
	// The slope of a slot's log-likelihood in the load's logarithm is its tags less the load.
	var tags float64
	switch outcome {
	case protocols.Collided:
		tags = f.crowd()
		f.collided++
		if read {
			f.missed--
		}
	case protocols.Single:
		tags = 1
		if !read {
			f.missed++
		}
	case protocols.Empty:
	}
	const information = 0.8 // in one slot, near the best load
	f.variance = max(1/(1/f.variance+information), leastVariance)
	f.load *= math.Exp(max(-1, min(1, f.variance*(tags-f.load))))
	f.load = max(1e-3, min(f.load, 8)) // beyond these all slots look alike
}

// crowd is the mean number of tags in a collided slot.
func (f *frame) crowd() float64 {
	none := math.Exp(-f.load)
	return f.load * (1 - none) / (1 - none - f.load*none)
}

// backlog is the number of tags that are still to be read.
func (f *frame) backlog() float64 {
	return float64(f.collided)*f.crowd() + float64(f.missed) + float64(f.left)*f.load
}

// cleared says that every tag which was heard has been read.
func (f *frame) cleared() bool { return f.left == 0 && f.collided == 0 && f.missed == 0 }

// next returns the frame that a QueryAdjust should start now, if one should.
func (f *frame) next(r recovery) (frame, bool) {
	tags, load := f.backlog(), f.load/r.bestLoad()
	step := max(-1, min(1, r.sizeFor(tags)-f.q))
	if f.left > 0 && (step == 0 || load > lowLoad && load < highLoad) {
		return frame{}, false
	}
	const surprise = 0.25 // an estimate that has just proved wrong may be wrong still
	return newFrame(f.q+step, tags, min(f.variance+surprise, 1)), true
}
