//go:build (amd64 || arm64) && !purego

package dsp

// The kernels of Integral, Ripple and ToneBank. Like the others, they check nothing.

// len(dst) is a positive multiple of 4, and x covers every time. Times have 32 bits of fraction.
//
//go:noescape
func sampleSIMD(dst []complex64, x Integral, from, step int64)

// out is not empty, fresh is as long, and running is longer by 2 × smooth.
//
//go:noescape
func highPassSIMD(out, fresh []complex64, running []complex128, smooth int, sums *[2]complex128, share float64)

// table is not empty, and has no more rows than x has elements.
//
//go:noescape
func foldSIMD(dst *toneParts, x Integral, table []toneRow, sign float32)

//go:noescape
func joinSIMD(power *toneRow, s *toneState) (total float32)
