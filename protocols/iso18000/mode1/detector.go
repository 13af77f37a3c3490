package mode1

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// detector decides a reply's bits with all of it in view. A cell is the two chips about a bit
// boundary, which FM0 makes opposite, so each cell is one antipodal signal with a bit's energy.
type detector struct {
	times []float64 // of every chip's start, and of the last one's end
	fitted

	trial, best []float64 // other timings
	cells       []complex128
	chips       []int8
	soft        []float32
	detected    []uint8
}

// fitted is how well a timing explains the cells.
type fitted struct {
	swing   complex128 // from midway to the reflecting state
	weight  complex128 // a cell along this is its soft value: ±1, with the least noise
	noise   float64    // the variance of a soft value
	scatter float64    // of a cell, in all directions
}

const (
	// leastClarity is the Eb/N0, 2.3 dB, below which a reply is taken for noise.
	leastClarity = 1.7
	// leastLikeness is how well the violations at the preamble's end must match the data's swing.
	leastLikeness = 0.55
	// leastBelief is how likely the signal must make a reading for its CRC to be asked. It holds
	// the chance that a collision passes far below the CRC's own 1 in 65,536.
	leastBelief = 0.01
	// mostSigmas is how much noise may be blamed for a cell that is taken to be wrong.
	mostSigmas = 4.5
	doubtful   = 3 // how many of the weakest cells may be
	// lastNoise is the noise in the last soft value, which has one chip and not two, over the others'.
	lastNoise = 3
)

// detect returns the reply of n bits that times roughly follows, or nil if it is none. The times
// stop early if the stretch does. Those of the reply are the stretch's own.
func (d *detector) detect(s *stretch, n int) *reply {
	const leastBits, violations = 8, 20 // the chip of the preamble at which they begin
	have := (len(d.times) - preambleChips) / 2
	if have < leastBits {
		return nil
	}
	d.swing, d.weight = d.preambleSwing(s, 0), 0
	if d.measure(s, d.times); !(d.noise < 1/leastClarity && cx.Along(d.preambleSwing(s, violations), d.weight) > leastLikeness/2) {
		return nil
	}
	d.smooth(s)
	if !(d.noise < 0.5/leastClarity && cx.Along(d.preambleSwing(s, violations), d.weight) > leastLikeness) {
		return nil
	}
	r := &reply{start: d.times[0], end: d.times[len(d.times)-1], clarity: 0.5 / d.noise}
	r.chip = (r.end - r.start) / float64(len(d.times)-1)
	r.cutShort = have < n || r.end > s.length()+r.chip/2
	r.exact = d.preambleExact(s)
	r.signal = protocols.Signal{
		RSSIdBFS: cx.Decibels(cx.Power(d.swing)), SNRdB: cx.Decibels(cx.Power(d.swing) / d.scatter), PhaseRad: s.phaseRad(d.swing),
	}
	if r.sound = !r.cutShort && d.decide(&r.bits); !r.sound {
		d.slice(&r.bits)
	}
	return r
}

// preambleSwing measures the swing over the preamble from a chip on.
func (d *detector) preambleSwing(s *stretch, first int) complex128 {
	var sum, matched complex128
	var signs float64
	for k := first; k < len(preamble); k++ {
		v := s.average(d.times[k], d.times[k+1])
		sum, matched, signs = sum+v, matched+cx.Scale(v, float64(preamble[k])), signs+float64(preamble[k])
	}
	n := float64(len(preamble) - first)
	return cx.Scale(matched-cx.Scale(sum, signs/n), 1/(n-signs*signs/n))
}

// preambleExact tells whether every step of the preamble is there, and no other.
func (d *detector) preambleExact(s *stretch) bool {
	var last float64
	for k, chip := range preamble {
		value := cx.Along(s.average(d.times[k], d.times[k+1]), d.weight)
		if k > 0 && math.Abs(value-last-float64(chip-preamble[k-1])) > 1.3 {
			return false
		}
		last = value
	}
	return true
}

