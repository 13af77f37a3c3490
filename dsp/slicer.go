package dsp

import "math"

// Dip is a stretch in which a carrier's envelope is low, between its half-way crossings.
type Dip struct {
	Fall, Rise float64
	// Lost says that the carrier did not come back in time. Rise is then when it was given up.
	Lost bool
	// SteadySince is what Slicer.SteadySince gave when the dip ended.
	SteadySince float64
}

// Slicer finds the dips in the envelope of a carrier of unknown and changing strength.
//
// It sums how far the envelope lies beyond the threshold, and declares an edge when that sum
// exceeds what the measured noise could produce. The edge is dated to where the sum began. So it
// smooths a noisy carrier as much as is needed and no more, without knowing the dips' width.
type Slicer struct {
	block   int
	longest float64

	level, variance float32 // of the envelope while it is high
	steadySince     float64

	low      bool
	evidence float32
	crossing float64 // where evidence began to grow
	edge     float64 // the last edge declared
	previous float32
}

const (
	// sliceAt is the threshold as a share of the level: midway for a modulation depth of 90 %.
	sliceAt = 0.55
	// sliceOdds is the natural logarithm of the odds that an edge must have against noise.
	sliceOdds = 15
	// leastEvidence, in samples at the full level, is the hysteresis on a clean carrier.
	leastEvidence = 0.1
)

// NewSlicer returns a slicer for dips of up to longest samples.
func NewSlicer(longest float64) *Slicer {
	return &Slicer{block: (int(longest/2)/16 + 1) * 16, longest: longest}
}

// Block is the number of samples that the slicer takes at a time. Fed in whole blocks, its
// results do not depend on how the input is divided.
func (s *Slicer) Block() int { return s.block }

// SteadySince is when the carrier last appeared or changed its strength abruptly.
func (s *Slicer) SteadySince() float64 { return s.steadySince }

// Settled returns a time, no later than now, before which every dip has been reported.
func (s *Slicer) Settled(now int64) float64 {
	switch {
	case s.low:
		return s.edge
	case s.evidence > 0:
		return s.crossing
	}
	return float64(now - 1)
}

// Feed takes the envelope from time start on, and appends the dips that end in it.
func (s *Slicer) Feed(dips []Dip, start int64, envelope []float32) []Dip {
	var storage [64]moments
	for len(envelope) >= s.block {
		blocks := storage[:min(len(envelope)/s.block, len(storage))]
		measureBlocks(blocks, envelope, s.block)
		for len(blocks) > 0 {
			n := s.coast(start, blocks)
			if n == 0 {
				dips, n = s.take(dips, start, envelope[:s.block], blocks[0]), 1
			} else {
				s.previous = envelope[n*s.block-1]
			}
			start, envelope, blocks = start+int64(n*s.block), envelope[n*s.block:], blocks[n:]
		}
	}
	if len(envelope) > 0 {
		dips = s.take(dips, start, envelope, measure(envelope))
	}
	return dips
}

// coast passes over the leading blocks that hold only plain carrier, and returns their number.
func (s *Slicer) coast(start int64, blocks []moments) (n int) {
	if s.low || s.evidence > 0 {
		return 0
	}
	level, noise, now, each := s.level, s.variance, float64(start), 1/float32(s.block)
	for _, m := range blocks {
		mean, variance := m.spread(each)
		if !(m.squares <= math.MaxFloat32) || mean > 1.5*level || m.least < sliceAt*level {
			break
		}
		n, now = n+1, now+float64(s.block)
		gain := s.gain(now)
		level, noise = blend(level, mean, gain), blend(noise, variance, gain)
	}
	s.level, s.variance = level, noise
	return n
}

func blend(old, fresh, gain float32) float32 { return old*(1-gain) + fresh*gain }

// gain is the weight in the level of a plain block that ends now.
func (s *Slicer) gain(now float64) float32 {
	if now-s.edge < 2*s.longest { // the skirts of dips pull the level down
		return 1.0 / 32
	}
	return 0.25
}

