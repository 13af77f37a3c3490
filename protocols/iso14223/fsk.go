package iso14223

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// fsk demodulates the up-link of HDX tags (9.5.1) in a window of ticks. A bit is 16 cycles of its
// own tone, so the clock follows from the tones and the data. The phase runs on from one tone to
// the other, so any step in it at a change of tone measures an error in the timing.
type fsk struct {
	x      []complex128
	tone   [2]float64
	length [2]float64      // of a bit
	sums   [2][]complex128 // running sums of x, with each tone turned to 0 Hz

	// What slice or follow found.
	bits    []uint8
	edges   []float64    // where each bit starts, and where the last ends
	means   []complex128 // of each bit's own tone
	margins []float64    // by how much each beat the other
}

// baseline is what a receiver does about 0 Hz, where f0 may lie.
type baseline struct {
	dc complex128
	// droop is the share of the level that a DC blocker takes away in each tick. After the field
	// has stopped, what that had built up dies away under the tag's signal, and far outweighs it.
	droop float64
}

// load takes the ticks between two times, with the baseline put right. Times then count from the first.
func (f *fsk) load(l *lane, from, to int64, b baseline) {
	f.x = excerpt(f.x, &l.tape, from, to)
	var sum complex128
	for i, v := range f.x {
		if sum += v; v != 0 {
			f.x[i] = v + cx.Scale(sum, b.droop) - b.dc
		}
	}
}

func (f *fsk) tune(bit uint8, tone float64) {
	sums := resize(f.sums[bit], len(f.x)+1)
	turn, by, sum := cx.Phasor(-tone/2), cx.Phasor(-tone), complex128(0)
	sums[0] = 0
	for i, v := range f.x {
		sum += v * turn
		turn *= by
		sums[i+1] = sum
	}
	f.tone[bit], f.sums[bit] = tone, sums
}

// clock sets the bits' lengths, given where 134.2 kHz lies. If f1 is above f0, I and Q are swapped.
func (f *fsk) clock(centre float64) {
	side := math.Copysign(1, f.tone[0]-f.tone[1])
	for bit, tone := range f.tone {
		f.length[bit] = hdxCycles * tickRate / (CarrierHz + side*(tone-centre)/kHz*1e3)
	}
}

// over is the mean of a tone between two times.
func (f *fsk) over(bit uint8, from, to float64) complex128 {
	sums := f.sums[bit]
	last := float64(len(sums)) - 1.001
	return cx.Scale(between(sums, min(max(to, 0), last))-between(sums, min(max(from, 0), last)), 1/(to-from))
}

// handOver is what turns the phase of one tone into that of the other, for a change at time t.
func (f *fsk) handOver(from uint8, t float64) complex128 {
	return cx.Phasor((f.tone[from] - f.tone[1-from]) * t)
}

// lateness is how much later than t the tone changed from one bit to the other, given their means.
func (f *fsk) lateness(from uint8, t float64, before, after complex128) float64 {
	return cmplx.Phase(after*cmplx.Conj(before*f.handOver(from, t))) / (f.tone[from] - f.tone[1-from])
}

func (f *fsk) begin(t float64) {
	f.bits, f.edges, f.means, f.margins = f.bits[:0], append(f.edges[:0], t), f.means[:0], f.margins[:0]
}

// slice decides n bits from time t on, each by the stronger tone. It asks nothing of the phase but
// the timing, so it suits a tag whose tones glide. It returns the sum of the bits' amplitudes.
func (f *fsk) slice(t float64, n int) (score float64) {
	const timingGain = 0.3
	f.begin(t)
	for i := range n {
		own, other, bit := f.over(0, t, t+f.length[0]), f.over(1, t, t+f.length[1]), uint8(0)
		if cx.Power(other) > cx.Power(own) {
			own, other, bit = other, own, 1
		}
		if i > 0 && bit != f.bits[i-1] {
			t += timingGain * f.lateness(1-bit, t, f.means[i-1], own)
		}
		t += f.length[bit]
		size := cx.Abs(own)
		f.bits, f.edges, f.means, f.margins = append(f.bits, bit), append(f.edges, t), append(f.means, own), append(f.margins, size-cx.Abs(other))
		score += size
	}
	return score
}

// retune corrects the tones by how their phases crept within runs, among the first n bits.
func (f *fsk) retune(n int) {
	var creep [2]complex128
	for i := 1; i < n; i++ {
		if bit := f.bits[i]; bit == f.bits[i-1] {
			creep[bit] += f.means[i] * cmplx.Conj(f.means[i-1])
		}
	}
	for bit := range uint8(2) {
		f.tune(bit, f.tone[bit]+cmplx.Phase(creep[bit])/f.length[bit])
	}
}

// toneLevels is the power of some bits' tones, and the variance of the noise in the mean of a bit.
type toneLevels struct{ power, noise float64 }

// levels measures the bits in a range. band is the share of the ticks' band that holds noise.
func (f *fsk) levels(from, to int, band float64) toneLevels {
	var tones, rest, freedom, flutter, pairs float64
	for i := from; i < to; i++ {
		tones += cx.Power(f.means[i])
		if i > from && f.bits[i] == f.bits[i-1] { // a tuned coil favours one tone
			change := cx.Abs(f.means[i]) - cx.Abs(f.means[i-1])
			flutter, pairs = flutter+change*change, pairs+1
		}
		first, last := int(math.Round(f.edges[i]))+1, int(math.Round(f.edges[i+1]))-1
		if first >= 0 && first+2 < last && last < len(f.x) {
			n := float64(last - first)
			rest += energy(f.x[first:last], 0) - n*cx.Power(f.over(f.bits[i], float64(first), float64(last)))
			freedom += max(n*band-1, 0.5)
		}
	}
	tones /= float64(to - from)
	// What is left within each bit gives white noise. Anything narrower shows in the amplitude,
	// which a tag holds steady; that measure is the rougher, and so is given some allowance.
	noise := max(rest/freedom/((f.length[0]+f.length[1])/2), 0.8*flutter/max(pairs, 1), tones*1e-9)
	return toneLevels{max(tones-noise, tones/10), noise}
}

func (l toneLevels) ebn0() float64 { return l.power / l.noise }

// llr is the log-likelihood ratio of a decision with a margin.
func (l toneLevels) llr(margin float64) float64 { return 2 * math.Sqrt(l.power) / l.noise * margin }

// doubt is how many of the decisions with these margins are to be expected to be wrong.
func (l toneLevels) doubt(margins []float64) (errors float64) {
	for _, m := range margins {
		errors += wrongOdds(l.llr(m))
	}
	return errors
}

// signal has no phase, since the tag runs on an oscillator of its own.
func (l toneLevels) signal() protocols.Signal {
	return protocols.Signal{RSSIdBFS: cx.Decibels(l.power), SNRdB: cx.Decibels(l.ebn0())}
}
