package iso14223

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// fdxReceiver finds FDX-B telegrams in a lane. A tag repeats these 128 bits without a gap for as
// long as it has a field, in differential bi-phase at 32 Tc a bit:
//
//	00000000001 | 8 × (byte, 1): the code | 2 × (byte, 1): its CRC | 3 × (byte, 1): the trailer
//
// The stages, for each block of 16 bits and on a window of the last 160:
//
//	ticks ─▶ stepFilter ─▶ bitClock ─▶ boundaries ─▶ the header's place ─▶ telegram
//
// A telegram that is there from header to trailer is reported at once. Any 128 bits in a row hold
// one too, and repeats that are too weak alone can be added up; either of those is reported only
// when no whole telegram has turned up in the same stretch.
type fdxReceiver struct {
	lane   *lane
	report func(*telegram)

	next   int64 // the start of the next block
	filter stepFilter
	steps  dsp.Tape
	clock  bitClock
	grid   boundaries

	reported float64   // the end of the last valid telegram
	rejected float64   // and of the last invalid one
	pieced   *telegram // valid, but not whole
	faulty   *telegram
	heard    bool // there was a bit clock, readable or not, since the restart

	block, window []complex128
}

const (
	fdxBits, fdxHeaderBits, fdxGroupBits = 128, 11, 9
	fdxTrailerAt                         = fdxHeaderBits + 10*fdxGroupBits

	// The strengths of a bit clock at which a window is worth decoding, and at which a tag is sure
	// to be there. Noise alone gives about 0.06.
	worthDecoding, surelyHeard = 0.07, 0.125
	// mostRepeats fit in the longest activation.
	mostRepeats = 3
	remembered  = (mostRepeats + 1) * windowTicks
	// weakEbN0 is the ratio above which noise is not what spoils a telegram, so repeats cannot help.
	weakEbN0 = 12
	// overlap is by how much two telegrams that follow each other may seem to.
	overlap = 2 * fdxBit
)

// fdxFixed holds the value of each bit of the header and each control bit, and −1 for the others.
var fdxFixed = func() (fixed [fdxBits]int8) {
	for i := fdxHeaderBits - 1; i < fdxBits; i++ {
		if fixed[i] = -1; (i-fdxHeaderBits+1)%fdxGroupBits == 0 {
			fixed[i] = 1
		}
	}
	return fixed
}()

// restart forgets all before a time but what was learnt of the radio.
func (r *fdxReceiver) restart(at int64) {
	r.next, r.clock, r.pieced, r.faulty, r.heard = at, bitClock{}, nil, nil, false
	r.reported, r.rejected = math.Inf(-1), math.Inf(-1)
	r.steps.Reset(at)
}

const blockMargin = carrierReach + fdxChip

// advance works through what the lane has.
func (r *fdxReceiver) advance() {
	for r.next+blockTicks+blockMargin <= r.lane.tape.End() {
		r.addBlock()
	}
}

// finish works up to a time as if the lane were silent beyond its end, and reports what is pending.
func (r *fdxReceiver) finish(end int64) {
	for r.next < end+fdxBit {
		r.addBlock()
	}
	r.release(math.Inf(1))
}

func (r *fdxReceiver) addBlock() {
	r.block = excerpt(r.block, &r.lane.tape, r.next-blockMargin, r.next+blockTicks+blockMargin)
	r.window = r.filter.run(r.window, r.block)
	steps := r.window[blockMargin:][:blockTicks]
	kept := r.steps.Extend(blockTicks)
	for i, v := range steps {
		kept[i] = complex64(v)
	}
	r.clock.add(steps)
	r.next += blockTicks
	r.steps.Forget(r.next - remembered)

	// The next telegram cannot end sooner than this, even at the fastest clock.
	if float64(r.next) > r.reported+0.93*fdxBits*fdxBit {
		r.examine()
	}
	r.release(float64(r.next) - windowTicks)
}

func (r *fdxReceiver) examine() {
	period, boundary, strength := r.clock.best()
	if !(strength > worthDecoding) {
		return
	}
	r.heard = r.heard || strength > surelyHeard
	origin, g := r.next-windowTicks, &r.grid
	r.window = excerpt(r.window, &r.steps, origin, r.next)
	g.outlier = 30 * r.clock.level()
	if g.take(r.window, boundary, period); g.unwind(r.window) {
		g.take(r.window, boundary, period)
	}
	g.sharpen(r.window)
	if r.search(origin, 1) || levelsOf(g.soft).ebn0() > weakEbN0 {
		return
	}
	for repeats := 2; repeats <= mostRepeats; repeats++ {
		from := float64(origin) - float64(repeats-1)*fdxBits*g.period
		if from+windowTicks-fdxBits*g.period < max(r.reported, float64(r.steps.Start()))-overlap {
			return
		}
		whole := int64(math.Floor(from)) - fdxBit
		r.window = excerpt(r.window, &r.steps, whole, whole+windowTicks+2*fdxBit)
		if !g.addRepeat(r.window, from-float64(whole)) || r.search(origin, repeats) {
			return
		}
	}
}

