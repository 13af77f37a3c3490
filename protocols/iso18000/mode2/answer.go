package mode2

import (
	"math"

	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/protocols"
)

// A read/write tag's slots, of 200 bits each, which follow a slot of TS2 (tables 106 to 118):
//
//	R-CH   sync 11  data 48, CRC 44  data 48, CRC 44  00000
//	CW-CH  sync 11  the long sync word twice if all was received, or else 52 zeros
const (
	readBlockBytes, readBlockBits = 6, 92
	readSlotBytes                 = 2 * readBlockBytes
	readTailBits                  = 5
	maxReadSlots                  = maxLongRead / readSlotBytes
	confirmBits                   = 2 * longSyncBits
	maxSyncErrors                 = 2 // also of the CW-CH's 52 bits
)

// exchange is a command that awaits its answer.
type exchange struct {
	command
	start float64 // of its subframe
}

// slots is how many the answer has, beside its TS2.
func (e exchange) slots() int {
	switch {
	case e.reads():
		return min(dataSlots(e.length, readSlotBytes), maxReadSlots)
	case e.code == wait:
		return 0
	}
	return 1
}

func (e exchange) answerStart() float64 { return e.start + float64(answerSlot(e.code)*slot) }

// due is the tick up to which the front end must have come for the answer to be whole.
func (e exchange) due() float64 {
	return e.answerStart() + float64(e.slots()*slot) + answerReach + 3*fastBit
}

// answer is what came back in a subframe.
type answer struct {
	heard     bool // the tag is there
	confirmed bool // by its CW-CH
	slots     [maxReadSlots]answerSlotBits
}

type answerSlotBits struct {
	found    bool
	start    float64
	bits     [fastSlotBits]uint8 // mended
	verdicts [2]verdict          // of an R-CH's blocks
	signal   protocols.Signal
}

func (s *answerSlotBits) block(i int) bitString {
	return s.bits[wordSyncBits+i*readBlockBits:][:readBlockBits]
}

// answerReceiver demodulates the 384 kbit/s return link, whose time is known from the command's.
type answerReceiver struct {
	front  *frontEnd
	demod  *modem.DBPSK
	answer answer
}

// answerReach is how many ticks an answer may be early or late, the error of the loop delay included.
const answerReach = 12 * fastBit

func newAnswerReceiver(front *frontEnd) *answerReceiver {
	return &answerReceiver{front: front, demod: modem.NewDBPSK(fastCycles, fastBit)}
}

// receive returns the answer, which is valid until the next call.
func (r *answerReceiver) receive(e exchange) *answer {
	a := &r.answer
	*a = answer{}
	if e.slots() == 0 {
		a.heard = r.trained(e.answerStart() - slot)
		return a
	}
	at, power := r.acquire(e.answerStart(), min(e.slots(), 3))
	for i := range e.slots() {
		s := &a.slots[i]
		n := fastSlotBits
		if !e.reads() {
			n = wordSyncBits + confirmBits
		}
		s.start = r.demod.Align(&r.front.signal, at, n, 0.5, 2, 2*power)
		symbols := r.demod.Symbols(&r.front.signal, s.start, n)
		quality := r.demod.Decide(s.bits[:], symbols)
		bits := bitString(s.bits[:])
		s.found = bits.errors(0, wordSync, wordSyncBits) <= maxSyncErrors
		s.verdicts = [2]verdict{broken, broken}
		if at += slot; !s.found {
			continue
		}
		at = (at + s.start + slot) / 2
		s.signal = r.front.describe(quality, complex128(symbols[0]), s.start)
		if e.reads() {
			s.verdicts = [2]verdict{dataCode.mend(s.block(0)), dataCode.mend(s.block(1))}
			a.heard = a.heard || min(s.verdicts[0], s.verdicts[1]) != broken
		} else {
			a.confirmed = bits.errors(wordSyncBits, longSync<<longSyncBits|longSync, confirmBits) <= maxSyncErrors
			a.heard = a.confirmed || bits.errors(wordSyncBits, 0, confirmBits) <= maxSyncErrors
		}
	}
	return a
}

// acquire returns when the first of some slots begins, and the power of their symbols. Before each
// sync word come zeros: the end of TS2, or the last slot's tail.
func (r *answerReceiver) acquire(nominal float64, slots int) (at, power float64) {
	const known = readTailBits + wordSyncBits
	best := math.Inf(-1)
	at = nominal
	for offset := -answerReach; offset <= answerReach; offset++ {
		var score, level float64
		for i := range slots {
			symbols := r.demod.Symbols(&r.front.signal, nominal+float64(offset+i*slot-readTailBits*fastBit), known)
			var match, all float64
			for k, v := range symbols[1:] {
				match += modem.Likeness(v, symbols[k]) * float64(int(wordSync)>>(known-1-k)&1*2-1)
				all += modem.Likeness(v, v)
			}
			// A correlation coefficient, weighted a little by strength so as to peak at the right tick.
			if match > 0 {
				score, level = score+match/math.Pow(all, 0.75), max(level, match/known)
			}
		}
		if score > best {
			best, at, power = score, nominal+float64(offset), level
		}
	}
	return at, power
}

// trained tells whether a slot holds TS2: runs of it add up, as those of noise and of
// notifications do not.
func (r *answerReceiver) trained(start float64) bool {
	const run, runs = 32, 5
	for offset := range fastBit {
		symbols := r.demod.Symbols(&r.front.signal, start+float64((fastSlotBits-run*runs)/2*fastBit+offset), run*runs)
		var coherent, all float64
		for i := range runs {
			var sum complex64
			for _, v := range symbols[i*run:][:run] {
				sum, all = sum*(2*ts2Bit-1)+v, all+modem.Likeness(v, v)
			}
			coherent += modem.Likeness(sum, sum) / run
		}
		if coherent > all/2 {
			return true
		}
	}
	return false
}
