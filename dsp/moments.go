package dsp

// moments sums up a run of real samples. The assembly knows this layout.
type moments struct {
	sum, squares, least, most float32
}

// measure returns the moments of x, which must not be empty. If x holds a NaN the sums are NaN,
// and least and most mean nothing.
func measure(x []float32) moments {
	if !hasSIMD || len(x) < 8 {
		return measurePortable(x)
	}
	sum, squares, least, most := measureSIMD(x)
	return moments{sum, squares, least, most}
}

// measureBlocks sets each of dst to the moments of so many values of x, a multiple of 16.
func measureBlocks(dst []moments, x []float32, block int) {
	if block < 16 || block%16 != 0 || len(x)/block < len(dst) {
		panic("dsp: x is not so many blocks")
	}
	if hasSIMD && len(dst) > 0 {
		measureBlocksSIMD(dst, x, block)
		return
	}
	for i := range dst {
		dst[i] = measurePortable(x[i*block:][:block])
	}
}

func measurePortable(x []float32) moments {
	m := moments{least: x[0], most: x[0]}
	for _, v := range x {
		m.sum += v
		m.squares += v * v
		m.least, m.most = min(m.least, v), max(m.most, v)
	}
	return m
}
