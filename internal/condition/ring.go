package condition

import (
	"math"
	"math/cmplx"
)

// ring is the circle that a carrier draws about the receiver's DC offset, if it is off the centre
// frequency. Neither its frequency nor reversals of its phase change that, and dips fall inside.
type ring struct {
	centre complex128
	radius float64
}

const (
	ringPicks, ringGuesses = 128, 24
	// A ring holds leastOnRing of the picks to within ringWidth of its radius, in leastSectors of 16.
	// Noise puts about 18 % on the best of rings.
	ringWidth, leastOnRing, leastSectors = 0.12, ringPicks * 2 / 5, 7

	// As shares of the carrier: every engine copes with harmlessDC, and what is under certainDC is
	// not itself a carrier that could be read beside this one.
	harmlessDC, certainDC = 0.12, 0.5
	// A ring that is more than smallRing of its radii from zero is no larger than a reply may be.
	smallRing = 8
)

// findRing tries the circles through some threes of samples, and refines the one that holds most.
// It keeps dc as the centre unless another is clearly better, as noise or a short arc blurs it.
func findRing(x []complex64, dc complex128) (best ring, ok bool) {
	var picks, storage [ringPicks]complex128
	for i := range picks {
		picks[i] = complex128(x[pick(i, ringPicks, len(x))])
	}
	most := 0
	for i := 0; i < ringGuesses && most < ringPicks*7/8; i++ {
		r := fitRing([]complex128{picks[i*5%ringPicks], picks[(i*7+43)%ringPicks], picks[(i*11+86)%ringPicks]})
		if n := len(r.holds(&storage, &picks, ringWidth)); n > most {
			best, most = r, n
		}
	}
	if most < leastOnRing*2/3 {
		return best, false
	}
	for range 2 {
		best = fitRing(best.holds(&storage, &picks, ringWidth))
	}
	on := best.holds(&storage, &picks, ringWidth)
	var counts [16]int
	sectors := 0
	for _, p := range on {
		count := &counts[int(cmplx.Phase(p-best.centre)*8/math.Pi+16.5)%16]
		if *count++; *count == 3 { // fewer may be strays from the two states of a strong tag
			sectors++
		}
	}
	if len(on) < leastOnRing || sectors < leastSectors {
		return best, false
	}
	// In noise a narrow ring holds those samples that happen to suit it, so a wide one must agree.
	wide := best.holds(&storage, &picks, 3*ringWidth)
	if cmplx.Abs(best.centre-dc) > smallRing*best.radius && elongation(picks[:], best.centre) > 0.3 { // a tag's two states, in noise
		return best, false
	}
	if centre := fitRing(wide).centre; cmplx.Abs(centre-dc) < harmlessDC*best.radius || roughness(wide, dc) < 1.3*roughness(wide, centre) {
		best.centre = dc
	}
	return best, true
}

// elongation is 0 for points that lie evenly round a centre, and 1 for those on a line through it.
func elongation(points []complex128, centre complex128) float64 {
	var squares complex128
	for _, p := range points {
		if d := p - centre; d != 0 {
			squares += d * d * complex(1/power(d), 0)
		}
	}
	return cmplx.Abs(squares) / float64(len(points))
}

// roughness is the standard deviation of the points' distances from a centre.
func roughness(points []complex128, centre complex128) float64 {
	var sum, squares float64
	for _, p := range points {
		sum, squares = sum+math.Sqrt(power(p-centre)), squares+power(p-centre)
	}
	n := float64(len(points))
	return math.Sqrt(max(squares/n-sum*sum/(n*n), 0))
}

// holds returns in dst the picks that lie on the ring, to within a share of its radius.
func (r ring) holds(dst, picks *[ringPicks]complex128, width float64) []complex128 {
	middle, half := r.radius*r.radius*(1+width*width), r.radius*r.radius*2*width
	n := 0
	for _, p := range picks {
		var on int // not a branch, which noise would make unpredictable
		if math.Abs(power(p-r.centre)-middle) < half {
			on = 1
		}
		dst[n] = p
		n += on
	}
	return dst[:n]
}

// fitRing fits by least squares on the squared radii. Points in a line give a ring that holds none.
func fitRing(points []complex128) ring {
	var mean, pull complex128
	for _, p := range points {
		mean += p
	}
	n := float64(len(points))
	mean = complex(real(mean)/n, imag(mean)/n)
	var xx, xy, yy float64
	for _, p := range points {
		d := p - mean
		xx, xy, yy = xx+real(d)*real(d), xy+real(d)*imag(d), yy+imag(d)*imag(d)
		pull += d * complex(power(d)/2, 0)
	}
	area := xx*yy - xy*xy
	if !(area > 1e-3*(xx+yy)*(xx+yy)) {
		return ring{}
	}
	shift := complex((yy*real(pull)-xy*imag(pull))/area, (xx*imag(pull)-xy*real(pull))/area)
	return ring{centre: mean + shift, radius: math.Sqrt(power(shift) + (xx+yy)/n)}
}
