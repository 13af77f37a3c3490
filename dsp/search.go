package dsp

import (
	"math"
	"math/cmplx"
	"slices"
)

// Search finds a known pattern of two-level chips in a Baseband, jointly over its start and its
// clock, at any amplitude and phase. The pattern's mean is removed, so what is left of the
// carrier does not count.
type Search struct {
	chips        []int8
	mean, energy float64 // of chips
	clocks       []clock
	spread       float64 // of the true chip length about the nearest clock's, as a fraction

	squeezed []complex64
	sums     []complex64
	surface  []float32 // the correlation's magnitude: for each clock, a row over the starts
	found    []Lock
	peaks    []peak
}

// clock is the pattern at one chip length, as taps on the running sums.
type clock struct {
	chip float64 // in decimated samples
	taps []tap

	first int       // of the last search: the start that row[0] stands for,
	row   []float32 // the correlation,
	best  float32   // and its greatest value
}

type peak struct {
	start, chip float64
	height      float32
}

// Window is where a search looks. The pattern starts Lead chips after a time between From and To,
// and those chips may be longer or shorter than the pattern's by the fraction Wander.
type Window struct {
	From, To     float64
	Lead, Wander float64
	// Floor is the variance of a sample's noise, or 0 if that is not known. With it a search finds
	// weaker patterns, and each of two that lie on top of each other.
	Floor float64
}

const (
	// clockStep is how many chips the pattern's length grows from one clock to the next, so that
	// its two ends are at most a quarter of this from the truth.
	clockStep = 0.6
	// A peak is a candidate if it has this share of the highest one's height.
	rivalHeight = 0.8
	maxRivals   = 4
	// Noise cannot reorder the peaks of a lone signal whose energy is this far above the floor, so
	// only the steps between clocks, and their drift, make for rivals.
	strongAboveFloor, strongRivalHeight = 300, 0.9
	// leastContrast is the energy that the pattern must explain, over the variance of what it
	// leaves in one chip. Complex noise gets there in up to 4 searches in 100, the more the wider
	// the search, and real noise in up to 60, so this saves work and proves nothing.
	leastContrast = 14
	// leastAboveFloor is the same over the noise floor. Complex noise gets there in about one
	// search in 100.
	leastAboveFloor = 10
)

// NewSearch returns a search in b for chips, each +1 or −1 and from shortest to longest samples.
func NewSearch(b *Baseband, chips []int8, shortest, longest float64) *Search {
	ratio := 1 + clockStep/float64(len(chips))
	steps := max(int(math.Ceil(math.Log(longest/shortest)/math.Log(ratio))), 1)
	ratio = math.Pow(longest/shortest, 1/float64(steps))
	s := &Search{
		chips: chips, spread: (ratio - 1) / 2, clocks: make([]clock, steps),
		found: make([]Lock, 0, maxRivals), peaks: make([]peak, 0, maxRivals+1),
	}
	s.mean, s.energy = patternMoments(chips)
	for i := range s.clocks {
		chip := shortest * math.Pow(ratio, float64(i)+0.5) / float64(b.factor)
		s.clocks[i] = clock{chip: chip, taps: patternTaps(chips, chip)}
	}
	return s
}

// patternTaps returns the filter matched to chips, scaled to pass white noise at unit gain. On
// running sums it has a tap only where the level changes.
func patternTaps(chips []int8, chip float64) []tap {
	mean, energy := patternMoments(chips)
	gain := 1 / math.Sqrt(energy*chip)
	taps := make([]tap, 0, 2*len(chips)+2)
	add := func(offset int32, weight float64) {
		if last := len(taps) - 1; last >= 0 && taps[last].offset == offset {
			taps[last].weight += float32(weight)
		} else {
			taps = append(taps, tap{offset, float32(weight)})
		}
	}
	var before float64
	for i := range len(chips) + 1 {
		var after float64
		if i < len(chips) {
			after = float64(chips[i]) - mean
		}
		if weight := (before - after) * gain; weight != 0 {
			whole, part := math.Modf(float64(i) * chip)
			add(int32(whole), weight*(1-part))
			add(int32(whole)+1, weight*part)
		}
		before = after
	}
	return taps
}

