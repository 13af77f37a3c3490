package dsp

// decimator is a FIR filter with real taps that keeps one output in factor. It holds no samples.
type decimator struct {
	taps   []float32
	factor int
}

func newDecimator(taps []float32, factor int) decimator { return decimator{taps, factor} }

// run sets dst[i] to the sum over k of taps[k] × src[i×factor+k], for all of dst.
func (d *decimator) run(dst, src []complex64) {
	for i := range dst {
		var re, im float32
		for k, tap := range d.taps {
			v := src[i*d.factor+k]
			re += tap * real(v)
			im += tap * imag(v)
		}
		dst[i] = complex(re, im)
	}
}
