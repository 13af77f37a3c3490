package mode2

import (
	"math/cmplx"

	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// decideCoherently sets bits as modem.DBPSK.Decide does, but holds each symbol against the phase of
// all the others, and not against its neighbour alone. That phase must be steady, or turn steadily,
// so it suits a weak notification and not a collided one. Squaring takes the data off the symbols.
func decideCoherently(bits bitString, symbols []complex64) {
	const turnStep, turnSteps = 0.01, 12 // a square turns by 0.1 rad a bit if the carrier is slackHz off
	var best complex128
	var turn float64
	for i := -turnSteps; i <= turnSteps; i++ {
		var sum complex128
		by := cx.Phasor(float64(i) * turnStep)
		for _, v := range symbols {
			sum = sum*by + complex128(v)*complex128(v)
		}
		if cx.Power(sum) > cx.Power(best) {
			best, turn = sum, float64(i)*turnStep
		}
	}
	axis, by := cx.Phasor((cmplx.Phase(best)-turn*float64(len(symbols)-1))/2), cx.Phasor(turn/2)
	last := cx.Along(complex128(symbols[0]), axis) < 0
	for i, v := range symbols[1:] {
		axis *= by
		negative := cx.Along(complex128(v), axis) < 0
		if bits[i] = 0; negative == last {
			bits[i] = 1
		}
		last = negative
	}
}
