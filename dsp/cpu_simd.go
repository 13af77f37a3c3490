//go:build (amd64 || arm64) && !purego

package dsp

// Each kernel is written in AVX2 and in NEON. They check nothing. Their callers establish what each
// comment asks.

// len(src) is a multiple of 8, and dst is as long.
//
//go:noescape
func magnitudeSIMD(dst []float32, src []complex64)

// len(x) is a multiple of 16 and not 0.
//
//go:noescape
func sumPartsSIMD(x []complex64) float32

// x has at least 8 values.
//
//go:noescape
func measureSIMD(x []float32) (sum, squares, least, most float32)

// dst is not empty, block is a multiple of 16, and x has a block for each of dst.
//
//go:noescape
func measureBlocksSIMD(dst []moments, x []float32, block int)

// len(src) is a multiple of 4 and not 0, and dst is as long.
//
//go:noescape
func integrateSIMD(dst, src []complex64, level, start complex64)

// dst is as long as src.
//
//go:noescape
func mixSIMD(dst, src []complex64, o *mixOscillator)

// There is at least one tap, paired is as newDecimator makes it, and src covers every output.
//
//go:noescape
func decimateSIMD(dst, src []complex64, paired []float32, taps, factor int)

// b is as long as a.
//
//go:noescape
func dotConjSIMD(a, b []complex64) (re, im float32)

// There is at least one output and one tap, and src covers every tap of every output.
//
//go:noescape
func correlateSIMD(dst, src []complex64, taps []tap)

// In the four conversions len(dst) is a multiple of convertGroup, and src has as many samples.

//go:noescape
func fromInt16SIMD(dst []complex64, src []byte)

//go:noescape
func fromInt8SIMD(dst []complex64, src []byte)

//go:noescape
func fromUint8SIMD(dst []complex64, src []byte)
