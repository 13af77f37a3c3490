package gen2

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// linkFinder gives a listener the receiver for each reply: the one for the link that the last
// Query commanded or, where no Query was heard, the one under which the reply decodes.
type linkFinder struct {
	front     *frontEnd
	receivers []*receiver // the most recently used is last

	link      returnLink
	knowledge knowledge
	rtcal     float64 // of the commands that link belongs to
}

type knowledge uint8

const (
	unknownLink   knowledge = iota
	guessedLink             // an RN16 fitted it
	confirmedLink           // a CRC held under it
	commanded
)

const (
	// maxReceivers is enough for every link of one blind search.
	maxReceivers = 192
	// A blind search tries link frequencies this far apart. The tag's clock then stands in for
	// the nominal one, so T1 is less certain than after a Query.
	blindStep        = 1.25
	blindT1Tolerance = 0.35
	// blindClarity, 7 dB, is asked of a reply with no CRC, since noise has a try at every link.
	blindClarity = 5
	maxTolerance = 0.22 // table 6.9
)

// hear notes a command's effect on the link.
func (f *linkFinder) hear(h *heardCommand, c *command) {
	switch {
	case c.commandKind == query && c.valid() && h.trcal > 0:
		dr := DivideRatio(c.arg("dr"))
		blfHz := dr.Value() / h.trcal * f.front.sampleRate
		f.link = commandedLink(dr, blfHz, Encoding(c.arg("encoding")), c.arg("trext") == 1)
		f.link.clockTolerance += 1 / h.trcal // TRcal is known to about a sample
		f.knowledge, f.rtcal = commanded, h.rtcal
	case c.commandKind == query || math.Abs(h.rtcal-f.rtcal) > 0.1*f.rtcal+1:
		// A round has begun whose link we did not hear.
		f.knowledge, f.rtcal = min(f.knowledge, guessedLink), h.rtcal
	}
}

// receiver returns one for link, or for a link so near that it makes no difference.
func (f *linkFinder) receiver(link returnLink) *receiver {
	for i, r := range slices.Backward(f.receivers) {
		if r.encoding == link.encoding && r.pilot == link.pilot && r.t1Tolerance == link.t1Tolerance &&
			math.Abs(r.blfHz/link.blfHz-1) < 0.01 && math.Abs(r.clockTolerance-link.clockTolerance) < 0.01 {
			f.receivers = append(slices.Delete(f.receivers, i, i+1), r)
			return r
		}
	}
	if len(f.receivers) == maxReceivers {
		f.receivers = slices.Delete(f.receivers, 0, 1)
	}
	r := newReceiver(link, f.front)
	f.receivers = append(f.receivers, r)
	return r
}

// usable says that the sample rate can show a link at all.
func (f *linkFinder) usable(link returnLink) bool { return f.front.sampleRate > 3*link.blfHz }

// fits says that a window is long enough for the shortest reply on a link.
func (f *linkFinder) fits(link returnLink, w window) bool {
	rate := f.front.sampleRate
	earliest, _, _ := link.t1(w.rtcal / rate)
	return w.after+(earliest+link.shortest(headBits-1))*rate < float64(w.limit)
}

// receive returns the reply in a window, if any, and the receiver that looked last, if any did.
func (f *linkFinder) receive(w window, shape replyShape) (*reply, *receiver) {
	var found *reply
	var rx *receiver
	if f.knowledge != unknownLink && f.usable(f.link) {
		found, rx = f.try(f.link, w, shape)
		if f.knowledge == commanded || f.accept(found, rx) {
			return found, rx
		}
		if _, nominal, latest := rx.t1(w); found == nil && f.knowledge == confirmedLink {
			if busy, _, _ := rx.busy(nominal, rx.headEnd(latest)); !busy {
				return nil, rx
			}
		}
	}
	if f.knowledge == commanded {
		return nil, nil
	}
	link, ok := f.search(w, shape)
	if !ok {
		if rx == nil {
			return nil, nil
		}
		link = f.link
	}
	found, rx = f.try(link, w, shape)
	f.accept(found, rx)
	return found, rx
}

func (f *linkFinder) try(link returnLink, w window, shape replyShape) (*reply, *receiver) {
	link.pilot = link.pilot || shape.delayed // 6.3.1.3.2.2
	rx := f.receiver(link)
	return rx.receive(w, shape), rx
}

// accept adopts the link of a sound reply, widened to take in other tags' clocks. A poor fit
// without a CRC may be a collision or a wrong link, and proves nothing.
func (f *linkFinder) accept(found *reply, rx *receiver) bool {
	if found == nil || !found.sound() || found.crowded && found.check != protocols.CRCGood {
		return false
	}
	link := rx.returnLink
	link.clockTolerance = maxTolerance + Drift
	if found.shape.delayed {
		link.pilot = f.link.pilot
	}
	if link != f.link || f.knowledge == unknownLink {
		f.link, f.knowledge = link, guessedLink
	}
	if found.check == protocols.CRCGood {
		f.knowledge = confirmedLink
	}
	return true
}

// search tries every link that can go with the window's RTcal, and returns the one that fits best.
func (f *linkFinder) search(w window, shape replyShape) (best returnLink, ok bool) {
	rtcal := w.rtcal / f.front.sampleRate
	low, _ := DR8.blfRange(rtcal)
	_, high := DR64Over3.blfRange(rtcal)
	low, high = low*(1-maxTolerance)/math.Sqrt(blindStep), high*(1+maxTolerance)*math.Sqrt(blindStep)

	var bestScore float64
	for blfHz := minBLFHz; blfHz <= high; blfHz *= blindStep {
		for variant := range 8 {
			link := returnLink{blfHz, Encoding(variant >> 1), variant&1 == 1, blindStep/2 - 0.5 + Drift, blindT1Tolerance}
			if blfHz < low || !f.usable(link) || shape.delayed && !link.pilot || !f.fits(link, w) {
				continue
			}
			found, rx := f.try(link, w, shape)
			if found == nil || found.check != protocols.CRCGood && found.clarity < blindClarity {
				continue
			}
			// How well single chips fit compares across encodings. A CRC outranks it.
			score := found.clarity / float64(rx.chipsPerSymbol())
			if found.check == protocols.CRCGood {
				return link, true
			}
			if score > bestScore {
				best, bestScore = link, score
			}
		}
	}
	return best, bestScore > 0
}
