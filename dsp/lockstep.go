package dsp

import "math"

// step is the few chips that a Lock takes at once.
type step struct {
	n int
	// Chip i runs from mark 2i+1 to mark 2i+3, and the edge before it lies amid marks 2i and 2i+2.
	marks [2*maxStep + 4]complex64
	chips [maxStep]complex64 // less the level
	signs [maxStep]float32
}

// sample fills s with the next n chips. It returns false if the signal ends first.
func (l *Lock) sample(s *step, n int) bool {
	half := l.chip / 2
	if !(l.time >= half && half > 0.1 && power128(l.swing) > 0) || !l.b.reach(l.time+float64(n)*l.chip) {
		return false
	}
	s.n = n
	Integral(l.b.sums).Sample(s.marks[:(2*n+5)&^3], l.time-half, half)
	perChip, level, slope := float32(1/l.chip), complex64(l.level+scale(l.slope, 0.5)), complex64(l.slope)
	for i := range s.chips[:n] {
		s.chips[i] = scale32(s.marks[2*i+3]-s.marks[2*i+1], perChip) - level
		level += slope
	}
	return true
}

// decide sets the signs of each cell, and appends its soft value.
func (s *step) decide(soft []float32, cell int, beam complex64) []float32 {
	beam = scale32(beam, 1/float32(cell))
	for first := 0; first < s.n; first += cell {
		var sum complex64
		for i := first; i < first+cell; i += 2 {
			sum += s.chips[i] - s.chips[i+1]
		}
		value := along32(sum, beam)
		sign := math.Float32frombits(math.Float32bits(value)&(1<<31) | math.Float32bits(1)) // a branch would be mispredicted
		for i := first; i < first+cell; i += 2 {
			s.signs[i], s.signs[i+1] = sign, -sign
		}
		soft = append(soft, value)
	}
	return soft
}

// learn takes a step, whose signs are set, into the timing, the fit and all the estimates.
// trail may be nil.
func (l *Lock) learn(s *step, cell int, trail *Trail) {
	n := float64(s.n)
	walk := l.walk(n / float64(cell))
	matched, mean, errors := l.compare(s)
	l.retime(s, along(mean, l.beam))
	if trail != nil {
		trail.steps = append(trail.steps, footprint{l.timing, s.n, walk, complex64(l.slope), complex64(l.beam)})
	}
	l.advance(n, walk)

	l.chips += n
	l.amplitude += along(matched, l.swing) / math.Sqrt(power128(l.swing))
	l.errors = l.errors.plus(errors, 1)

	if l.memory += n; l.memory > maxMemory*float64(cell) {
		l.memory = maxMemory * float64(cell)
	}
	gain := 1 / l.memory
	l.noise = l.noise.plus(errors.plus(l.noise, -n), gain)
	l.swing += scale(matched-scale(l.swing, n), gain)
	l.beam = l.noise.beam(l.swing, l.memory)
	l.jitter = l.noise.along(l.beam)
	// These are the gains of a least-squares line through the last so many chips.
	share := n / (l.memory + n)
	shift := scale(mean, share*(4-2*n*gain))
	l.slope += scale(mean, 6*share*gain)
	l.level += shift + scale(l.slope, n)
	l.lastError -= complex64(shift)
}

// compare returns the sum of a step's chips times their signs, their mean error, and the sum of
// their errors' scatter. A level that wanders does no harm to cells, so the last comes from the
// change from chip to chip.
func (l *Lock) compare(s *step) (matched, mean complex128, errors scatter) {
	var signed, sum complex64
	var ii, iq, qq float32
	swing, last := complex64(l.swing), l.lastError
	for i, chip := range s.chips[:s.n] {
		signed += scale32(chip, s.signs[i])
		chip -= scale32(swing, s.signs[i])
		change := chip - last
		ii, iq, qq = ii+real(change)*real(change), iq+real(change)*imag(change), qq+imag(change)*imag(change)
		sum, last = sum+chip, chip
	}
	l.lastError = last
	return complex128(signed), scale(complex128(sum), 1/float64(s.n)), scatter{float64(ii+qq) / 2, complex(float64(ii-qq)/2, float64(iq))}
}

// retime corrects the timing by a step's edges. Around an edge the signal integrates to zero if
// the timing is right, and otherwise to twice the error. stray is the step's mean error.
func (l *Lock) retime(s *step, stray float64) {
	var sum complex64
	var edges, place, falls, fallPlace, at float32
	before := l.before
	for i, sign := range s.signs[:s.n] {
		fall := before * (1 - before*sign) / 2 // +1, −1, or 0 where there is no edge
		sum += scale32(s.marks[2*i+2]-s.marks[2*i], fall)
		edges, place = edges+fall*fall, place+fall*fall*at
		falls, fallPlace = falls+fall, fallPlace+fall*at
		before, at = sign, at+1
	}
	if l.before = before; edges == 0 {
		return
	}
	// Where the level has plainly run ahead of its estimate, the step's own mean stands in for it.
	jitter := l.jitter + leastJitter
	level := along(scale(l.level, float64(falls))+scale(l.slope, float64(fallPlace)), l.beam)
	if doubt := 4 * jitter / float64(s.n); s.n >= longStep && stray*stray > doubt {
		level += float64(falls) * (stray - doubt/stray)
	}
	half, perEdge := l.chip/2, 1/float64(edges)
	late := (along(complex128(sum), l.beam) - level*l.chip) * perEdge / 2
	if math.Abs(late) > half {
		late = math.Copysign(half, late)
	}
	l.correct(late, float64(place)*perEdge, half*half*jitter*perEdge)
}

func scale32(v complex64, by float32) complex64 { return complex(real(v)*by, imag(v)*by) }
