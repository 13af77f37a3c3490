package scope

// A tag's reply is a ripple of a few per cent on the carrier, at any phase, so an envelope hardly
// shows it. This file draws it out, from the samples alone:
//
//	turn the carrier to 0 Hz ─▶ find the chip length ─▶ average ─▶ blank the reader
//	    ─▶ subtract the carrier ─▶ project on the reply's own axis

import (
	"math"
	"math/cmplx"
	"slices"
)

// burst is a frame's place among the samples, or among the points that they are averaged into.
type burst struct {
	from, to int
	bit      float64 // about how many samples one of its bits takes
}

const (
	// leastBits is taken for the length of a frame that reports fewer, since most of it is preamble.
	leastBits = 8
	// pointsPerChip is the resolution of the trace, where a chip is the time between two edges.
	pointsPerChip = 8
	// carrierChips is how far to either side the carrier is averaged.
	carrierChips = 8
)

// reply returns the trace of what is not carrier in iq, which it overwrites.
func reply(iq []complex64, commands, replies []burst) Trace {
	centre(iq, commands)
	chip := chipLength(iq, commands, replies)
	step := max(chip/pointsPerChip, 1)
	chip /= step
	points, spread := average(iq, step)
	commands, replies = coarsen(commands, step), coarsen(replies, step)

	values := make([]float32, len(points))
	for i := range values {
		values[i] = float32(math.NaN())
	}
	for _, run := range steadyRuns(points, spread, chip, commands, replies) {
		stretch := points[run.from:run.to]
		carrier := smooth(stretch, carrierChips*chip)
		for i, v := range smooth(stretch, (chip+1)/4) {
			stretch[i] = v - carrier[i]
		}
		project(values[run.from:run.to], stretch)
		for _, r := range replies { // each tag has its own phase
			if from, to := max(r.from, run.from), min(r.to, run.to); from < to {
				project(values[from:to], points[from:to])
			}
		}
	}
	t := columns(values, replyColumns)
	t.Max = reach(values, replies)
	t.Min = -t.Max
	return t
}

// centre turns the carrier to 0 Hz, if there is one. It is measured between the commands, which
// may reverse its phase.
func centre(iq []complex64, commands []burst) {
	block := 1
	if len(commands) == 0 { // nothing says that there is a carrier
		cycles, found := dominantTone(iq)
		if !found {
			return
		}
		turn(iq, -2*math.Pi*cycles)
		block = spectrumBins / 8
	}
	var plain [][]complex64
	from, longest := 0, 0
	for _, c := range append(slices.Clone(commands), burst{from: len(iq), to: len(iq)}) {
		stretch := iq[from:max(from, c.from)]
		plain, longest, from = append(plain, stretch), max(longest, len(stretch)), max(from, c.to)
	}
	// An offset shows as a step in phase from block to block, the more exactly the longer they are.
	for ; block <= min(longest/4, 8*spectrumBins); block *= 4 {
		var advance complex128
		for _, stretch := range plain {
			means, _ := average(stretch, block)
			for i := 1; i < len(means); i++ {
				advance += means[i] * cmplx.Conj(means[i-1])
			}
		}
		turn(iq, -cmplx.Phase(advance)/float64(block))
	}
}

// dominantTone returns the strongest frequency in cycles a sample, and whether it dominates.
func dominantTone(iq []complex64) (cycles float64, found bool) {
	const transforms, lobe, leastShare = 8, 3, 0.4 // a real signal has half its power on either side
	bins, _, _ := welch(iq, transforms)
	top := slices.Index(bins, slices.Max(bins))
	var near, all float64
	for i, p := range bins {
		if all += p; math.Abs(math.Remainder(float64(i-top), spectrumBins)) <= lobe {
			near += p
		}
	}
	return float64(top-spectrumBins/2) / spectrumBins, near > leastShare*all
}

func turn(iq []complex64, radiansPerSample float64) {
	phasor, step := complex128(1), cmplx.Rect(1, radiansPerSample)
	for i, v := range iq {
		iq[i] = complex64(complex128(v) * phasor)
		phasor *= step
	}
}

