package dsp

import (
	"math"
	"slices"
)

// Source gives the samples from one time up to another, waiting for them if it must. They need
// stay valid only until the next call.
type Source interface {
	Receive(from, to int64) ([]complex64, error)
}

// Baseband is a stretch of signal with its carrier removed, decimated and summed. From running
// sums the mean over any interval takes two look-ups, so a filter can be matched to any clock
// without resampling. Samples are drawn from the source only as they are needed, which keeps the
// work that remains after a reply's last sample small.
//
// Its methods take times in samples of the source, where sample n covers the time from n to n+1.
type Baseband struct {
	factor int
	filter decimator

	source        Source
	origin, limit int64
	step          float64
	dcOffset      complex64
	err           error

	level complex128  // taken from every sample, to keep the sums small
	sums  []complex64 // sums[i] is the sum of the first i decimated samples

	mixed, decimated []complex64
}

const (
	// basebandBlock is how many source samples are converted at a time, so as to stay in the cache.
	basebandBlock = 2048
	// smallStride is how far, in radians, the carrier may turn within a decimated sample for it to
	// be removed after the decimation, where there is less to do. That loses up to 0.004 dB.
	smallStride = 0.1
)

// NewBaseband returns a Baseband that averages each factor samples into one. It allocates again
// only for a stretch of more than span samples.
func NewBaseband(factor, span int) *Baseband {
	taps := make([]float32, factor)
	for i := range taps {
		taps[i] = 1 / float32(factor)
	}
	outputs := basebandBlock/factor + 1
	return &Baseband{
		factor:    factor,
		filter:    newDecimator(taps, factor),
		sums:      make([]complex64, 1, span/factor+2),
		mixed:     make([]complex64, outputs*factor),
		decimated: make([]complex64, outputs),
	}
}

// Start begins a new stretch at origin. Nothing at or after limit is drawn, and the stretch also
// ends at samples that are not finite.
func (b *Baseband) Start(source Source, origin, limit int64, carrier *Carrier) {
	b.source, b.origin, b.limit = source, origin, limit
	b.step, b.dcOffset = carrier.step, carrier.dcOffset()
	b.sums, b.err = b.sums[:1], nil
}

// Err is the error of the source that ended this stretch, if any.
func (b *Baseband) Err() error { return b.err }

// Draw fetches the samples up to time t, or as many as there are, and reports whether it got all.
func (b *Baseband) Draw(t float64) bool { return b.reach(b.inner(t)) }

// Roughness is the variance of the signal's mean over a chip, between two times, and the number
// of chips that it rests on. It comes from the steps between neighbouring chips, so a slow
// wander of the carrier does not count.
func (b *Baseband) Roughness(from, to, chip float64) (variance float64, chips int) {
	b.Draw(to)
	spread, chips := b.roughness(b.inner(from), b.inner(to), chip/float64(b.factor))
	return spread.power, chips
}

// roughness is Roughness in inner times, and by direction.
func (b *Baseband) roughness(from, to, chip float64) (spread scatter, chips int) {
	from = max(from, 0)
	if chips = int((min(to, b.end()) - from) / chip); chips < 2 {
		return scatter{}, 0
	}
	edge := b.at(from + chip)
	last := edge - b.at(from)
	for i := 2; i <= chips; i++ {
		next := b.at(from + float64(i)*chip)
		spread = spread.plus(scatterOf(next-edge-last), 1)
		edge, last = next, next-edge
	}
	return spread.times(1 / (2 * chip * chip * float64(chips-1))), chips
}

// inner converts a time of the source to one in decimated samples from the origin.
func (b *Baseband) inner(t float64) float64 { return (t - float64(b.origin)) / float64(b.factor) }

func (b *Baseband) outer(t float64) float64 { return t*float64(b.factor) + float64(b.origin) }

// end is the inner time up to which at may be called, with a margin for rounding.
func (b *Baseband) end() float64 { return float64(len(b.sums)) - 1.001 }

// at is the integral of the signal from the origin up to inner time t.
func (b *Baseband) at(t float64) complex128 {
	i := int(t)
	low, high := complex128(b.sums[i]), complex128(b.sums[i+1])
	return low + scale(high-low, t-float64(i))
}

// reach makes inner times up to t available.
func (b *Baseband) reach(t float64) bool {
	if t <= b.end() {
		return true
	}
	for b.err == nil {
		have, want := len(b.sums)-1, int(min(t+1.002, float64((b.limit-b.origin)/int64(b.factor))))
		if have >= want || math.IsNaN(t) {
			break
		}
		b.extend(have, min(want-have, len(b.decimated)))
	}
	return t <= b.end()
}

// extend adds n decimated samples to the have that are there.
func (b *Baseband) extend(have, n int) {
	first := have * b.factor
	from := b.origin + int64(first)
	var raw []complex64
	if raw, b.err = b.source.Receive(from, from+int64(n*b.factor)); b.err != nil {
		return
	}
	decimated := b.decimated[:n]
	if turn := b.step * float64(b.factor); b.factor > 1 && math.Abs(turn) < smallStride {
		b.filter.run(decimated, raw)
		b.turnBack(decimated, decimated, b.step*(float64(first)+float64(b.factor-1)/2), turn)
	} else if b.factor > 1 {
		b.turnBack(b.mixed[:len(raw)], raw, b.step*float64(first), b.step)
		b.filter.run(decimated, b.mixed[:len(raw)])
	} else {
		b.turnBack(decimated, raw, b.step*float64(first), b.step)
	}
	if have == 0 {
		head := decimated[:min(n, 32)]
		b.level = scale(total(head), 1/float64(len(head)))
	}
	b.sums = slices.Grow(b.sums, n)[:have+1+n]
	integrate(b.sums[have+1:], decimated, complex64(b.level), b.sums[have])
	if !(power128(complex128(b.sums[have+n])) <= math.MaxFloat32) { // a NaN or an infinity would spoil every later sum
		b.sums, b.limit = b.sums[:have+1], from
	}
}

// turnBack removes the DC offset from src, and a carrier that has a phase and a step.
func (b *Baseband) turnBack(dst, src []complex64, phase, step float64) {
	if b.dcOffset != 0 {
		for i, v := range src {
			dst[i] = v - b.dcOffset
		}
		src = dst
	}
	Mix(dst, src, -phase, -step)
}

func scale(v complex128, by float64) complex128 { return complex(real(v)*by, imag(v)*by) }

// along is the real part of a × conj(b).
func along(a, b complex128) float64 { return real(a)*real(b) + imag(a)*imag(b) }
