package dsp

// dotConj returns the sum of a[i] × conj(b[i]), for all of a.
func dotConj(a, b []complex64) complex64 {
	var re, im float32
	for i, v := range a {
		w := b[i]
		re += real(v)*real(w) + imag(v)*imag(w)
		im += imag(v)*real(w) - real(v)*imag(w)
	}
	return complex(re, im)
}

// tap is one term of a sparse template.
type tap struct {
	offset int32
	weight float32
}

// correlate sets dst[i] to the sum over taps of weight × src[i+offset], for all of dst. Offsets
// are not negative, and ascend.
func correlate(dst, src []complex64, taps []tap) {
	for i := range dst {
		var re, im float32
		for _, t := range taps {
			v := src[i+int(t.offset)]
			re += t.weight * real(v)
			im += t.weight * imag(v)
		}
		dst[i] = complex(re, im)
	}
}
