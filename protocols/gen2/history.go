package gen2

import "errors"

// history keeps a listener's recent samples. It is a dsp.Source that never waits.
type history struct {
	start   int64
	samples []complex64
}

func (h *history) end() int64 { return h.start + int64(len(h.samples)) }

func (h *history) restart(start int64) { h.start, h.samples = start, h.samples[:0] }

// add appends iq. To make room it may drop the samples before keep.
func (h *history) add(iq []complex64, keep int64) {
	if stale := keep - h.start; len(h.samples)+len(iq) > cap(h.samples) && stale > int64(len(h.samples)/2) {
		h.start, h.samples = keep, h.samples[:copy(h.samples, h.samples[stale:])]
	}
	if h.samples == nil {
		h.samples = make([]complex64, 0, 8*feedBlock)
	}
	h.samples = append(h.samples, iq...)
}

func (h *history) between(from, to int64) []complex64 { return h.samples[from-h.start : to-h.start] }

var errNotHeld = errors.New("the samples are no longer held")

// Receive returns samples that are still held.
func (h *history) Receive(from, to int64) ([]complex64, error) {
	if from < h.start || to > h.end() || from > to {
		return nil, errNotHeld
	}
	return h.between(from, to), nil
}
