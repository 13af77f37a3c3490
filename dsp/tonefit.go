package dsp

import (
	"math"
	"math/cmplx"
)

// ToneFit describes a stretch of samples as x[n] = Offset + Amplitude × exp(j × Step × n).
type ToneFit struct {
	Step              float64 // radians a sample
	Amplitude, Offset complex128
	Residual          float64 // the mean power of what that leaves
}

// FitTone fits one stretch by itself, whatever the size of the offset. Tone and offset can be told
// apart only if the tone turns far enough within x. Otherwise Offset is 0 and Amplitude holds both.
func FitTone(x []complex64) ToneFit {
	if len(x) < 4 {
		return ToneFit{}
	}
	const (
		leastTurn  = 1.5 // radians
		leastShare = 0.6 // of the variance: more than one sideband of any modulation holds
	)
	n, sum := float64(len(x)), total(x)
	power, mean := float64(real(dotConj(x, x)))/n, scale(sum, 1/n)
	still := ToneFit{Amplitude: mean, Residual: max(power-power128(mean), 0)}

	plain, centred := toneSteps(x, sum)
	if math.Abs(centred)*n > leastTurn {
		turned := turnedTotal(x, centred)
		overlap := (cmplx.Rect(1, centred*n) - 1) / (cmplx.Rect(1, centred) - 1)
		spread := n - power128(overlap)/n
		amplitude := scale(turned-mean*cmplx.Conj(overlap), 1/spread)
		if explained := power128(amplitude) * spread / n; explained > leastShare*still.Residual {
			return ToneFit{centred, amplitude, mean - scale(amplitude*overlap, 1/n), max(still.Residual-explained, 0)}
		}
	}
	if amplitude := scale(turnedTotal(x, plain), 1/n); power128(amplitude) > max(power128(mean), leastShare*power) {
		return ToneFit{Step: plain, Amplitude: amplitude, Residual: max(power-power128(amplitude), 0)}
	}
	return still
}

// toneSteps measures how fast x turns about zero, and about a centre of its own, over ever
// longer lags.
func toneSteps(x []complex64, sum complex128) (plain, centred float64) {
	const growth = 6
	refine := func(step float64, product complex128, lag int) float64 {
		return step + math.Remainder(cmplx.Phase(product)-step*float64(lag), 2*math.Pi)/float64(lag)
	}
	for lag, half := 1, len(x)/2; ; lag = min(lag*growth, half) {
		n := len(x) - lag
		product := complex128(dotConj(x[lag:], x[:n]))
		means := scale((sum-total(x[:lag]))*cmplx.Conj(sum-total(x[n:])), 1/float64(n))
		plain, centred = refine(plain, product, lag), refine(centred, product-means, lag)
		if lag == half {
			return plain, centred
		}
	}
}

// turnedTotal is the sum of x[n] × exp(−j × step × n).
func turnedTotal(x []complex64, step float64) (sum complex128) {
	var scratch [512]complex64
	for from := 0; from < len(x); from += len(scratch) {
		part := x[from:min(from+len(scratch), len(x))]
		Mix(scratch[:], part, -step*float64(from), -step)
		sum += total(scratch[:len(part)])
	}
	return sum
}
