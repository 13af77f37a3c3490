// Package diagnose says why a recording gave no read.
//
// A Watch keeps the most telling stretch while the recording is decoded. If it ends with no read,
// that stretch is decoded again under other assumptions: another protocol, format or sample rate.
// One is named only if frames pass their CRC under it. Otherwise the verdict is how far the
// exchange got.
package diagnose

import (
	"cmp"
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// Watch follows a recording up to its first read, and costs nothing after that. All its methods
// belong to one goroutine at a time. The zero value is ready.
type Watch struct {
	read          bool
	current, best stretch
}

// stretch is some of the recording, and what the listeners reported while it passed.
type stretch struct {
	start             int64
	iq                []complex64
	replies, commands int // signs of them
	liveliness        float64
}

// stretchSamples holds two FDX-B telegrams at 4 MS/s, and some Gen2 slots at any rate.
const stretchSamples = 1 << 18

// Hooks returns hooks that report to the Watch as well as to h.
func (w *Watch) Hooks(h protocols.Hooks) protocols.Hooks {
	all := h.Filled()
	h.Read = func(r protocols.Read) {
		*w = Watch{read: true}
		all.Read(r)
	}
	h.Slot = func(o protocols.Outcome) {
		if w.current.commands++; o == protocols.Single {
			w.current.replies++
		}
		all.Slot(o)
	}
	h.Reject = func(why protocols.Rejection) {
		switch why {
		case protocols.BadCRC:
			w.current.replies++
		case protocols.NoReply:
			w.current.commands++
		}
		all.Reject(why)
	}
	return h
}

// Feed takes the samples that begin at time start, before the listeners do.
func (w *Watch) Feed(start int64, iq []complex64) {
	if w.read {
		return
	}
	if len(w.current.iq) >= stretchSamples {
		w.judge()
	}
	if len(w.current.iq) == 0 {
		w.current.start = start
	}
	w.current.iq = append(w.current.iq, iq...)
}

// judge ends the current stretch, and keeps it if it is the best so far.
func (w *Watch) judge() {
	c, b := &w.current, &w.best
	c.liveliness = liveliness(c.iq)
	if len(b.iq) == 0 || cmp.Or(cmp.Compare(c.replies, b.replies), cmp.Compare(c.commands, b.commands), cmp.Compare(c.liveliness, b.liveliness)) > 0 {
		*c, *b = *b, *c
	}
	*c = stretch{iq: c.iq[:0]}
}

// liveliness is the energy in the envelope's changes, and a little for plain carrier.
func liveliness(iq []complex64) (sum float64) {
	const stride, plainShare = 61, 1e-3
	var last float64
	for part := range slices.Chunk(iq, stride) {
		size := math.Hypot(float64(real(part[0])), float64(imag(part[0])))
		sum, last = sum+(size-last)*(size-last)+plainShare*size*size, size
	}
	return sum
}
