package dsp

import (
	"math"
	"math/cmplx"
)

// CarrierFinder finds a carrier anywhere in a band, even beside another as strong, and tells it
// from the receiver's DC offset. It keeps to the one that it has while that lasts.
type CarrierFinder struct {
	centre, reach float64
	step          float64

	spectrum      *Periodogram
	power         []float64
	ones, phasors []complex64 // one segment long
	sums          [finderSegments]complex128
}

// spectralLine is a frequency in radians a sample, and the power that is steady at it.
type spectralLine struct{ step, power float64 }

const (
	finderSegments = 64
	finderLongLag  = 16 // in segments
)

// NewCarrierFinder returns a finder that looks at about window samples at a time, and no further
// than reach from centre, both in radians a sample. It begins at centre.
func NewCarrierFinder(window int, centre, reach float64) *CarrierFinder {
	segment := max(window/finderSegments, 1)
	f := &CarrierFinder{
		centre: centre, reach: reach, step: centre,
		// A bin is no wider than measure can pull in from either side.
		spectrum: NewPeriodogram(4 * segment), ones: make([]complex64, segment), phasors: make([]complex64, segment),
	}
	f.power = make([]float64, f.spectrum.Size())
	for i := range f.ones {
		f.ones[i] = 1
	}
	return f
}

// Window is the number of samples that Update takes.
func (f *CarrierFinder) Window() int { return finderSegments * len(f.ones) }

// Update returns the carrier's frequency in radians a sample. If x holds none, the last stands.
func (f *CarrierFinder) Update(x []complex64) float64 {
	var mean complex128
	for at := 0; at < len(x); at += len(f.ones) {
		mean += complex128(dotConj(f.ones, x[at:]))
	}
	mean = scale(cmplx.Conj(mean), 1/float64(len(x)))
	all, steady := float64(real(dotConj(x, x)))/float64(len(x)), power128(mean)
	varying := all - steady

	// A line that is weaker than the mean is the carrier only if little else varies. Otherwise it
	// is a sideband of a carrier at 0 Hz, which has a twin. The line that is held may have one.
	beatsMean := func(l spectralLine, share float64) bool {
		return l.power > steady || l.power > steady/100 && l.power > share*varying
	}
	best := f.measure(x, mean, f.step)
	if best.power > 0.25*varying && beatsMean(best, 0.25) && f.allows(best.step) {
		f.step = best.step
		return f.step
	}
	if varying > steady/100 {
		best = spectralLine{}
		for _, guess := range [...]float64{f.centre, f.peak(x[len(x)-f.spectrum.Size():])} {
			if l := f.measure(x, mean, guess); l.power > best.power && f.allows(l.step) {
				best = l
			}
		}
	}
	const leastShare = 0.05
	switch {
	case best.power > leastShare*varying && beatsMean(best, 0.7) && f.allows(best.step):
		f.step = best.step
	case steady > leastShare*all && f.allows(0):
		f.step = 0
	}
	return f.step
}

func (f *CarrierFinder) allows(step float64) bool { return math.Abs(step-f.centre) <= f.reach }

// peak is the frequency of the strongest bin that is allowed.
func (f *CarrierFinder) peak(x []complex64) float64 {
	clear(f.power)
	f.spectrum.Add(f.power, x)
	step, most := f.centre, 0.0
	for bin, power := range f.power {
		if power > most && f.allows(f.spectrum.Step(bin)) {
			step, most = f.spectrum.Step(bin), power
		}
	}
	return step
}

// measure returns the line near a frequency in x less its mean.
func (f *CarrierFinder) measure(x []complex64, mean complex128, guess float64) spectralLine {
	n := float64(len(f.ones))
	Mix(f.phasors, f.ones, 0, guess)
	fromMean := mean * complex128(dotConj(f.ones, f.phasors))
	turn, by := complex(1, 0), unitPhasor(-guess*n)
	for i := range f.sums {
		f.sums[i] = (complex128(dotConj(x[i*len(f.ones):][:len(f.ones)], f.phasors)) - fromMean) * turn
		turn *= by
	}
	var miss float64 // in radians a segment
	for _, lag := range [...]int{1, finderLongLag} {
		var product complex128
		for i, v := range f.sums[lag:] {
			product += v * cmplx.Conj(f.sums[i])
		}
		miss += math.Remainder(cmplx.Phase(product)-miss*float64(lag), 2*math.Pi) / float64(lag)
	}
	if math.Abs(miss) > math.Pi/2 { // it may be a line further off, which the segments fold back
		return spectralLine{}
	}
	var sum complex128
	turn, by = 1, unitPhasor(-miss)
	for _, v := range f.sums {
		sum += v * turn
		turn *= by
	}
	return spectralLine{math.Remainder(guess+miss/n, 2*math.Pi), power128(sum) / float64(len(x)*len(x))}
}
