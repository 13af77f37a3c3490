package gen2

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/protocols"
)

const (
	// doubtful is the soft value, where 1 is ideal, below which a better timing could change a cell.
	doubtful = 0.5
	// modelError is the power, relative to a reply's, by which a lone real tag may differ from
	// two ideal levels.
	modelError = 0.1
)

func (r *receiver) cellsPerSymbol() int { return r.chipsPerSymbol() / r.cell() }

// cellsFor is how many cells decide so many bits: Miller's last needs the symbol after it.
func (r *receiver) cellsFor(bits int) int {
	if r.encoding == FM0 {
		return bits
	}
	return 2 * (bits + 1)
}

// decode tracks a candidate to the reply's end. It returns its merit, or false if it is no reply.
func (r *receiver) decode(out *reply, c candidate, shape replyShape) (merit float64, ok bool) {
	lock := &c.lock
	preamble := lock.Fit().Amplitude
	r.soft = r.soft[:0]
	r.trail.Reset(0)
	if !r.track(lock, headBits) || !r.plausible(lock, preamble) {
		return 0, false
	}
	r.revise()
	r.detect(&out.bits, headBits, shape.bits == headBits)
	out.shape, out.start, out.cutShort = shape, c.start, false
	out.period = 2 * lock.Chip()

	length := shape.length(out.bits)
	if length == 0 {
		length = r.findEnd(*lock, shape, &out.bits)
	}
	if length > headBits {
		out.cutShort = !r.track(lock, length)
		r.revise()
		r.detect(&out.bits, length, true)
	}
	out.end = lock.Time()
	if r.encoding == FM0 {
		out.end += lock.Chip() // the last cell stops in the middle of the dummy bit
	}
	r.measure(out, lock)
	out.check = shape.verify(out.bits)
	if out.check == protocols.CRCGood && (out.cutShort || out.clarity < leastClarity) {
		// Part of it was noise, and noise meets a CRC-16 once in 65,536 tries.
		out.check = protocols.CRCBad
	}
	return r.merit(lock), true
}

// track extends the soft values to cover so many bits, and reports whether the signal lasts. It
// may end within the dummy bit, if the next command comes early.
func (r *receiver) track(lock *dsp.Lock, bits int) bool {
	want := r.cellsFor(bits)
	r.soft = r.trail.Cells(lock, r.soft, want-len(r.soft), r.cell())
	lasts := len(r.soft) >= bits*r.cellsPerSymbol()
	for len(r.soft) < want {
		r.soft = append(r.soft, 0)
	}
	return lasts
}

// revise times the cells again with hindsight, if any is in doubt.
func (r *receiver) revise() {
	if leastCertain(r.soft) < doubtful {
		r.trail.Revise(r.soft)
	}
}

// leastCertain is the magnitude of the soft value that lies nearest 0, and at most 1.
func leastCertain(soft []float32) float64 {
	least := math.Float32bits(1) // magnitudes compare as their bits do
	for _, value := range soft {
		least = min(least, math.Float32bits(value)&^(1<<31))
	}
	return float64(math.Float32frombits(least))
}

// detect replaces out with the first n bits. If they are all, the symbol after them is the dummy 1.
func (r *receiver) detect(out *protocols.Bits, n int, all bool) {
	r.detectBits(n, all)
	out.Reset()
	for chunk := range slices.Chunk(r.detected[:n], 64) {
		var word uint64
		for _, bit := range chunk {
			word = word<<1 | uint64(bit)
		}
		out.Append(word, len(chunk))
	}
}

// detectBits is detect into r.detected, which for Miller has the symbol after the bits too.
func (r *receiver) detectBits(n int, all bool) {
	soft := r.soft[:r.cellsFor(n)]
	if r.encoding == FM0 {
		r.detected = linecode.DetectFM0(r.detected[:0], 1, soft)
	} else {
		r.detected = r.miller.Detect(r.detected[:0], millerDataState, soft, all)
	}
}

// findEnd returns the length of a reply that does not state it, by where the signal stops. That
// leaves a doubt of a bit or two, which a CRC settles, or the mask of a truncated reply. It leaves
// the soft values as it found them.
func (r *receiver) findEnd(lock dsp.Lock, shape replyShape, scratch *protocols.Bits) int {
	const silence, doubt = 4, 2 // the shortfall that counts as the end, in cells; and in bits
	head := len(r.soft)
	defer func() { r.soft = r.soft[:head] }()

	var sum, best float64
	cells := head
	for n := head; best-sum < silence && n < r.cellsFor(shape.mostBits()+doubt); n++ {
		if r.soft = lock.Cells(r.soft, 1, r.cell()); len(r.soft) == n {
			break
		}
		if sum += math.Abs(float64(r.soft[n])) - 0.6; sum > best {
			best, cells = sum, n+1
		}
	}
	guess := cells
	if r.encoding != FM0 {
		guess = (cells+1)/2 - 1
	}
	if shape.kind == kindTruncated {
		return max((guess+8-shape.oddBits)/16*16+shape.oddBits, headBits)
	}
	want := r.cellsFor(guess + doubt)
	for r.soft = lock.Cells(r.soft, want-len(r.soft), r.cell()); len(r.soft) < want; {
		r.soft = append(r.soft, 0)
	}
	for n := max(guess-doubt, headBits); n <= guess+doubt; n++ {
		if r.detect(scratch, n, true); shape.verify(*scratch) == protocols.CRCGood {
			return n
		}
	}
	return max(guess, headBits)
}

// edgesPerChip is the mean for random data, which leaves out half an edge a symbol in FM0 and
// three quarters of one in Miller.
func (r *receiver) edgesPerChip() float64 {
	if r.encoding == FM0 {
		return 0.75
	}
	return 1 - 0.75/float64(r.chipsPerSymbol())
}

func (r *receiver) measure(out *reply, lock *dsp.Lock) {
	fit := lock.Fit()
	power := fit.Amplitude * fit.Amplitude
	residue, floor := fit.Along+fit.Across, r.front.noise/lock.Chip()
	out.clarity = r.clarity(fit)
	out.crowded = r.front.noiseChips > 0 && residue > 2*floor+modelError*power
	// A strong reply's residue is mostly its own departure from square chips, which is not noise.
	if floor > 0 && !out.crowded {
		residue = min(residue, floor)
	}
	// Sampling blurs each edge over a sample, which takes from every chip's amplitude, and less so
	// from its noise. Without this a tag would seem weaker at a lower sample rate.
	blur := float64(r.factor) / lock.Chip()
	kept := 1 - r.edgesPerChip()*blur*2/3
	power, residue = power/(kept*kept), residue/(1-blur/2)
	out.signal = protocols.Signal{
		RSSIdBFS: 10 * math.Log10(power),
		SNRdB:    10 * math.Log10(power*float64(r.chipsPerSymbol())/residue),
		PhaseRad: lock.PhaseRad(),
	}
	out.margin = leastCertain(r.soft)
}

func (r *reply) clone() *reply {
	c := *r
	c.bits = r.bits.Clone()
	return &c
}
