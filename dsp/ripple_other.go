//go:build !(amd64 || arm64) || purego

package dsp

func sampleSIMD([]complex64, Integral, int64, int64)    { panic(noSIMD) }
func foldSIMD(*toneParts, Integral, []toneRow, float32) { panic(noSIMD) }
func joinSIMD(*toneRow, *toneState) float32             { panic(noSIMD) }
func highPassSIMD(_, _ []complex64, _ []complex128, _ int, _ *[2]complex128, _ float64) {
	panic(noSIMD)
}
