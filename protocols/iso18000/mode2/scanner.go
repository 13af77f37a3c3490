package mode2

import (
	"math"
	"math/bits"

	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/protocols"
)

// The notification's slots, of 40 bits each (tables 88 to 94):
//
//	S-CH        twice:  Barker 13  counter 5  parity 1  0
//	MID1, MIN1  sync 11  the first 27 bits of 32  00
//	MID2, MIN2  sync 11  the last 5, CRC 22       00
const (
	readWriteBarker, barkerBits = 0b0101001100000, 13 // a read-only tag's is the inverse
	halfSlotBits                = slowSlotBits / 2
	lastCounter                 = 30 // a high-speed tag counts 31, then 0

	wordSync, wordSyncBits = 0b01001000111, 11
	wordPartBits           = 27
	slowSlotMask           = 1<<slowSlotBits - 1
)

// syncSlot is two halves of an S-CH.
type syncSlot struct {
	tagType tagType
	counter int     // of the first half
	start   float64 // in ticks
	end     float64 // of the tag's last S-CH
	bits    uint64
}

// word is a pair of MID-CH or MIN-CH slots.
type word struct {
	start   float64
	value   uint32
	bits    uint64 // all 54, as they were received
	verdict verdict
	// doubtful says that a bit was all but a guess. A collision leaves such bits, and now and then
	// it also leaves a good CRC.
	doubtful bool
	trained  bool // TS1 comes before it
	signal   protocols.Signal
}

// scanner finds the slots of notifications. It decides bits at every tick, as if a bit began there,
// and looks for the known ones among them. What it finds it times exactly and demodulates afresh.
type scanner struct {
	front *frontEnd
	demod *modem.DBPSK
	found *notices

	next               int64 // the tick of the next bit
	latest, earlier    [slowBit]uint64
	nextSync, nextWord int64 // nothing before these is looked at again

	outputs []complex64
	bits    bitString
}

const (
	alignReach = 8 // ticks; a rough decision is never right further from the bit's time
	// leastEbN0 lies between what noise alone shows and what a notification needs to be read.
	leastEbN0      = 2.5
	doubtfulMargin = 0.1
	// roughErrors is how many of the known bits may be wrong in a slot that is worth a closer look.
	roughErrors = 5
)

func newScanner(front *frontEnd, found *notices) *scanner {
	return &scanner{
		front: front, demod: modem.NewDBPSK(slowCycles, slowBit), found: found,
		outputs: make([]complex64, slot+slowBit), bits: make(bitString, 3*slowSlotBits),
	}
}

func (s *scanner) reset() {
	s.next, s.nextSync, s.nextWord = 0, 0, 0
	s.latest, s.earlier = [slowBit]uint64{}, [slowBit]uint64{}
}

// scan goes through what the front end has added.
func (s *scanner) scan() {
	first, last := s.demod.Span(&s.front.signal)
	last -= alignReach + 1
	for s.next = max(s.next, first+slowBit); s.next <= last; {
		outputs := s.outputs[:min(last+1-s.next, slot)+slowBit]
		s.demod.Scan(outputs, &s.front.signal, s.next-slowBit)
		phase := int(uint64(s.next) % slowBit)
		for i, v := range outputs[slowBit:] {
			earlier := s.earlier[phase]<<1 | s.latest[phase]>>(slowSlotBits-1)&1
			latest := s.latest[phase]<<1 | ^math.Float64bits(modem.Likeness(v, outputs[i]))>>63
			s.earlier[phase], s.latest[phase] = earlier, latest
			if phase++; phase == slowBit {
				phase = 0
			}
			if wrong := barkerErrors(latest); wrong <= 1 || wrong >= barkerBits-1 {
				s.trySync(s.next+int64(i), latest)
			}
			if wordErrors(earlier)+wordErrors(latest) <= maxWordErrors {
				s.tryWord(s.next + int64(i))
			}
		}
		s.next += int64(len(outputs) - slowBit)
	}
	s.found.expire(float64(s.next))
}

// barkerErrors is the first step of the correlation of 5.3.4.3.1, on the half slot in the low bits.
func barkerErrors(half uint64) int {
	return bits.OnesCount64((half>>(halfSlotBits-barkerBits) ^ readWriteBarker) & (1<<barkerBits - 1))
}

// parseSync is the second step. Table 90 takes in what else is known within a slot's length of the
// peak; here that slot is the one that ends with the peak's half, wherever the interrogator's lie.
func parseSync(v uint64) (t tagType, counter int, ok bool) {
	first, second := v>>halfSlotBits, v
	wrong := barkerErrors(first) + barkerErrors(second)
	if wrong > barkerBits {
		t, wrong = readOnly, 2*barkerBits-wrong
	}
	counter, next := int(first>>2&31), int(second>>2&31)
	if t == readOnly && counter == 31 {
		t = highSpeed
	}
	return t, counter, wrong+int(first&1+second&1) <= 2 &&
		bits.OnesCount64(first>>1&63)%2 == 0 && bits.OnesCount64(second>>1&63)%2 == 0 &&
		next == (counter+1)%32 && (t == highSpeed || counter >= 1 && next > 1 && next <= lastCounter)
}

