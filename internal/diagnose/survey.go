package diagnose

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/dsp"
)

// content is what samples hold, whatever the protocol. Each says more than those before it.
type content int

const (
	silence content = iota
	noise
	signal // with no carrier, as in an envelope that has lost its DC
	carrier
)

// survey is what the spectra of some windows of a stretch show.
type survey struct {
	content
	step  float64 // of the carrier, in radians a sample
	power float64 // of the carrier, or else of the whole
}

func surveyOf(iq []complex64) (best survey) {
	const windows, bins = 64, 512
	spectra := dsp.NewPeriodogram(bins)
	if len(iq) < bins {
		return survey{content: noise}
	}
	for i := range windows {
		s := surveyWindow(spectra, iq[i*(len(iq)-bins)/(windows-1):][:bins])
		if s.content > best.content || s.content == best.content && s.power > best.power {
			best = s
		}
	}
	return best
}

func surveyWindow(spectra *dsp.Periodogram, x []complex64) survey {
	var mean complex128
	for _, v := range x {
		mean += complex128(v) / complex(float64(len(x)), 0)
	}
	bins := make([]float64, len(x))
	spectra.Add(bins, x)
	var varying float64
	for _, p := range bins {
		varying += p
	}
	peak, n := slices.Index(bins, slices.Max(bins)), len(bins)
	line, steady := bins[(peak+n-1)%n]+bins[peak]+bins[(peak+1)%n], math.Pow(cmplx.Abs(mean), 2)
	slices.Sort(bins)
	floor := bins[n/2] * float64(n) / math.Ln2 // the power of white noise with this median
	switch {
	case varying <= 1e-20*steady:
		return survey{content: silence}
	case line > varying/2 && line > steady/100 && imagined(x):
		return survey{carrier, spectra.Step(peak), line}
	case steady > 10*varying:
		return survey{carrier, 0, steady}
	case varying > 5*floor:
		return survey{content: signal, power: varying}
	}
	return survey{content: noise, power: varying}
}

// imagined tells whether x has a Q at all. A line in one real channel may be any modulation's.
func imagined(x []complex64) bool {
	return slices.ContainsFunc(x, func(v complex64) bool { return imag(v) != 0 })
}

// garbled tells whether samples look like bytes that are read in the wrong format: integers then
// fill their range evenly, and floats span more powers of ten than any converter does.
func garbled(iq []complex64) bool {
	var sizes []float64
	var high [2]int // of I and of Q, those in the outer half of an integer's range
	for part := range slices.Chunk(iq, len(iq)/1000+1) {
		for i, v := range [...]float32{real(part[0]), imag(part[0])} {
			size := math.Abs(float64(v))
			if size > 0 {
				sizes = append(sizes, size)
			}
			if size > 0.5 && size <= 1 {
				high[i]++
			}
		}
	}
	slices.Sort(sizes)
	n := len(sizes)
	if n < 100 {
		return false
	}
	even := sizes[n-1] <= 1 && max(high[0], high[1]) > n/5 && surveyOf(iq).content == noise
	return even || sizes[n*9/10] > 1e12*sizes[n/10]
}
