package mode1

import (
	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// history keeps the recent samples.
type history struct{ dsp.Tape }

func (h *history) add(iq []complex64) { copy(h.Extend(len(iq)), iq) }

// between returns the samples between two times, or as many of them as are held.
func (h *history) between(from, to int64) []complex64 {
	from = min(max(from, h.Start()), h.End())
	return h.From(from)[:max(min(to, h.End())-from, 0)]
}

// turn appends x with a carrier's DC offset taken away and the carrier at 0 Hz, having turned it
// back by phase at x[0].
func turn(dst, x []complex64, carrier dsp.ToneFit, phase float64) []complex64 {
	dst = append(dst, x...)
	x = dst[len(dst)-len(x):]
	if carrier.Offset != 0 {
		subtract(x, carrier.Offset)
	}
	if carrier.Step != 0 {
		dsp.Mix(x, x, -phase, -carrier.Step)
	}
	return dst
}

// decimate appends the mean of each factor samples.
func decimate(dst, x []complex64, factor int) []complex64 {
	if factor == 1 {
		return append(dst, x...)
	}
	weight := 1 / float32(factor)
	for ; len(x) >= factor; x = x[factor:] {
		var sum complex64
		for _, v := range x[:factor] {
			sum += v
		}
		dst = append(dst, complex(real(sum)*weight, imag(sum)*weight))
	}
	return dst
}

func subtract(x []complex64, level complex128) {
	by := complex64(level)
	for i := range x {
		x[i] -= by
	}
}

func mean(x []complex64) complex128 {
	var sum complex128
	for _, v := range x {
		sum += complex128(v)
	}
	return cx.Scale(sum, 1/float64(max(len(x), 1)))
}

// variance is the mean power of x about a level.
func variance(x []complex64, level complex128) float64 {
	var sum float64
	for _, v := range x {
		sum += cx.Power(complex128(v) - level)
	}
	return sum / float64(max(len(x), 1))
}
