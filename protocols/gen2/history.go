package gen2

import "errors"

// history keeps a listener's recent samples. It is a dsp.Source that never waits. It reads each
// new block where the caller has it, and copies only what is still needed afterwards.
type history struct {
	start int64
	held  []complex64 // from start on; it may run on into lent

	lentStart int64
	lent      []complex64
}

func (h *history) end() int64 { return h.lentStart + int64(len(h.lent)) }

func (h *history) restart(start int64) { h.start, h.lentStart, h.held = start, start, h.held[:0] }

// borrow appends iq, which must stay unchanged until giveBack.
func (h *history) borrow(iq []complex64) { h.lent = iq }

// giveBack lets go of the borrowed samples. It may drop all before keep.
func (h *history) giveBack(keep int64) {
	end := h.end()
	if stale := keep - h.start; keep >= h.lentStart {
		h.start, h.held = keep, h.held[:0]
	} else if stale > int64(len(h.held)/2) {
		h.start, h.held = keep, h.held[:copy(h.held, h.held[stale:])]
	}
	h.hold(end)
	h.lentStart, h.lent = end, nil
}

// hold extends the copy up to a time.
func (h *history) hold(to int64) {
	if from := h.start + int64(len(h.held)); from < to {
		h.held = append(h.held, h.lent[from-h.lentStart:to-h.lentStart]...)
	}
}

func (h *history) between(from, to int64) []complex64 {
	if from >= h.lentStart {
		return h.lent[from-h.lentStart : to-h.lentStart]
	}
	h.hold(to)
	return h.held[from-h.start : to-h.start]
}

var errNotHeld = errors.New("the samples are no longer held")

// Receive returns samples that are still held.
func (h *history) Receive(from, to int64) ([]complex64, error) {
	if from < h.start || to > h.end() || from > to {
		return nil, errNotHeld
	}
	return h.between(from, to), nil
}
