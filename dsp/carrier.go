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
}

const (
	// lagGrowth is how much longer each lag is than the last. The estimate from one lag must be
	// good to half a turn over the next.
	lagGrowth = 12
	// leastCoherence is the share of the power that must be carrier for an estimate to count.
	leastCoherence = 0.7
	smallTurn      = 0.05 // radians

	offsetPoints = 64  // the most points that one estimate of the DC offset uses
	offsetMemory = 32  // how many estimates are averaged
	leastArc     = 0.5 // radians that the carrier must turn for one to be made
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
	power := float64(real(dotConj(x, x))) / float64(len(x))
	if power > 0 && power128(c.offset)+c.scatter > 4*power { // it was learnt at another gain
		c.offset, c.scatter, c.seen = 0, 0, 0
	}
	var step float64
	var product complex128
	dc := complex128(c.dcOffset())
	if dc != 0 {
		power += power128(dc) - 2*along(total(x), dc)/float64(len(x))
	}
	for lag := 1; ; lag = min(lag*lagGrowth, half) {
		n := min(len(x)-lag, max(half, 256))
		product = complex128(dotConj(x[lag:lag+n], x[:n]))
		if dc != 0 && lag == half { // the shorter lags only count the turns
			product += scale(dc*cmplx.Conj(dc), float64(n)) - total(x[lag:lag+n])*cmplx.Conj(dc) - dc*cmplx.Conj(total(x[:n]))
		}
		product = scale(product, 1/float64(n))
		step += math.Remainder(cmplx.Phase(product)-step*float64(lag), 2*math.Pi) / float64(lag)
		if lag == half {
			break
		}
	}
	if size := cmplx.Abs(product); size > leastCoherence*power && size <= math.MaxFloat32 {
		// A change that turns the carrier only a little within x is mostly the error of measurement.
		if change := step - c.step; math.Abs(change)*float64(half) < smallTurn {
			step -= change * 3 / 4
		}
		c.step = step
		c.learnOffset(x)
	}
}

// learnOffset finds the centre of the circle on which the carrier turns. If it hardly turns within
// x there is no need, for then the two are removed together.
func (c *Carrier) learnOffset(x []complex64) {
	if math.Abs(c.step)*float64(len(x)) < leastArc {
		return
	}
	c.seen++
	if c.seen > offsetMemory && c.seen%8 != 0 { // it changes slowly
		return
	}
	// Each point is the mean over a quarter turn at most.
	length := max(int(min(float64(len(x)/4), math.Pi/2/math.Abs(c.step))), 1)
	var storage [offsetPoints]complex128
	points := storage[:min(len(x)/length, offsetPoints)]
	for i := range points {
		points[i] = scale(total(x[i*length:][:length]), 1/float64(length)) - c.offset
	}
	shift := circleCentre(points)
	if !(power128(shift) <= math.MaxFloat32) {
		return
	}
	offset := c.offset + shift

	gain := 1 / float64(min(c.seen, offsetMemory))
	before := offset - c.offset
	c.offset += before * complex(gain, 0)
	c.scatter += (real(before*cmplx.Conj(offset-c.offset)) - c.scatter) * gain
}

// circleCentre fits a circle to points by least squares on their squared radii. A short arc does
// not show how far away its centre is, so in that direction the result stays near 0.
func circleCentre(points []complex128) complex128 {
	var mean, pull complex128
	for _, p := range points {
		mean += scale(p, 1/float64(len(points)))
	}
	var xx, xy, yy float64
	for _, p := range points {
		d := p - mean
		xx, xy, yy = xx+real(d)*real(d), xy+real(d)*imag(d), yy+imag(d)*imag(d)
		pull += scale(d, power128(p)/2)
	}
	ridge := 0.003 * (xx + yy)
	xx, yy = xx+ridge, yy+ridge
	return scale(complex(yy*real(pull)-xy*imag(pull), xx*imag(pull)-xy*real(pull)), 1/(xx*yy-xy*xy))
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
