//go:build !(amd64 || arm64) || purego

package dsp

// This file stands in for the assembly where there is none, and nothing in it runs. To add an
// instruction set, write the kernels that the *_simd.go files declare, and add its architecture to
// the constraints there and in the *_other.go files. The wrappers and the tests stay as they are.

const (
	simdName = "simd"
	hasSIMD  = false
	noSIMD   = "dsp: this build has no SIMD kernels"
)

func magnitudeSIMD([]float32, []complex64)                      { panic(noSIMD) }
func sumPartsSIMD([]complex64) float32                          { panic(noSIMD) }
func measureSIMD([]float32) (sum, squares, least, most float32) { panic(noSIMD) }
func measureBlocksSIMD([]moments, []float32, int)               { panic(noSIMD) }
func integrateSIMD(_, _ []complex64, _, _ complex64)            { panic(noSIMD) }
func mixSIMD(_, _ []complex64, _ *mixOscillator)                { panic(noSIMD) }
func decimateSIMD(_, _ []complex64, _ []float32, _, _ int)      { panic(noSIMD) }
func dotConjSIMD(_, _ []complex64) (re, im float32)             { panic(noSIMD) }
func correlateSIMD(_, _ []complex64, _ []tap)                   { panic(noSIMD) }
func fromInt16SIMD([]complex64, []byte)                         { panic(noSIMD) }
func fromInt8SIMD([]complex64, []byte)                          { panic(noSIMD) }
func fromUint8SIMD([]complex64, []byte)                         { panic(noSIMD) }
