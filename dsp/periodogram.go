package dsp

import (
	"math"
	"math/bits"
)

// Periodogram measures short spectra on the sample path, where nothing may allocate. It leaves
// out the samples' mean, which is mostly the receiver's own DC offset.
type Periodogram struct {
	window   []float64
	twiddles []complex128
	work     []complex128
}

// NewPeriodogram returns one with at least so many bins.
func NewPeriodogram(least int) *Periodogram {
	size := 1 << bits.Len(uint(max(least, 4)-1))
	p := &Periodogram{window: make([]float64, size), twiddles: make([]complex128, size/2), work: make([]complex128, size)}
	for i := range p.window {
		// A Hann window, whose squares sum to 3/8 of its length.
		p.window[i] = math.Pow(math.Sin(math.Pi*float64(i)/float64(size)), 2) / (math.Sqrt(3.0/8) * float64(size))
	}
	for i := range p.twiddles {
		p.twiddles[i] = unitPhasor(-2 * math.Pi * float64(i) / float64(size))
	}
	return p
}

// Size is the number of bins, and of the samples that one measurement takes.
func (p *Periodogram) Size() int { return len(p.work) }

// Step is the frequency of a bin in radians a sample, from −π to π.
func (p *Periodogram) Step(bin int) float64 {
	return math.Remainder(2*math.Pi*float64(bin)/float64(p.Size()), 2*math.Pi)
}

// Add adds the power in each bin of the first Size samples of x. The bins sum to their variance.
func (p *Periodogram) Add(power []float64, x []complex64) {
	size, work := p.Size(), p.work
	mean, shift := scale(total(x[:size]), 1/float64(size)), bits.LeadingZeros(uint(size-1))
	for i, weight := range p.window {
		work[bits.Reverse(uint(i))>>shift] = scale(complex128(x[i])-mean, weight)
	}
	for half := 1; half < size; half *= 2 {
		stride := size / (2 * half)
		for start := 0; start < size; start += 2 * half {
			low, high := work[start:start+half], work[start+half:start+2*half]
			for i, v := range low {
				turned := high[i] * p.twiddles[i*stride]
				low[i], high[i] = v+turned, v-turned
			}
		}
	}
	for i, v := range work {
		power[i] += power128(v)
	}
}
