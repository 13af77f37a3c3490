package dsp

// dotConj returns the sum of a[i] × conj(b[i]), for all of a.
func dotConj(a, b []complex64) complex64 {
	if !hasSIMD || len(a) == 0 {
		return dotConjPortable(a, b)
	}
	_ = b[len(a)-1]
	return complex(dotConjSIMD(a, b))
}

func dotConjPortable(a, b []complex64) complex64 {
	var re, im float32
	for i, v := range a {
		w := b[i]
		re += real(v)*real(w) + imag(v)*imag(w)
		im += imag(v)*real(w) - real(v)*imag(w)
	}
	return complex(re, im)
}

// tap is one term of a sparse template. The assembly knows this layout.
type tap struct {
	offset int32
	weight float32
}

// correlate sets dst[i] to the sum over taps of weight × src[i+offset], for all of dst. Offsets
// are not negative. dst may begin where src does.
func correlate(dst, src []complex64, taps []tap) {
	if !hasSIMD || len(dst) == 0 || len(taps) == 0 {
		correlatePortable(dst, src, taps)
		return
	}
	offsets := uint(max(len(src)-len(dst)+1, 0))
	for _, t := range taps {
		if uint(t.offset) >= offsets {
			panic("dsp: a tap reaches outside src")
		}
	}
	correlateSIMD(dst, src, taps)
}

func correlatePortable(dst, src []complex64, taps []tap) {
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