// search tries each place of the header with each run of 128 bits in the window, whose soft values
// are the sum of so many repeats. It tells whether it found a valid telegram.
func (r *fdxReceiver) search(origin int64, repeats int) (found bool) {
	g := &r.grid
	spare := len(g.soft) - 1 - fdxBits
	for header := range fdxBits {
		if !r.fits(header, spare+1, fdxBits-1) { // the bits that all the runs share
			continue
		}
		inside := g.first+float64(header)*g.period >= 0 && g.first+float64(header+fdxBits)*g.period < windowTicks-1
		if header <= spare && inside && repeats == 1 {
			if t := r.judge(origin, header, header, 1); t != nil && t.fault == "" {
				r.deliver(t)
				return true
			} else if t != nil && t.start > r.rejected-overlap {
				r.release(t.start + overlap)
				r.faulty, r.rejected = t, t.end
			}
		}
		// Of the runs that fit, the most even is the least likely to reach into noise.
		best, bestEbN0 := -1, 0.0
		for first := 0; first <= spare; first++ {
			if r.startOf(origin, first, repeats) > r.reported-overlap && r.fits(header, first, first+fdxBits) {
				if ebn0 := levelsOf(g.soft[first : first+fdxBits+1]).ebn0(); ebn0 > bestEbN0 {
					best, bestEbN0 = first, ebn0
				}
			}
		}
		if best < 0 {
			continue
		}
		if t := r.judge(origin, header, best, repeats); t != nil && t.fault == "" {
			r.hold(t)
			found = true
		}
	}
	return found
}

// fits tells whether the bits in a range suit a header at the given place.
func (r *fdxReceiver) fits(header, from, to int) bool {
	for i := from; i < to; i++ {
		if fixed := fdxFixed[(i-header)&(fdxBits-1)]; fixed >= 0 && uint8(fixed) != r.grid.bit(i) {
			return false
		}
	}
	return true
}

func (r *fdxReceiver) startOf(origin int64, first, repeats int) float64 {
	return float64(origin) + r.grid.first + float64(first-(repeats-1)*fdxBits)*r.grid.period
}

// judge returns the telegram in the 128 bits from first on, or nil if they are none or too unsure.
func (r *fdxReceiver) judge(origin int64, header, first, repeats int) *telegram {
	g := &r.grid
	soft := g.soft[first : first+fdxBits+1]
	l := levelsOf(soft[1:fdxBits])
	// A tag that starts or stops with this telegram makes no step at that end of it.
	from, to := 0, fdxBits
	stepless := func(v float64) bool { return math.Abs(math.Abs(v)-l.mean) > 0.4*l.mean }
	if first == header && stepless(soft[0]) {
		from++
	}
	if first == header && stepless(soft[fdxBits]) {
		to--
	}
	// A clear signal that lacks a step elsewhere has stopped short of 128 bits.
	if l.ebn0() > weakEbN0 && first != header && slices.ContainsFunc(soft, func(v float64) bool { return math.Abs(v) < 0.3*l.mean }) {
		return nil
	}
	start := r.startOf(origin, first, repeats)
	if start < r.reported-overlap || !r.fits(header, first+from, first+to) || !(l.doubt(soft[from:to+1]...) < mostDoubt) {
		return nil
	}

	t := &telegram{kind: kindFDXB, start: start, end: r.startOf(origin, first+fdxBits, 1), hasTrailer: true}
	var payload protocols.Bits
	var trailerDoubt float64
	for i, fixed := range fdxFixed {
		if fixed >= 0 {
			t.bits.Append(uint64(fixed), 1)
			continue
		}
		at := (header + i - first) & (fdxBits - 1)
		t.bits.Append(uint64(g.bit(first+at)), 1)
		payload.Append(uint64(g.bit(first+at)), 1)
		if i >= fdxTrailerAt {
			trailerDoubt += l.doubt(soft[at], soft[at+1])
		}
	}
	t.check(lowFirst(payload, 0, 64), lowFirst(payload, 64, crcBits))
	t.trailer, t.sureTrailer = uint32(lowFirst(payload, 64+crcBits, 24)), trailerDoubt < 1e-3

	// Bi-phase does not tell which level is the loaded one.
	swing := cx.Scale(g.swing, math.Copysign(l.mean/float64(repeats)/cx.Along(g.swing, g.axis), real(g.swing)))
	t.signal = loadSignal(swing, l.ebn0()/float64(repeats))
	return t
}

// deliver reports a valid telegram, after what came before it and instead of what overlaps it.
func (r *fdxReceiver) deliver(t *telegram) {
	r.release(t.start + overlap)
	r.pieced, r.faulty, r.reported = nil, nil, t.end
	r.report(t)
}

// hold keeps a pieced telegram, unless a better one of the same stretch is kept already.
func (r *fdxReceiver) hold(t *telegram) {
	r.release(t.start + overlap)
	if r.pieced == nil || t.signal.SNRdB > r.pieced.signal.SNRdB+1 {
		r.pieced = t
	}
}

// release reports the pending telegrams that end before a time.
func (r *fdxReceiver) release(before float64) {
	if t := r.faulty; t != nil && t.end < before {
		r.faulty = nil
		r.report(t)
	}
	if t := r.pieced; t != nil && t.end < before {
		r.pieced, r.reported = nil, t.end
		r.report(t)
	}
}
