package gen2

import (
	"encoding/binary"

	"github.com/rfidd/rfidd/protocols"
)

// This file is the moves of an errand that change memory.

// length is how many words a step writes or erases.
func (s *Step) length() int {
	if s.Command == BlockErase {
		return s.Count
	}
	return len(s.Data) / 2
}

// word is what the step leaves in its ith word.
func (s *Step) word(i int) uint16 {
	if s.Command == BlockErase {
		return 0
	}
	return binary.BigEndian.Uint16(s.Data[2*i:])
}

// stride is how many words the present step's next command changes.
func (e *errand) stride() int {
	if s := &e.steps[e.at]; s.Command != Write {
		return min(s.length()-e.results[e.at].Done, max(blockWords>>e.halved, 1))
	}
	return 1
}

// write changes some words and reads them back, which also settles a reply that was lost. A block
// that fails is tried in halves, down to the one word that is at fault.
func (e *errand) write(d *dialogue, s *Step, r *protocols.Result) {
	pointer, words, doubted := s.Pointer+r.Done, e.stride(), e.doubt
	var a *reply
	switch s.Command {
	case Write:
		cover, ok := d.number()
		if !ok {
			e.miss()
			return
		}
		a = d.ask(delayedReply, write, protocols.Bits{}, uint64(s.Bank), uint64(pointer), uint64(s.word(r.Done))^cover)
	case BlockWrite:
		a = d.ask(delayedReply, blockWrite, bitsOf(s.Data[2*r.Done:][:2*words]), uint64(s.Bank), uint64(pointer), uint64(words))
	default:
		a = d.ask(delayedReply, blockErase, protocols.Bits{}, uint64(s.Bank), uint64(pointer), uint64(words))
	}
	refusal, answered := a.refusal(), a != nil || d.garbled
	if refusal == "" || doubted {
		e.doubt, e.stale = true, e.stale || s.Bank == EPCBank || s.Bank == UserBank && pointer == 0
		switch back := d.read(s.Bank, pointer, words); {
		case back == nil:
			e.miss()
			return
		case back.refusal() == "" && s.stored(r.Done, words, back.words()):
			e.count(s, r, words)
			return
		case back.refusal() != "" && a != nil && refusal == "": // a password that may be written and not read
			e.end(protocols.Unknown, back.refusal())
			return
		}
	}
	switch e.tries++; {
	case words > 1:
		e.halved, e.tries = e.halved+1, 0
	case refusal != "":
		e.end(protocols.Refused, refusal)
	case e.tries >= maxMoves && answered:
		e.end(protocols.Refused, NotStored)
	case e.tries >= maxMoves:
		e.end(protocols.Refused, Unsupported)
	}
}

// The EPC bank's word that holds the PC, and its bits that a tag works out for itself: UMI and XI.
const pcWord, computedBits = 1, 0x0600

// stored says whether memory that was read back holds so many of the step's words from the first on.
func (s *Step) stored(first, words int, back []byte) bool {
	for i := range words {
		differences := s.word(first+i) ^ binary.BigEndian.Uint16(back[2*i:])
		if s.Bank == EPCBank && s.Pointer+first+i == pcWord {
			differences &^= computedBits
		}
		if differences != 0 {
			return false
		}
	}
	return true
}

// count takes some more words as written. If they are of the access password, the new one is what
// the tag will want should it be lost.
func (e *errand) count(s *Step, r *protocols.Result, words int) {
	const passwordWord = 2 // 6.3.2.1.1.2
	for ; words > 0; words, r.Done = words-1, r.Done+1 {
		if half := s.Pointer + r.Done - passwordWord; s.Bank == ReservedBank && s.Password != 0 && (half == 0 || half == 1) {
			shift := 16 - 16*half
			changed := s.Password&^(0xFFFF<<shift) | uint32(s.word(r.Done))<<shift
			for i := e.at; i < len(e.steps); i++ {
				if e.steps[i].Command != Kill && e.steps[i].Password == e.password {
					e.steps[i].Password = changed
				}
			}
			e.password = changed
		}
	}
	if e.doubt, e.tries = false, 0; r.Done == s.length() {
		e.end(protocols.Done, "")
	}
}