// chipLength returns the block length at which the sums of neighbouring blocks of a reply differ
// most, beside what white noise would give. Without a reply, the commands set the scale.
func chipLength(iq []complex64, commands, replies []burst) int {
	if len(replies) == 0 {
		const blindChips = 1024
		if len(commands) == 0 {
			return max(len(iq)/blindChips, 1)
		}
		return max(int(commands[0].bit/8), 1)
	}
	r := slices.MaxFunc(replies, func(a, b burst) int { return (a.to - a.from) - (b.to - b.from) })
	sums := make([]complex128, r.to-r.from+1)
	for i, v := range iq[r.from:r.to] {
		sums[i+1] = sums[i] + complex128(v)
	}
	best, most := 1, 0.0
	for n := 1; float64(n) <= r.bit/2+1 && 2*n < len(sums); n += n/4 + 1 {
		var energy, count float64
		for i := n; i+n < len(sums); i += n/4 + 1 {
			energy, count = energy+power(sums[i+n]-2*sums[i]+sums[i-n]), count+1
		}
		if score := energy / count / float64(n); score > most {
			best, most = n, score
		}
	}
	return best
}

// average returns the mean and the variance of each whole block of samples.
func average(iq []complex64, block int) (means []complex128, variances []float64) {
	means, variances = make([]complex128, len(iq)/block), make([]float64, len(iq)/block)
	for i := range means {
		var sum complex128
		var squares float64
		for _, v := range iq[i*block : (i+1)*block] {
			sum, squares = sum+complex128(v), squares+power(complex128(v))
		}
		means[i] = sum * complex(1/float64(block), 0)
		variances[i] = squares/float64(block) - power(means[i])
	}
	return means, variances
}

func coarsen(bursts []burst, step int) (coarse []burst) {
	for _, b := range bursts {
		coarse = append(coarse, burst{from: b.from / step, to: b.to / step})
	}
	return coarse
}

// steadyRuns returns the stretches in which the reader sends a plain carrier or none. Commands end
// them, and so do the big changes that were not decoded, such as the carrier's ramps.
func steadyRuns(points []complex128, spread []float64, chip int, commands, replies []burst) (runs []burst) {
	const bigShare, bigRatio = 0.1, 6 // of the strongest amplitude, and to the usual change
	change, strongest := make([]float64, len(points)), 0.0
	for i, v := range points {
		change[i], strongest = spread[i]+power(points[min(i+chip, len(points)-1)]-points[max(i-chip, 0)]), max(strongest, power(v))
	}
	big := max(bigShare*bigShare*strongest, bigRatio*bigRatio*quantile(change, 0.25))

	blank := make([]bool, len(points))
	set := func(from, to int, value bool) {
		for i := max(from, 0); i < min(to, len(blank)); i++ {
			blank[i] = value
		}
	}
	for i, c := range change {
		if c > big {
			set(i-chip, i+chip+1, true)
		}
	}
	for _, c := range commands {
		set(c.from-chip, c.to+chip+1, true)
	}
	for _, r := range replies {
		set(r.from, r.to, false)
	}
	for from, i := 0, 0; i <= len(blank); i++ {
		if i == len(blank) || blank[i] {
			if i-from > 2*chip {
				runs = append(runs, burst{from: from, to: i})
			}
			from = i + 1
		}
	}
	return runs
}

// smooth returns the mean of each point and so many to either side, as far as there are any.
func smooth(points []complex128, side int) []complex128 {
	sums := make([]complex128, len(points)+1)
	for i, v := range points {
		sums[i+1] = sums[i] + v
	}
	means := make([]complex128, len(points))
	for i := range means {
		from, to := max(i-side, 0), min(i+side+1, len(points))
		means[i] = (sums[to] - sums[from]) * complex(1/float64(to-from), 0)
	}
	return means
}

// project gives the points' places along the line on which most of their power lies.
func project(values []float32, points []complex128) {
	var squares complex128
	for _, v := range points {
		squares += v * v
	}
	axis := cmplx.Rect(1, -cmplx.Phase(squares)/2)
	for i, v := range points {
		values[i] = float32(real(v * axis))
	}
}

// reach returns the amplitude to draw up to: somewhat over the strongest reply's, or so far over
// the noise that it is not taken for one.
func reach(values []float32, replies []burst) float64 {
	level := func(values []float32) float64 {
		var sizes []float64
		for _, v := range values {
			if size := math.Abs(float64(v)); !math.IsNaN(size) {
				sizes = append(sizes, size)
			}
		}
		return quantile(sizes, 0.97)
	}
	const overReply, overNoise = 1.45, 4
	var most float64
	for _, r := range replies {
		most = max(most, overReply*level(values[r.from:r.to]))
	}
	if most == 0 {
		most = overNoise * level(values)
	}
	return max(most, 1e-9)
}

func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)))]
}
