package dsp

import (
	"math"
	"math/cmplx"
)

// Ripple is what rides on a carrier, as an endless stream, for signals that come unannounced:
//
//	decimate ─▶ remove DC offset ─▶ turn the carrier to 0 Hz ─▶ remove its spurs ─▶ high-pass ─▶ sum
//
// It works in whole blocks, so its results do not depend on how the input is divided, and a bad
// sample spoils no block but its own. Its times are in decimated samples since Restart.
type Ripple struct {
	shape  RippleShape
	filter decimator

	raw         []complex64 // of the block that is being filled
	offset      complex64
	step, phase float64
	spurious    bool // the last block that was searched had spurs

	turned []complex64 // the last 2 × Smooth samples of the block before, then the block
	blocks int64
	levels [rippleLevels]complex128

	first int64
	sums  Integral

	ones, scratch []complex64
	running       []complex128
}

// RippleShape sizes a Ripple. All but Factor are in decimated samples.
type RippleShape struct {
	Factor int // how many samples are averaged into one
	Block  int // the carrier's frequency is measured once in so many
	Smooth int // the level is the mean from so many before a sample to so many after it
	Keep   int // how many stay available from before the newest block; under 15 blocks
	// Nearby, in radians a sample, is the offset within which a tone is taken for the carrier even
	// if the DC offset is the stronger.
	Nearby float64
}

const (
	rippleLevels = 16
	// What is rare and lasting is looked for once in rippleSeldom blocks.
	rippleSeldom = 4
	// rippleLeastTone is the share of a constant's power that a tone beside it must have to be the carrier.
	rippleLeastTone = 0.003
	// rippleSpurContrast is the power of a spur worth removing, over that of noise in its bandwidth.
	rippleSpurContrast = 16
	// rippleLastSpur is the highest harmonic of a clipped carrier that is looked for.
	rippleLastSpur = 24
	// rippleMostPull bounds the square of how far modulation can turn the carrier in a block, for
	// its share of the power.
	rippleMostPull = 16
	// rippleSameTone is how far two frequencies may part in a block, in radians, and count as one.
	rippleSameTone = 0.02
)

// NewRipple returns a Ripple at time 0.
func NewRipple(s RippleShape) *Ripple {
	taps := make([]float32, s.Factor)
	for i := range taps {
		taps[i] = 1 / float32(s.Factor)
	}
	r := &Ripple{
		shape: s, filter: newDecimator(taps, s.Factor),
		raw: make([]complex64, 0, s.Block*s.Factor), turned: make([]complex64, 2*s.Smooth+s.Block),
		sums: make(Integral, 0, 4*(s.Keep+s.Block)), running: make([]complex128, 2*s.Smooth+s.Block),
		ones: make([]complex64, s.Block), scratch: make([]complex64, s.Block),
	}
	for i := range r.ones {
		r.ones[i] = 1
	}
	r.Restart()
	return r
}

// Restart begins again at time 0, with silence before it.
func (r *Ripple) Restart() {
	r.raw, r.blocks, r.sums = r.raw[:0], 0, r.sums[:r.shape.Keep]
	r.first = -int64(r.shape.Keep + r.shape.Smooth)
	clear(r.sums)
}

// Sums returns the integral that is held, and the time of its first element. It is valid until
// the next call of Feed or Pad.
func (r *Ripple) Sums() (x Integral, first int64) { return r.sums, r.first }

// Level is the carrier in the block that holds a time, at the phase to which the ripple is turned.
func (r *Ripple) Level(t float64) complex128 {
	return r.levels[max(int64(t)/int64(r.shape.Block), 0)%rippleLevels]
}

// Feed takes samples up to the end of a block, and returns the rest and whether Sums has grown.
func (r *Ripple) Feed(iq []complex64) (rest []complex64, grown bool) {
	n := min(len(iq), cap(r.raw)-len(r.raw))
	if n == cap(r.raw) {
		r.take(iq[:n])
		return iq[n:], true
	}
	if r.raw = append(r.raw, iq[:n]...); len(r.raw) < cap(r.raw) {
		return nil, false
	}
	r.Pad()
	return iq[n:], true
}