// take slices one block, whatever it holds.
func (s *Slicer) take(dips []Dip, start int64, block []float32, m moments) []Dip {
	now := float64(start)
	mean, variance := m.spread(1 / float32(len(block)))
	sound := m.squares <= math.MaxFloat32
	if !sound { // a NaN or an infinity counts as a loss of carrier
		dips = append(dips, Dip{Fall: s.Settled(start), Rise: now, Lost: true, SteadySince: s.steadySince})
		mean, variance = 0, 0
		s.restart(now, 0, 0)
	} else if mean > 1.5*s.level {
		if s.level == 0 {
			mean, variance = plainPart(block, mean, variance)
		}
		s.restart(now, mean, variance)
	}
	edge := s.edge
	if sound && (s.low || s.evidence > 0 || m.least < sliceAt*s.level) {
		dips = s.slice(dips, now, block)
	}
	now += float64(len(block))
	switch {
	case (s.low || s.evidence > 0) && now-s.Settled(start) > s.longest: // low, or undecided, for too long
		dips = append(dips, Dip{Fall: s.Settled(start), Rise: now, Lost: true, SteadySince: s.steadySince})
		s.restart(now, mean, variance)
	case !s.low && s.edge == edge:
		gain := s.gain(now)
		s.level, s.variance = blend(s.level, mean, gain), blend(s.variance, variance, gain)
	}
	if s.previous = 0; sound {
		s.previous = block[len(block)-1]
	}
	return dips
}

// spread returns the mean and the variance of the samples that m sums up, given the weight of each.
func (m moments) spread(each float32) (mean, variance float32) {
	mean = m.sum * each
	if variance = m.squares*each - mean*mean; variance < 0 {
		variance = 0
	}
	return mean, variance
}

// plainPart returns the level and variance of the carrier in the input's first block. A dip
// may share that block, so a quarter that is higher than the whole, and flat, stands in for it.
func plainPart(block []float32, mean, variance float32) (level, noise float32) {
	level, noise = mean, variance
	for i, n := 0, len(block)/4; n >= 4 && i < 4; i++ {
		if m, v := measure(block[i*n:][:n]).spread(1 / float32(n)); m > max(level, 1.1*mean) && v < m*m/200 {
			level, noise = m, v
		}
	}
	return level, noise
}

func (s *Slicer) restart(now float64, level, variance float32) {
	s.level, s.variance, s.steadySince = level, variance, now
	s.low, s.evidence = false, 0
}

func (s *Slicer) slice(dips []Dip, start float64, block []float32) []Dip {
	threshold := sliceAt * s.level
	enough := max(leastEvidence*s.level, sliceOdds*s.variance/(2*(s.level-threshold)))
	side := float32(1) // turns "beyond the threshold" into "positive"
	if s.low {
		side = -1
	}
	evidence := s.evidence
	for i := 0; i < len(block); i++ {
		if evidence == 0 {
			if i += firstBeyond(block[i:], threshold, s.low); i == len(block) {
				break
			}
			beyond, previous := side*(threshold-block[i]), s.previous
			if i > 0 {
				previous = block[i-1]
			}
			if s.crossing = start + float64(i) - 0.5; side*(previous-block[i]) > beyond {
				s.crossing += float64(1 - beyond/(side*(previous-block[i])))
			}
		}
		switch evidence += side * (threshold - block[i]); {
		case evidence < 0:
			evidence = 0
		case evidence > enough:
			if s.low {
				dips = append(dips, Dip{Fall: s.edge, Rise: s.crossing, SteadySince: s.steadySince})
			}
			s.low, s.edge, side, evidence = !s.low, s.crossing, -side, 0
		}
	}
	s.evidence = evidence
	return dips
}

// firstBeyond returns the index of the first value above a threshold, or below it, or else len(x).
func firstBeyond(x []float32, threshold float32, above bool) (i int) {
	if above {
		for i < len(x) && x[i] <= threshold {
			i++
		}
		return i
	}
	for i < len(x) && x[i] >= threshold {
		i++
	}
	return i
}
