package dsp

import (
	"math"
	"math/cmplx"
)

// Carrier tracks the frequency of a carrier that stands far above what rides on it, and the
// receiver's own DC offset, which becomes a tone in the band once the carrier is turned to 0 Hz.
// The zero value assumes neither.
type Carrier struct {
	step float64 // radians a sample

	offset  complex128 // running mean of the estimates of the DC offset
	scatter float64    // running mean of their squared distance from it
	seen    int
	scratch [offsetSpan]complex64
}

const (
	// lagGrowth is how much longer each lag is than the last. The estimate from one lag must be
	// good to half a turn over the next.
	lagGrowth = 12
	// leastCoherence is the share of the power that must be carrier for an estimate to count.
	leastCoherence = 0.7
	smallTurn      = 0.05 // radians

	offsetSpan   = 1024 // the most samples that one estimate of the DC offset uses
	offsetMemory = 32   // how many estimates are averaged
)

// Step is the carrier's frequency in radians a sample.
func (c *Carrier) Step() float64 { return c.step }

// Update measures the carrier in x, which must hold no deep modulation. Where x has too little
// carrier to tell, the last measurement stands.
func (c *Carrier) Update(x []complex64) {
	half := len(x) / 2
	if half < 2 {
		return
	}
	var step float64
	var product complex128
	for lag := 1; ; lag = min(lag*lagGrowth, half) {
		n := min(len(x)-lag, max(half, 256))
		product = complex128(dotConj(x[lag:lag+n], x[:n])) / complex(float64(n), 0)
		step += math.Remainder(cmplx.Phase(product)-step*float64(lag), 2*math.Pi) / float64(lag)
		if lag == half {
			break
		}
	}
	power := float64(real(dotConj(x, x))) / float64(len(x))
	if cmplx.Abs(product) > leastCoherence*power {
		// A change that turns the carrier only a little within x is mostly the error of measurement.
		if change := step - c.step; math.Abs(change)*float64(half) < smallTurn {
			step -= change * 3 / 4
		}
		c.step = step
		c.learnOffset(x[:min(len(x), offsetSpan)])
	}
}

// learnOffset fits x as a turning carrier plus a constant. The two can be told apart only if the
// carrier turns within x, and otherwise there is no need: they are removed together.
func (c *Carrier) learnOffset(x []complex64) {
	n := float64(len(x))
	if math.Abs(c.step)*n < 2*math.Pi {
		return
	}
	c.seen++
	if c.seen > offsetMemory && c.seen%8 != 0 { // it changes slowly
		return
	}
	turned := c.scratch[:len(x)]
	Mix(turned, x, 0, -c.step)
	overlap := (cmplx.Rect(1, c.step*n) - 1) / (cmplx.Rect(1, c.step) - 1)
	offset := (complex(n, 0)*total(x) - overlap*total(turned)) / complex(n*n-power128(overlap), 0)

	gain := 1 / float64(min(c.seen, offsetMemory))
	before := offset - c.offset
	c.offset += before * complex(gain, 0)
	c.scatter += (real(before*cmplx.Conj(offset-c.offset)) - c.scatter) * gain
}

// dcOffset is the offset to remove: none until it stands clear of its own uncertainty.
func (c *Carrier) dcOffset() complex64 {
	if c.seen < 3 || power128(c.offset)*float64(min(c.seen, offsetMemory)) < 9*c.scatter {
		return 0
	}
	return complex64(c.offset)
}

func total(x []complex64) complex128 {
	var sum complex128
	for _, v := range x {
		sum += complex128(v)
	}
	return sum
}

func power128(v complex128) float64 { return real(v)*real(v) + imag(v)*imag(v) }