// Pad completes a block with plain carrier. After it only Pad and Restart make sense.
func (r *Ripple) Pad() {
	r.take(r.raw)
	r.raw = r.raw[:0]
}

// take makes a block of x, and of plain carrier if x is too short.
func (r *Ripple) take(x []complex64) {
	edge := 2 * r.shape.Smooth
	if r.shape.Factor > 1 {
		decimated := r.raw[:len(x)/r.shape.Factor]
		r.filter.run(decimated, x)
		x = decimated
	}
	if len(x) > 0 {
		r.turn(r.turned[edge:edge+len(x)], x)
	}
	if r.blocks == 0 {
		r.hold(r.turned[:edge], r.turned[edge:edge+min(len(x), r.shape.Smooth)])
	}
	r.hold(r.turned[edge+len(x):], r.turned[len(x)+r.shape.Smooth:edge+len(x)])
	r.levels[r.blocks%rippleLevels] = r.mean(r.turned[edge:])
	r.blocks++
	r.integrate()
	copy(r.turned, r.turned[r.shape.Block:])
}

func (r *Ripple) mean(x []complex64) complex128 {
	return scale(complex128(dotConj(x, r.ones)), 1/float64(max(len(x), 1)))
}

func (r *Ripple) variance(x []complex64, mean complex128) float64 {
	return float64(real(dotConj(x, x)))/float64(len(x)) - power128(mean)
}

// hold fills dst with the mean of like.
func (r *Ripple) hold(dst, like []complex64) {
	level := complex64(r.mean(like))
	for i := range dst {
		dst[i] = level
	}
}

// subtractConstant sets dst to x less a constant.
func subtractConstant(dst, x []complex64, constant complex64) {
	if dst = dst[:len(x)]; constant == 0 {
		copy(dst, x)
		return
	}
	for i, v := range x {
		dst[i] = v - constant
	}
}

// turn sets dst to x with its carrier at 0 Hz, in a phase that continues the last block's.
func (r *Ripple) turn(dst, x []complex64) {
	mean := r.mean(x)
	variance := r.variance(x, mean)
	if math.IsNaN(variance) || math.IsInf(variance, 0) {
		clear(dst)
		return
	}
	guess, seldom := r.step, r.blocks%rippleSeldom == 0
	turning := r.fitOffset(x, guess, mean, variance)
	// A DC offset can hide the carrier.
	if !turning && (variance > power128(mean) || seldom && variance > rippleLeastTone*power128(mean)) {
		subtractConstant(dst, x, complex64(mean))
		guess = measureStep(dst, guess)
		turning = r.fitOffset(x, guess, mean, variance)
	}
	subtractConstant(dst, x, r.offset)
	if r.blocks == 0 || 2*len(x) > r.shape.Block {
		r.follow(dst)
	}
	step := r.step
	if turning && math.Abs(step-guess)*float64(len(x)) > rippleSameTone {
		turning = r.fitOffset(x, step, mean, variance)
		subtractConstant(dst, x, r.offset)
	}
	Mix(dst, dst, -r.phase, -step)
	r.phase = math.Remainder(r.phase+step*float64(len(x)), 2*math.Pi)
	if turning && (r.spurious || seldom) {
		r.spurious = r.removeSpurs(dst, step)
	}
}

// measureStep returns the frequency of the carrier in x, or last if there is none. The Carrier is
// given no past and no turn to learn a DC offset: a strong tag's steps would pass for an arc.
func measureStep(x []complex64, last float64) float64 {
	c := Carrier{step: last, seen: offsetMemory}
	c.Update(x)
	return c.Step()
}

// follow measures the carrier's frequency in x. A tag that is nearly as strong pulls the
// measurement about, so a change that its modulation could explain is followed only slowly.
func (r *Ripple) follow(x []complex64) {
	measured := measureStep(x, r.step)
	change := measured - r.step
	if parted := change * float64(len(x)); r.blocks > 0 && math.Abs(parted) > rippleSameTone {
		turned := r.scratch[:len(x)]
		Mix(turned, x, 0, -measured)
		if level := r.mean(turned); parted*parted*power128(level) < rippleMostPull*r.variance(turned, level) {
			change /= 16
		}
	}
	r.step += change
}

