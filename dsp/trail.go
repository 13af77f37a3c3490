package dsp

// Trail is a record of the steps that a Lock has taken through some cells. A lock times each cell
// by the edges before it. With hindsight those after it count too, which about halves the error.
type Trail struct {
	b     *Baseband
	cell  int
	steps []footprint
}

// footprint is a step, as the lock saw it once it had taken in the step's own edges.
type footprint struct {
	timing
	chips int
	walk  float64 // what the step added to the variance of the clock
	slope complex64
	beam  complex64
}

// Reset empties the trail, and makes room for so many cells.
func (t *Trail) Reset(cells int) {
	if t.steps = t.steps[:0]; cap(t.steps) < cells {
		t.steps = make([]footprint, 0, cells)
	}
}

// Cells is l.Cells, and records the steps. They must follow on from those already recorded.
func (t *Trail) Cells(l *Lock, soft []float32, n, cell int) []float32 {
	t.b, t.cell = l.b, cell
	return l.cells(soft, n, cell, t)
}

// Revise replaces the soft values of all the recorded cells, which begin soft. It is the backward
// pass of a Rauch–Tung–Striebel smoother.
func (t *Trail) Revise(soft []float32) {
	const lookAhead = 8 // steps, which centres the beam's memory on the step
	cells := 0
	for i := range t.steps {
		cells += t.steps[i].chips / t.cell
	}
	var s step
	l := Lock{b: t.b, swing: 1}
	for i := len(t.steps) - 1; i >= 0; i-- {
		f := &t.steps[i]
		if i == len(t.steps)-1 {
			l.timing = f.timing
		} else {
			l.time, l.chip = f.smooth(l.time, l.chip)
		}
		cells -= f.chips / t.cell
		if l.slope = complex128(f.slope); l.time+float64(f.chips)*l.chip <= t.b.end() && l.sample(&s, f.chips) {
			s.decide(soft[:cells], t.cell, t.steps[min(i+lookAhead, len(t.steps)-1)].beam)
		}
	}
}

// smooth returns the best timing for a step, given that of the next.
func (f *footprint) smooth(nextTime, nextChip float64) (time, chip float64) {
	n, ahead := float64(f.chips), f.timing
	ahead.advance(n, f.walk)
	late, slow, perArea := nextTime-ahead.time, nextChip-ahead.chip, 1/(ahead.tt*ahead.cc-ahead.tc*ahead.tc)
	byTime := (ahead.cc*late - ahead.tc*slow) * perArea
	byChip := (ahead.tt*slow-ahead.tc*late)*perArea + n*byTime
	return f.time + f.tt*byTime + f.tc*byChip, f.chip + f.tc*byTime + f.cc*byChip
}
