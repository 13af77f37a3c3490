package dsp

// moments sums up a run of real samples.
type moments struct {
	sum, squares, least, most float32
}

// measure returns the moments of x, which must not be empty.
func measure(x []float32) moments {
	m := moments{least: x[0], most: x[0]}
	for _, v := range x {
		m.sum += v
		m.squares += v * v
		m.least, m.most = min(m.least, v), max(m.most, v)
	}
	return m
}
