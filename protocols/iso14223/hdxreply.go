package iso14223

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// hdxReplies receives the responses of HDX-ADV tags (9.5), which come in the pause after a request:
//
//	SOF 011101 | bits | EOF 101110
//
// Nothing is sure to come before the SOF, so it is sought on a coarse grid of tones, which the
// response itself then corrects.
type hdxReplies struct {
	lane    *lane
	fsk     fsk
	trellis trellis
	sizes   [2][toneGuesses][]float64 // of a bit of each tone, at each tick
	starts  []sofGuess
}

type sofGuess struct {
	start, fit float64
	tones      [2]float64
}

var hdxSOF, hdxEOFBits = []uint8{0, 1, 1, 1, 0, 1}, []uint8{1, 0, 1, 1, 1, 0}

const (
	toneGuesses = 3
	// ringDown is how long after the field stops the receiver is left to recover.
	ringDown = 24 * tc
)

// hdxReplyTicks is how long after the field stops the response to r ends at the latest.
func hdxReplyTicks(r *request) float64 {
	return hdxLatestReply + float64(len(hdxSOF)+r.longestResponse()+len(hdxEOFBits))*hdxSlow
}

// receive returns the response to r in a pause, or an outcome of Collided if none is valid. centre
// is where the field lay, and dc the receiver's offset.
func (h *hdxReplies) receive(r *request, off, limit, centre float64, dc complex128) response {
	f, origin := &h.fsk, int64(off+ringDown)
	failed := response{outcome: protocols.Collided}
	for _, side := range [...]float64{1, -1} { // I and Q may be swapped
		f.load(h.lane, origin, int64(min(float64(origin)+hdxLatestReply+8*hdxSlow, limit)), baseline{dc: dc})
		h.findSOFs(centre, side)
		f.load(h.lane, origin, int64(min(off+hdxReplyTicks(r), limit)), baseline{dc: dc})
		for _, guess := range h.starts {
			s, ok := h.decode(r, guess, centre)
			s.start, s.end = s.start+float64(origin), s.end+float64(origin)
			if ok && s.valid() {
				return s
			} else if ok && failed.bits.Len() == 0 {
				failed = s
			}
		}
	}
	return failed
}

// findSOFs lists the likeliest few starts, the earliest first: the data may hold the pattern too.
func (h *hdxReplies) findSOFs(centre, side float64) {
	f := &h.fsk
	tone := func(bit uint8, guess int) float64 {
		return centre + side*(float64(guess-1)*hdxSpread*2/3-float64(bit)*hdxShift)
	}
	for bit := range uint8(2) {
		for guess := range toneGuesses {
			f.tune(bit, tone(bit, guess))
			sizes := resize(h.sizes[bit][guess], int(math.Ceil(hdxLatestReply+8*hdxSlow)))
			for t := range sizes {
				sizes[t] = cx.Abs(f.over(bit, float64(t), float64(t)+hdxBit))
			}
			h.sizes[bit][guess] = sizes
		}
	}
	offsets := [...]int{0, 8, 17, 26, 34, 42} // of the SOF's bits, at the nominal tones
	h.starts = h.starts[:0]
	for t := 0; float64(t) < hdxLatestReply; t++ {
		g := sofGuess{start: float64(t)}
		for bit := range uint8(2) {
			var own, most float64
			for guess, sizes := range h.sizes[bit] {
				var right, wrong float64
				for i, want := range hdxSOF {
					if want == bit {
						right += sizes[t+offsets[i]]
					} else {
						wrong += sizes[t+offsets[i]]
					}
				}
				if right > most {
					most, own, g.tones[bit] = right, right-wrong, tone(bit, guess)
				}
			}
			g.fit += own
		}
		if last := len(h.starts) - 1; last >= 0 && g.start-h.starts[last].start < hdxBit {
			if g.fit > h.starts[last].fit {
				h.starts[last] = g
			}
		} else if g.fit > 0 {
			h.starts = append(h.starts, g)
		}
	}
	var best float64
	for _, g := range h.starts {
		best = max(best, g.fit)
	}
	h.starts = slices.DeleteFunc(h.starts, func(g sofGuess) bool { return g.fit < 0.65*best })
	h.starts = h.starts[:min(len(h.starts), 4)]
}

// decode tells whether a SOF is where it was guessed, and if so returns what follows it.
func (h *hdxReplies) decode(r *request, guess sofGuess, centre float64) (s response, ok bool) {
	f := &h.fsk
	f.tune(0, guess.tones[0])
	f.tune(1, guess.tones[1])
	all := len(hdxSOF) + r.longestResponse() + len(hdxEOFBits)
	length := func() int { return r.responseBits(f.bits[len(hdxSOF)]) }
	// The tones are first corrected on so few bits that a wrong clock has not yet slipped.
	for _, n := range [...]int{20, all} {
		f.clock(centre)
		f.slice(guess.start, all)
		f.retune(min(n, len(hdxSOF)+length()+len(hdxEOFBits)))
	}
	f.clock(centre)
	for pass := range 2 {
		if pass == 0 {
			f.slice(guess.start, all)
		} else {
			h.trellis.follow(f, guess.start, 1, all+stateBits)
		}
		eof := len(hdxSOF) + length()
		end := eof + len(hdxEOFBits)
		l := f.levels(0, end, h.lane.band)
		if !slices.Equal(f.bits[:len(hdxSOF)], hdxSOF) || !(l.ebn0() > 3) {
			continue
		}
		doubt := 2 * l.doubt(f.margins[:eof])
		if !slices.Equal(f.bits[eof:end], hdxEOFBits) {
			doubt = math.Inf(1)
		}
		s, ok = response{start: f.edges[0], end: f.edges[end], signal: l.signal()}, true
		if s.settle(r, f.bits[len(hdxSOF):eof], doubt); s.valid() {
			break
		}
	}
	return s, ok
}