// patternMoments returns the mean of chips, and their energy about it.
func patternMoments(chips []int8) (mean, energy float64) {
	for _, c := range chips {
		mean += float64(c)
	}
	mean /= float64(len(chips))
	return mean, float64(len(chips)) * (1 - mean*mean)
}

// Reserve makes room for searches of a window as wide as w, so that they do not allocate.
func (s *Search) Reserve(b *Baseband, w Window) {
	slowest := s.clocks[len(s.clocks)-1].chip
	starts := int((w.To-w.From)/float64(b.factor)+2*math.Abs(w.Lead)*slowest*w.Wander) + 4
	s.squeezed = make([]complex64, 0, cap(b.sums))
	s.sums, s.surface = make([]complex64, 0, starts), make([]float32, 0, starts*len(s.clocks))
}

// Find returns a lock at the start of each likely place of the pattern, the likeliest first, and
// none if there is only noise. They are valid until the next call.
func (s *Search) Find(b *Baseband, w Window) []Lock {
	s.found, s.peaks, s.surface = s.found[:0], s.peaks[:0], s.surface[:0]
	floor := w.Floor / float64(b.factor)
	sums, crowded := s.draw(b, w, floor)
	var highest float32
	for i := range s.clocks {
		highest = max(highest, s.scan(b, sums, w, &s.clocks[i]))
	}
	if !(highest > 0 && highest <= math.MaxFloat32) {
		return nil
	}
	least := rivalHeight * highest
	if !crowded && floor > 0 && float64(highest*highest) > strongAboveFloor*floor {
		least = strongRivalHeight * highest
	}
	for i := range s.clocks {
		if c := &s.clocks[i]; c.best >= least {
			s.collect(c, least)
		}
	}
	for _, p := range s.peaks {
		lock, contrast := s.lockAt(b, p)
		if contrast >= leastContrast || crowded || floor > 0 && float64(p.height*p.height) >= leastAboveFloor*floor {
			s.found = append(s.found, lock)
		}
	}
	return s.found
}

// starts returns the first and the last start that a window allows a clock.
func (c *clock) starts(b *Baseband, w Window) (first, last int) {
	first = max(int(b.inner(w.From)+w.Lead*c.chip*(1-w.Wander)), int(c.chip)+2)
	return first, int(b.inner(w.To)+w.Lead*c.chip*(1+w.Wander)) + 1
}

func (c *clock) length() int { return int(c.taps[len(c.taps)-1].offset) }

// draw returns the running sums to search, and whether they hold more than one signal.
//
// One signal moves along one line in the plane. Two fill it, and a search would find whatever
// blend of them is strongest. So then the plane is squeezed until it is alike in all directions,
// which sets the two at right angles, and makes a peak's height tell how purely it fits.
func (s *Search) draw(b *Baseband, w Window, floor float64) (sums []complex64, crowded bool) {
	const aboveFloor, leastShare = 4, 0.03 // of the narrow direction; a share of 0.03 is two equals 20° apart
	slowest, chip := &s.clocks[len(s.clocks)-1], s.clocks[len(s.clocks)/2].chip
	first, _ := s.clocks[0].starts(b, w)
	_, last := slowest.starts(b, w)
	end := last + slowest.length()
	if b.reach(float64(end)); floor == 0 {
		return b.sums, false
	}
	spread, _ := b.roughness(float64(first), float64(end), chip)
	lean := cmplx.Abs(spread.square)
	wide, narrow := (spread.power+lean)/2, (spread.power-lean)/2
	if !(narrow > aboveFloor*floor/chip/2 && narrow > leastShare*wide && lean > 0) {
		return b.sums, false
	}
	ratio := math.Sqrt(narrow / wide)
	mirror := complex64(scale(spread.square, (1-ratio)/(1+ratio)/lean))
	s.squeezed = append(s.squeezed[:0], b.sums[:min(end+2, len(b.sums))]...)
	for i, v := range s.squeezed {
		s.squeezed[i] -= complex(real(mirror)*real(v)+imag(mirror)*imag(v), imag(mirror)*real(v)-real(mirror)*imag(v))
	}
	return s.squeezed, true
}

