//go:build !purego

package dsp

import "golang.org/x/sys/cpu"

// simdName is the instruction set that the kernels below are written in.
const simdName = "avx2"

// hasSIMD says that this processor runs them.
var hasSIMD = cpu.X86.HasAVX2 && cpu.X86.HasFMA

// laneMasks is 32 lanes of ones and 32 of zeros. A load that begins n lanes before its middle
// gives masks for the first n floats of a tail.
var laneMasks = func() (masks [64]int32) { //nolint:unused // the assembly reads it
	for i := range 32 {
		masks[i] = -1
	}
	return masks
}()

// These kernels check nothing. Their callers establish what each comment asks.

// len(src) is a multiple of 8, and dst is as long.
//
//go:noescape
func magnitudeSIMD(dst []float32, src []complex64)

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

//go:noescape
func fromFloat32SIMD(dst []complex64, src []byte)