// measure fits the cells at a timing, and leaves their soft values and the chips that they stand
// for. Phase noise lies across the carrier and a second tag along its own swing, so the weight
// leans away from whichever direction is the noisiest.
func (d *detector) measure(s *stretch, times []float64) {
	d.cells = d.cells[:0]
	last := len(times) - 2
	for k := preambleChips + 1; k < last; k += 2 {
		d.cells = append(d.cells, cx.Scale(s.average(times[k], times[k+1])-s.average(times[k+1], times[k+2]), 0.5))
	}
	if d.weight == 0 {
		d.weight = d.swing
	}
	n := float64(len(d.cells))
	var swing, square complex128
	var total float64
	for _, c := range d.cells {
		swing += cx.Scale(c, math.Copysign(1/n, cx.Along(c, d.weight)))
		square, total = square+c*c, total+cx.Power(c)
	}
	const shrink, exact = 1.05, 1e-7 // keep the weight finite where one direction, or both, has no noise
	d.swing, d.scatter = swing, max(total/n-cx.Power(swing), exact*cx.Power(swing))
	skew := cx.Scale(square, 1/n) - swing*swing
	d.weight = cx.Scale(swing, shrink*d.scatter) - skew*complex(real(swing), -imag(swing))
	d.weight = cx.Scale(d.weight, 1/cx.Along(swing, d.weight))

	d.soft, d.chips, d.noise = d.soft[:0], append(d.chips[:0], preamble...), exact
	for _, c := range d.cells {
		value := cx.Along(c, d.weight)
		sign := math.Copysign(1, value)
		d.soft, d.chips = append(d.soft, float32(value)), append(d.chips, int8(sign), -int8(sign))
		d.noise += (value - sign) * (value - sign) / n
	}
	// Nothing need follow the last chip, so it is held against the middle of the cell before.
	final := s.average(times[last], min(times[last+1], s.length())) - s.average(times[last-2], times[last])
	d.soft = append(d.soft, float32(cx.Along(final, d.weight)))
}

// smooth replaces the timing, which was tracked looking only backwards, with a steady clock or a
// drifting one fitted to all the edges, if either explains the cells better.
func (d *detector) smooth(s *stretch) {
	const worthwhile = 0.96 // more freedom always fits a little better
	const flawless = 0.03   // so little noise leaves nothing to gain
	d.best = append(d.best[:0], d.times...)
	start, best := d.fitted, d.fitted
	best.noise /= worthwhile * worthwhile
	for _, terms := range [...]int{2, 4} {
		d.fitted, d.trial = start, append(d.trial[:0], d.times...)
		for _, reach := range [...]float64{0.5, 0.35, 0.25} {
			d.measure(s, d.trial)
			d.retime(s, terms, reach)
		}
		if d.measure(s, d.trial); d.noise < worthwhile*best.noise {
			best, d.best = d.fitted, append(d.best[:0], d.trial...)
		}
		if d.noise < flawless {
			break
		}
	}
	d.fitted = best
	copy(d.times, d.best)
	d.measure(s, d.times)
}

// retime measures each edge of the trial timing, from reach chips either side, and replaces that
// timing with the polynomial of so many terms that fits them best.
func (d *detector) retime(s *stretch, terms int, reach float64) {
	end := len(d.trial) - 1
	half := reach * (d.trial[end] - d.trial[0]) / float64(end)
	place := func(k int) float64 { return 2*float64(k)/float64(end) - 1 }
	fit := polynomialFit{terms: terms}
	for k := 1; k < len(d.chips); k++ {
		if t := d.trial[k]; d.chips[k] != d.chips[k-1] {
			// Around an edge the signal integrates to zero if the timing is right.
			late := -float64(d.chips[k]) * cx.Along(s.integral(t+half)-s.integral(t-half), d.weight) / 2
			fit.add(place(k), t+late)
		}
	}
	fit.solve()
	for k := range d.trial {
		d.trial[k] = fit.at(place(k))
	}
}

func (d *detector) slice(bits *protocols.Bits) {
	d.detected = linecode.DetectFM0(d.detected[:0], preamble[preambleChips-1], d.soft)
	bits.Reset()
	for _, bit := range d.detected {
		bits.Append(uint64(bit), 1)
	}
}

// decide looks for a good CRC among the likeliest readings: the signs as they are, and then with
// the weakest cells inverted. A cell that is clearly what it seems is never inverted, so a reply
// that was sent with a wrong bit stays wrong.
func (d *detector) decide(bits *protocols.Bits) bool {
	type doubt struct {
		cell int
		odds float64 // on its being wrong
	}
	var weakest []doubt
	belief := 1.0
	for i, v := range d.soft {
		size, noise := math.Abs(float64(v)), d.noise
		if i == len(d.soft)-1 {
			noise *= lastNoise
		}
		odds := math.Exp(-2 * size / noise)
		if belief /= 1 + odds; odds > leastBelief && (1+size)*(1+size) < mostSigmas*mostSigmas*noise {
			weakest = append(weakest, doubt{i, odds})
		}
	}
	slices.SortFunc(weakest, func(a, b doubt) int { return int(math.Copysign(1, b.odds-a.odds)) })
	weakest = weakest[:min(len(weakest), doubtful)]
	invert := func(set int) (odds float64) {
		odds = 1
		for i, w := range weakest {
			if set>>i&1 == 1 {
				d.soft[w.cell], odds = -d.soft[w.cell], odds*w.odds
			}
		}
		return odds
	}
	for set := range 1 << len(weakest) {
		likely := belief*invert(set) >= leastBelief
		if likely {
			d.slice(bits)
		}
		if invert(set); likely && crc16.Verify(*bits) == protocols.CRCGood {
			return true
		}
	}
	return false
}
