package dsp

import "slices"

// Tape holds the latest stretch of a stream, indexed by each sample's place in the whole of it.
// The zero value is empty and starts at 0.
type Tape struct {
	start   int64
	samples []complex64
}

// Start is the index of the first sample that is held.
func (t *Tape) Start() int64 { return t.start }

// End is the index of the next sample to be added.
func (t *Tape) End() int64 { return t.start + int64(len(t.samples)) }

// From returns the samples from an index on, which lies from Start to End.
func (t *Tape) From(index int64) []complex64 { return t.samples[index-t.start:] }

// Reset empties the tape, and gives the next sample an index.
func (t *Tape) Reset(start int64) { t.start, t.samples = start, t.samples[:0] }

// Extend adds n samples, and returns them for the caller to fill.
func (t *Tape) Extend(n int) []complex64 {
	have := len(t.samples)
	t.samples = slices.Grow(t.samples, n)[:have+n]
	return t.samples[have:]
}

// Forget lets go of the samples before an index. They may stay until it is cheap to drop them.
func (t *Tape) Forget(before int64) {
	if stale := min(before, t.End()) - t.start; 2*stale > int64(len(t.samples)) {
		t.start, t.samples = t.start+stale, t.samples[:copy(t.samples, t.samples[stale:])]
	}
}