// scan correlates one clock with every start that the window allows.
func (s *Search) scan(b *Baseband, sums []complex64, w Window, c *clock) float32 {
	var last int
	c.first, last = c.starts(b, w)
	n := min(last, len(sums)-2-c.length()) - c.first + 1
	if c.best = 0; n <= 0 {
		return 0
	}
	s.sums = slices.Grow(s.sums[:0], n)[:n]
	used := len(s.surface)
	s.surface = slices.Grow(s.surface, n)[:used+n]
	c.row = s.surface[used:]
	correlate(s.sums, sums[c.first:], c.taps)
	Magnitude(c.row, s.sums)
	c.best = measure(c.row).most
	return c.best
}

// collect offers each local maximum of a clock's row that reaches floor.
func (s *Search) collect(c *clock, floor float32) {
	for i, height := range c.row {
		if !(height >= floor) {
			continue
		}
		left, right := c.row[max(i-1, 0)], c.row[min(i+1, len(c.row)-1)]
		if !(left <= height && right <= height && height <= math.MaxFloat32) {
			continue
		}
		start := float64(c.first + i)
		if bend := 2*height - left - right; bend > 0 {
			start += float64((right - left) / (2 * bend))
		}
		s.offer(peak{start, c.chip, height})
	}
}

// offer keeps the highest peaks in order, and only the highest of those that describe one timing.
func (s *Search) offer(p peak) {
	n := float64(len(s.chips))
	same := func(q peak) bool {
		early := p.start - q.start
		return math.Abs(early) < 0.7*p.chip && math.Abs(early+n*(p.chip-q.chip)) < 0.7*p.chip
	}
	at := 0
	for ; at < len(s.peaks) && s.peaks[at].height >= p.height; at++ {
		if same(s.peaks[at]) {
			return
		}
	}
	s.peaks = slices.Insert(slices.DeleteFunc(s.peaks, same), at, p)
	s.peaks = s.peaks[:min(len(s.peaks), maxRivals)]
}

// lockAt fits the level and the swing of the pattern at p by least squares.
func (s *Search) lockAt(b *Baseband, p peak) (lock Lock, contrast float64) {
	n := float64(len(s.chips))
	mean, energy := s.mean, s.energy
	var sum, matched, first, last, turns complex128
	var all, strides scatter
	var flips float64
	p.start = min(p.start, b.end()-n*p.chip)
	edge, perChip := b.at(p.start), 1/p.chip
	for i, c := range s.chips {
		next := b.at(p.start + float64(i+1)*p.chip)
		v := scale(next-edge, perChip)
		sum += v
		matched += scale(v, float64(c)-mean)
		all = all.plus(scatterOf(v), 1)
		if i == 0 {
			first = v
		} else {
			flip := float64(c - s.chips[i-1])
			turns, flips, strides = turns+scale(v-last, flip), flips+flip*flip, strides.plus(scatterOf(v-last), 1)
		}
		edge, last = next, v
	}
	swing := scale(matched, 1/energy)
	explained := power128(swing) * energy
	noise := all.plus(scatterOf(sum), -1/n).plus(scatterOf(swing), -energy).times(1 / (n - 2))
	level := scale(sum, 1/n) - scale(swing, mean)
	// A level that wanders is no noise to a lock. The steps between chips leave it out.
	if rough := strides.plus(scatterOf(turns), -1/flips).times(1 / (2 * (n - 2))); rough.power < noise.power/3 {
		noise, level = rough, first-scale(swing, float64(s.chips[0]))
	}
	if least := explained * 1e-9 / n; noise.power < least {
		noise = scatter{power: least}
	}
	return newLock(b, p.start, p.chip, s.spread, len(s.chips), level, swing, noise), explained / noise.power
}