// fitOffset fits x as a constant plus a tone, and keeps the constant as the DC offset if the tone
// is the carrier. One that makes no turn within x cannot be told from it, and the high-pass takes both.
func (r *Ripple) fitOffset(x []complex64, step float64, mean complex128, variance float64) bool {
	if math.Abs(step)*float64(len(x)) < 2*math.Pi {
		return false
	}
	amplitude, overlap := r.fitTone(x, step, mean)
	explained := power128(amplitude) * (1 - power128(overlap))
	if !(explained > leastCoherence*variance) || math.Abs(step) > r.shape.Nearby && explained < power128(mean) {
		return false
	}
	r.offset = complex64(mean - amplitude*overlap)
	return true
}

// fitTone returns the amplitude of a tone in x, and the mean of that tone at amplitude 1, which
// it leaves in scratch.
func (r *Ripple) fitTone(x []complex64, step float64, mean complex128) (amplitude, overlap complex128) {
	tone := r.scratch[:len(x)]
	Mix(tone, r.ones[:len(x)], 0, step)
	n := float64(len(x))
	if overlap = 1; math.Sin(step/2) != 0 {
		overlap = scale(unitPhasor(step*(n-1)/2), math.Sin(step*n/2)/(n*math.Sin(step/2)))
	}
	matched := scale(complex128(dotConj(x, tone)), 1/n) - mean*cmplx.Conj(overlap)
	return scale(matched, 1/max(1-power128(overlap), 0.5)), overlap
}

// removeSpurs takes out the tones that a receiver adds to a carrier that turns. With the carrier
// at 0 Hz they are at multiples of its offset: −2 if I and Q are unbalanced, and those of 4 if they clip.
func (r *Ripple) removeSpurs(x []complex64, step float64) (found bool) {
	mean := r.mean(x)
	variance := r.variance(x, mean)
	remove := func(multiple int) bool {
		amplitude, overlap := r.fitTone(x, float64(multiple)*step, mean)
		if !(power128(amplitude)*float64(len(x)) > rippleSpurContrast*variance) {
			return false
		}
		re, im := float32(real(amplitude)), float32(imag(amplitude))
		for i, v := range r.scratch[:len(x)] {
			x[i] -= complex(re*real(v)-im*imag(v), re*imag(v)+im*real(v))
		}
		mean -= amplitude * overlap
		variance = r.variance(x, mean)
		return true
	}
	if found = remove(-2); !remove(-4) {
		return found
	}
	for multiple := 4; multiple <= rippleLastSpur; multiple += 4 {
		remove(multiple)
		remove(-multiple - 4)
	}
	return true
}

// integrate appends a block's running sums, each less the mean of those around it. That is the
// high-pass, and it keeps the sums small for ever.
func (r *Ripple) integrate() {
	s := r.shape
	if stale := len(r.sums) - s.Keep; len(r.sums)+s.Block > cap(r.sums) {
		r.first, r.sums = r.first+int64(stale), r.sums[:copy(r.sums, r.sums[stale:])]
	}
	r.sums = r.sums[:len(r.sums)+s.Block]
	out, width := r.sums[len(r.sums)-s.Block:], 2*s.Smooth

	var sum, window complex128
	for i, v := range r.turned[:width] {
		r.running[i], window = sum, window+sum
		sum += complex128(v)
	}
	sums, share := [2]complex128{sum, window}, 1/float64(width+1)
	if hasSIMD {
		highPassSIMD(out, r.turned[width:], r.running, s.Smooth, &sums, share)
	} else {
		highPassPortable(out, r.turned[width:], r.running, s.Smooth, &sums, share)
	}
}

// highPassPortable continues running with the sums of fresh, and sets out to each less a share of
// the window about it. sums holds the next of running, and the total of those before it.
func highPassPortable(out, fresh []complex64, running []complex128, smooth int, sums *[2]complex128, share float64) {
	sum, window := sums[0], sums[1]
	oldest, middle, newest := running[:len(out)], running[smooth:][:len(out)], running[2*smooth:][:len(out)]
	for i, v := range fresh[:len(out)] {
		newest[i] = sum
		out[i] = complex64(middle[i] - scale(window+sum, share))
		window += sum - oldest[i]
		sum += complex128(v)
	}
}
