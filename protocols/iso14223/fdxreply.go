package iso14223

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// fdxReplies receives the responses of FDX-ADV tags (8.4). With L for a chip of load and U for one
// without, a response is the SOF and then its bits in Manchester, or in an inventory in dual pattern:
//
//	SOF  LU LU UL      Manchester  0 UL, 1 LU      dual pattern  0 LLUU, 1 LULU
//
// In all three the step in the middle of a bit is the bit. The silence before the response gives
// the noise, and with that a slot is known to be empty or not.
type fdxReplies struct {
	lane   *lane
	filter stepFilter

	noiseIn, noiseOff float64 // the power of a step on each axis
	silences          float64 // how many they rest on

	ticks, steps []complex128
	cells        []complex128
	soft         []float64
	bits         []uint8
}

const (
	// The silence is measured between these times after the EOF, when a coil has recovered from it.
	silenceFrom, silenceTo = 80 * tc, fdxSoonestReply - 2*fdxChip
	// fdxGlance is how long after an EOF a response has shown itself.
	fdxGlance = fdxEmptySlot + 12*fdxBit
	// busyRatio is how far above the noise the steps' power then is.
	busyRatio = 2.2
	// timingSlack widens TFp1 for the edges of the pulse and of the coils.
	timingSlack = 6 * tc
)

// fdxSOF is the sign of the step in the middle of each of its bits, where a step to the load is +1.
var fdxSOF = [...]float64{-1, -1, 1}

// fdxBitTicks is the length of a bit in the response to r.
func fdxBitTicks(r *request) float64 {
	if r.isInventory() {
		return 2 * fdxBit
	}
	return fdxBit
}

// fdxReplyWindow is how long after its EOF the response to r starts at the latest, and ends.
func fdxReplyWindow(r *request) (start, end float64) {
	start = fdxLatestReply + timingSlack
	if r.writes {
		start = longestWrite + timingSlack
	}
	return start, start + 1.002*(float64(len(fdxSOF))*fdxBit+float64(r.longestResponse())*fdxBitTicks(r)) + fdxChip
}

// load filters the ticks from the silence after an EOF up to a time, and returns when they start.
func (f *fdxReplies) load(eof, to float64) float64 {
	from := int64(eof+silenceFrom) - fdxChip
	f.ticks = excerpt(f.ticks, &f.lane.tape, from, int64(to))
	f.steps = f.filter.run(f.steps, f.ticks)
	return float64(from)
}

// busy tells whether any tag answers an EOF. It needs the lane up to fdxGlance after that, or up
// to the limit at which another reader moved on.
func (f *fdxReplies) busy(eof, limit float64) bool {
	glance := min(fdxGlance, limit-eof)
	if glance < fdxLatestReply+2*fdxBit {
		return false
	}
	origin := f.load(eof, eof+glance)
	powers := func(from, to float64) (inPhase, off float64) {
		steps := f.steps[int(eof+from-origin):int(eof+to-origin)]
		for _, v := range steps {
			inPhase, off = inPhase+real(v)*real(v), off+imag(v)*imag(v)
		}
		return inPhase / float64(len(steps)), off / float64(len(steps))
	}
	inPhase, off := powers(silenceFrom, silenceTo)
	if f.silences = min(f.silences+1, 12); inPhase+off < (f.noiseIn+f.noiseOff)/20 {
		f.silences = min(f.silences, 1.5) // a tag that talked through the silences has gone
	}
	f.noiseIn += (inPhase - f.noiseIn) / f.silences
	f.noiseOff += (off - f.noiseOff) / f.silences
	weight := offAxisWeight(f.noiseIn, f.noiseOff)
	inPhase, off = powers(fdxLatestReply, glance-fdxBit)
	return inPhase+weight*off > busyRatio*(f.noiseIn+weight*f.noiseOff)
}

