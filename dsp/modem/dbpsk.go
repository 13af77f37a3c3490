package modem

import (
	"math"

	"github.com/rfidd/rfidd/dsp"
)

// DBPSK demodulates differential BPSK on a square subcarrier. A symbol is a whole number of the
// subcarrier's cycles, each low and then high, or the reverse. On-off keying of such chips is the
// same signal once the carrier is removed.
type DBPSK struct {
	*dsp.PulseFilter
	perBit  int
	symbols []complex64
}

// NewDBPSK returns a demodulator for so many cycles and samples a bit.
func NewDBPSK(cycles, samplesPerBit int) *DBPSK {
	const (
		reach  = 4    // of the filter that limits the chips to the band, in samples
		cutoff = 0.46 // in cycles a sample
		points = 240  // to integrate over
	)
	perBit := float64(samplesPerBit)
	pulse := func(t float64) (v float64) {
		for i := range points {
			level := float64(i*2*cycles/points%2*2 - 1)
			if lag := t - (float64(i)+0.5)/points*perBit; math.Abs(lag) < reach {
				sinc := 2 * cutoff
				if lag != 0 {
					sinc = math.Sin(2*math.Pi*cutoff*lag) / (math.Pi * lag)
				}
				v += level * sinc * math.Cos(math.Pi*lag/(2*reach)) * perBit / points
			}
		}
		return v
	}
	return &DBPSK{PulseFilter: dsp.NewPulseFilter(pulse, 1-reach, samplesPerBit+reach, samplesPerBit), perBit: samplesPerBit}
}

// Symbols returns those of n bits that begin at a time, after the one before them that is their
// reference. They stay valid until the next call of any method.
func (d *DBPSK) Symbols(x *dsp.Tape, at float64, n int) []complex64 {
	if len(d.symbols) <= n {
		d.symbols = make([]complex64, n+1)
	}
	d.Strobe(d.symbols[:n+1], x, at-float64(d.perBit))
	return d.symbols[:n+1]
}

// Likeness is positive if two symbols have the same phase, and negative if it is reversed.
func Likeness(a, b complex64) float64 {
	return float64(real(a))*float64(real(b)) + float64(imag(a))*float64(imag(b))
}

// Align returns the time, within so many steps of at, at which n bits are the most distinct. No
// bit counts for more than ceiling, so that a burst of interference cannot decide it.
func (d *DBPSK) Align(x *dsp.Tape, at float64, n int, step float64, steps int, ceiling float64) float64 {
	score := func(offset int) (sum float64) {
		symbols := d.Symbols(x, at+float64(offset)*step, n)
		for i, v := range symbols[1:] {
			if size := math.Abs(Likeness(v, symbols[i])); size < ceiling {
				sum += size
			} else {
				sum += ceiling
			}
		}
		return sum
	}
	return at + step*summit(score, steps)
}

// summit returns where score peaks, between its whole arguments from −steps to steps.
func summit(score func(int) float64, steps int) float64 {
	var before, most, after, last float64
	best := -steps
	for i := -steps; i <= steps; i++ {
		v := score(i)
		if i == -steps || v > most {
			best, before, most = i, last, v
		} else if i == best+1 {
			after = v
		}
		last = v
	}
	if shift := (after - before) / (2 * (2*most - before - after)); best > -steps && best < steps && math.Abs(shift) <= 0.5 {
		return float64(best) + shift
	}
	return float64(best)
}

// Quality describes a run of symbols.
type Quality struct {
	Power   float64 // of the chips about their mean
	EbN0    float64 // as a ratio; about 0.5 for noise alone
	Weakest float64 // the least certain bit, as a share of the mean
}

// Decide sets one bit for each symbol after the first: 1 where the phase stays, 0 where it reverses.
func (d *DBPSK) Decide(bits []uint8, symbols []complex64) Quality {
	var inLine, across, acrossSquares float64
	weakest := math.Inf(1)
	for i, v := range symbols[1:] {
		last := symbols[i]
		re, im := Likeness(v, last), Likeness(v, complex(-imag(last), real(last)))
		if bits[i] = 1; re < 0 {
			bits[i], re, im = 0, -re, -im
		}
		inLine, across, acrossSquares, weakest = inLine+re, across+im, acrossSquares+im*im, min(weakest, re)
	}
	// The noise is taken across the symbols' axis, where their neighbours put nothing.
	n := float64(len(symbols) - 1)
	power := inLine / n
	noise := max(acrossSquares/n-across*across/(n*n), 1e-9*power*power) / power
	return Quality{Power: power, EbN0: power / noise * float64(d.perBit) / d.Energy(), Weakest: weakest / power}
}