// highSpeedErrors counts how far a slot is from a high-speed tag's S-CH, all of which is known.
func highSpeedErrors(v uint64) int {
	const barker = (1<<barkerBits - 1 ^ readWriteBarker) << (halfSlotBits - barkerBits)
	return bits.OnesCount64(v&slowSlotMask ^ ((barker|31<<2|1<<1)<<halfSlotBits | barker))
}

// align times n bits of which the last begins near a tick, and returns when the first begins.
func (s *scanner) align(near int64, n int) float64 {
	return s.demod.Align(&s.front.signal, float64(near-int64((n-1)*slowBit)), n, 1, alignReach, math.Inf(1))
}

func (s *scanner) trySync(at int64, rough uint64) {
	t, counter, ok := parseSync(rough)
	if !ok && highSpeedErrors(rough) > roughErrors || at < s.nextSync {
		return
	}
	// A notification that is known is timed again only near the end of its S-CH.
	if ok && counter < lastCounter-4 && s.found.find(t, syncEnd(t, counter, float64(at+slowBit-slot))) != nil {
		return
	}
	start := s.align(at, slowSlotBits)
	symbols := s.demod.Symbols(&s.front.signal, start, slowSlotBits)
	quality := s.demod.Decide(s.bits, symbols)
	v := s.bits.get(0, slowSlotBits)
	t, counter, ok = parseSync(v)
	if ok = ok && quality.EbN0 > leastEbN0; !ok && quality.EbN0 > leastEbN0/2 {
		// Other tags have 15 slots to be noticed in, and a high-speed one has this alone.
		decideCoherently(s.bits, symbols)
		v = s.bits.get(0, slowSlotBits)
		t, counter, ok = highSpeed, 31, highSpeedErrors(v) <= 2 // which one wrong symbol makes
	}
	if s.nextSync = at + alignReach/2; !ok {
		return
	}
	s.nextSync = at + slowBit
	s.found.sync(syncSlot{tagType: t, counter: counter, start: start, end: syncEnd(t, counter, start), bits: v})
}

// syncEnd is when a tag's S-CH ends, given when one of its half slots begins.
func syncEnd(t tagType, counter int, start float64) float64 {
	if t == highSpeed {
		return start + slot
	}
	return start + float64((lastCounter+1-counter)*slot/2)
}

// maxWordErrors is how many of the 26 known bits in a word's two slots may be wrong.
const maxWordErrors = 3

func wordErrors(v uint64) int {
	const shift = slowSlotBits - wordSyncBits
	return bits.OnesCount64((v ^ wordSync<<shift) & (slowSlotMask>>shift<<shift | 3))
}

func (s *scanner) tryWord(at int64) {
	if at < s.nextWord {
		return
	}
	const n = slowSlotBits
	w := word{start: s.align(at, 2*n)}
	symbols := s.demod.Symbols(&s.front.signal, w.start-slot, 3*n)
	quality := s.demod.Decide(s.bits, symbols[n:])
	found := w.take(s.bits)
	w.doubtful = quality.Weakest < doubtfulMargin
	if s.nextWord = at + alignReach/2; !(quality.EbN0 > leastEbN0/2) {
		return
	}
	// TS1's first bit has no reference.
	s.demod.Decide(s.bits, symbols[1:n+1])
	w.trained = isTS1(s.bits)
	if !found || w.verdict != clean || !w.trained {
		decideCoherently(s.bits, symbols[1:])
		other := word{start: w.start, doubtful: true, trained: w.trained || isTS1(s.bits)}
		if other.take(s.bits[n-1:]) && (!found || w.verdict != clean && other.verdict <= w.verdict) {
			w, found = other, true
		}
		w.trained = other.trained
	}
	if !found {
		return
	}
	s.nextWord = at + slowBit

	const phaseBits = 16
	var axis complex128
	for _, v := range symbols[n+1-phaseBits : n+1] {
		axis += complex128(v)
	}
	w.signal = s.front.describe(quality, axis, w.start-phaseBits/2*slowBit)
	s.found.word(w)
}

// take reads a word from the bits of its two slots, which it spoils, and tells whether they are such.
func (w *word) take(b bitString) bool {
	const part = 1<<wordPartBits - 1
	first, second := b.get(0, slowSlotBits), b.get(slowSlotBits, slowSlotBits)
	w.bits = first>>2&part<<wordPartBits | second>>2&part
	block := b[:0].put(w.bits, 2*wordPartBits)
	w.verdict = wordCode.mend(block)
	w.value = uint32(block.get(0, 32))
	return wordErrors(first)+wordErrors(second) <= maxWordErrors
}

// isTS1 looks at all bits of a slot but its first. Those of a word would hold at least 7 zeros.
func isTS1(b bitString) bool { return b.errors(0, ts1Bit*(slowSlotMask>>1), slowSlotBits-1) <= 4 }