// receive returns the response to r that follows an EOF and ends before limit. busy is what the
// method of that name has said of it.
func (f *fdxReplies) receive(r *request, eof, limit float64, busy bool) response {
	latest, end := fdxReplyWindow(r)
	origin := f.load(eof, min(eof+end, limit))
	weight := math.Sqrt(offAxisWeight(f.noiseIn, f.noiseOff))
	for i, v := range f.steps {
		f.steps[i] = complex(real(v), weight*imag(v))
	}
	start := f.place(r, eof+fdxSoonestReply-timingSlack-origin, eof+latest-origin)
	swing, finish := f.slice(r, start)
	l := levelsOf(f.soft)

	s := response{start: origin + start, end: origin + finish}
	s.settle(r, f.bits, l.doubt(f.soft...))
	// Without a CRC, or with nothing but zeros under it, only the level tells a response from noise.
	present := l.ebn0() > 2.5 && l.mean*l.mean > 2*(f.noiseIn+weight*weight*f.noiseOff)
	for i, sign := range fdxSOF {
		present = present && sign*f.soft[i] > 0
	}
	switch {
	case !present && !busy:
		return response{outcome: protocols.Empty}
	case !present:
		s.outcome = protocols.Collided
	}
	if !s.valid() {
		s.agreed = f.agreement(f.noiseIn + weight*weight*f.noiseOff)
	}
	s.signal = loadSignal(complex(real(swing), imag(swing)/weight), l.ebn0())
	return s
}

// middle is the time of the step in the middle of a bit of a response, counted from its SOF on.
func middle(r *request, bit int) float64 {
	sof := min(float64(bit)+0.5, float64(len(fdxSOF)))
	return sof*fdxBit + (float64(bit)+0.5-sof)*fdxBitTicks(r)
}

func (f *fdxReplies) sofSwing(start float64) (swing complex128) {
	for i, sign := range fdxSOF {
		swing += cx.Scale(between(f.steps, start+fdxChip+float64(i*fdxBit)), sign/float64(len(fdxSOF)))
	}
	return swing
}

// place returns the start, between two times, at which the SOF and the first bits are strongest.
func (f *fdxReplies) place(r *request, from, to float64) (start float64) {
	n, most := len(fdxSOF)+min(r.responseBits(0), 20), -1.0
	for t := from; t <= to; t += 0.5 {
		swing := f.sofSwing(t)
		sum := cx.Scale(swing, float64(len(fdxSOF)))
		for i := len(fdxSOF); i < n; i++ {
			v := between(f.steps, t+middle(r, i))
			sum += cx.Scale(v, math.Copysign(1, cx.Along(v, sum)))
		}
		if fit := cx.Abs(sum) + float64(len(fdxSOF))*cx.Abs(swing); fit > most {
			start, most = t, fit
		}
	}
	return start
}

// slice decides the bits of a response, and returns its mean step and its end.
func (f *fdxReplies) slice(r *request, start float64) (swing complex128, end float64) {
	const timingGain = 0.25
	f.cells, f.soft, f.bits = f.cells[:0], f.soft[:0], f.bits[:0]
	swing = f.sofSwing(start)
	for i, n := 0, len(fdxSOF)+1; i < n; i++ {
		t := start + middle(r, i)
		v := between(f.steps, t)
		f.cells = append(f.cells, v)
		if i < len(fdxSOF) {
			continue
		}
		sign := math.Copysign(1, cx.Along(v, swing))
		swing += cx.Scale(cx.Scale(v, sign)-swing, 1/float64(i+1))
		if slope := sign * cx.Along(between(f.steps, t+2)-between(f.steps, t-2), swing) / cx.Power(swing); math.Abs(slope) < 2 {
			start += timingGain * slope
		}
		// A step to the load is a 0 in Manchester, and a 1 in dual pattern.
		var bit uint8
		if sign > 0 == r.isInventory() {
			bit = 1
		}
		if f.bits = append(f.bits, bit); len(f.bits) == 1 {
			n = len(fdxSOF) + r.responseBits(bit)
		}
		end = t + fdxBitTicks(r)/2
	}
	for _, v := range f.cells {
		f.soft = append(f.soft, cx.Along(v, swing)/max(cx.Abs(swing), math.SmallestNonzeroFloat64))
	}
	return swing, end
}

// agreement counts the bits before the first whose step is not that of all the tags together, as
// the SOF and the error flag show it.
func (f *fdxReplies) agreement(noise float64) int {
	const shared = len(fdxSOF) + 1
	var all complex128
	for i, v := range f.cells[:shared] {
		all += cx.Scale(v, math.Copysign(1/float64(shared), f.soft[i]))
	}
	for i, v := range f.cells[len(fdxSOF):] {
		miss := cx.Power(cx.Scale(v, math.Copysign(1, f.soft[len(fdxSOF)+i])) - all)
		if miss > max(cx.Power(all)/16, 3*noise) || cx.Power(all) < 12*noise {
			return i
		}
	}
	return len(f.bits)
}
