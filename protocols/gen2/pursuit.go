package gen2

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// pursuit is an operation under way. It singles out the tag with Selects of the EPC's length and
// all its bits, checks the EPC that comes, and notes the TID. A tag that was lost must show that
// TID again, so that neither a twin nor a tag with the EPC that ours has half way gets the rest.
type pursuit struct {
	op  protocols.Operation
	epc []byte

	errand   *errand // nil until the tag has first been found
	main     int     // the step whose words the result counts
	pc       uint16
	tid      []byte
	strikes  int  // how often it has been lost in a way that suggests a refusal
	admitted bool // the tag has taken the access password, so no mishap is a refusal of it
	told     int  // units that earlier results have counted

	search
}

// search is the state of one attempt to get hold of the tag.
type search struct {
	selects  []Filter // still to be sent
	selected bool
	q        int
	tidWords int // to ask of the tag that has given a handle, or 0 if none has
	held     bool
}

const (
	// maxStrikes allows for mishaps that look like a wrong password.
	maxStrikes = 3
	// A TID of class E2 has a serial number within 6 words, if it has one, and class E0 within 4.
	longTID, shortTID = 6, 4
)

func (p *pursuit) over() bool { return p.errand != nil && p.errand.over }

func (p *pursuit) release() { p.search = search{} }

func (p *pursuit) move(in *Interrogator, air protocols.Air) {
	switch e := p.errand; {
	case p.held:
		e.move(&in.dialogue)
		p.admitted = p.admitted || e.password != 0
		if in.stale, e.stale = in.stale || e.stale, false; e.lost {
			p.release()
		}
	case p.tidWords > 0:
		p.recognise(&in.dialogue)
	case !p.selected:
		p.selects, p.selected = p.filters(), true
	case len(p.selects) > 0:
		in.sendFilter(air, p.selects[0])
		p.selects = p.selects[1:]
	default:
		p.hail(in, air)
	}
}

// filters returns the Selects that leave S0 at B in the tag. A tag that has missed them is at A.
func (p *pursuit) filters() []Filter {
	if p.errand != nil && slices.ContainsFunc(p.errand.steps, Step.changesEPC) {
		if len(p.tid) == 0 {
			return []Filter{{Bank: EPCBank, Target: S0, Action: actionBA}}
		}
		return []Filter{{Bank: TIDBank, Mask: bitsOf(p.tid), Target: S0, Action: actionBA}}
	}
	filters := []Filter{{Bank: EPCBank, Pointer: pcAddress, Target: S0, Action: actionBA}}
	filters[0].Mask.Append(uint64(len(p.epc)/2), pcLengthBits)
	const most = maxMaskBits / 8
	for at := 0; at < len(p.epc); at += most {
		mask := bitsOf(p.epc[at:min(at+most, len(p.epc))])
		filters = append(filters, Filter{Bank: EPCBank, Pointer: epcAddress + 8*at, Mask: mask, Target: S0, Action: actionKeepA})
	}
	return filters
}

func (s Step) changesEPC() bool {
	return s.Bank == EPCBank && (s.Command == Write || s.Command == BlockWrite || s.Command == BlockErase)
}

// hail holds one slot among the selected tags. Its Query also dismisses the tag of the slot before.
func (p *pursuit) hail(in *Interrogator, air protocols.Air) {
	_, w := in.sendQuery(air, S0, selAll, flagB, p.q)
	rn16, acknowledged := in.singulate(air, w, epcReply)
	slot, d := in.pending, &in.dialogue
	if in.pending, d.err = (slotReport{}), in.rx.err; slot.epc != nil {
		pc := uint16(slot.epc.bits.Uint(0, pcBits))
		read, greeted := d.greet(air, slot.epc, rn16)
		if greeted && p.fits(parseID(read.ID)) {
			p.pc, p.tidWords = pc, longTID
		}
		return
	}
	switch {
	case slot.outcome == protocols.Collided:
		p.q = min(p.q+1, maxQ)
	case acknowledged:
	case p.q > 0:
		p.q--
	default:
		p.release()
	}
}

// fits says whether the tag could have an EPC now, given what has been written to it.
func (p *pursuit) fits(epc []byte) bool {
	if p.errand == nil {
		return bytes.Equal(epc, p.epc)
	}
	const lengthMask = 0xF800
	image := func(epc []byte) []byte { return append([]byte{0, 0, byte(len(epc) / 2 << 3), 0}, epc...) }
	before, now := image(p.epc), image(epc)
	for word := pcWord; 2*word < len(now); word++ {
		mask := uint16(0xFFFF)
		if word == pcWord {
			mask = lengthMask
		}
		value := binary.BigEndian.Uint16(now[2*word:])
		fits := 2*word >= len(before) || binary.BigEndian.Uint16(before[2*word:]) == value
		for i, s := range p.errand.steps {
			switch at, done := word-s.Pointer, p.errand.results[i].Done; {
			case !s.changesEPC() || at < 0 || at >= s.length():
			case at < done:
				fits = s.word(at)&mask == value
			case i == p.errand.at && p.errand.doubt && at < done+blockWords:
				fits = fits || s.word(at)&mask == value && (s.Command != Write || at == done)
			}
		}
		if !fits {
			return false
		}
	}
	return true
}

// recognise reads the TID of a tag whose EPC fits, and takes hold of it if that fits too.
func (p *pursuit) recognise(d *dialogue) {
	a := d.read(TIDBank, 0, p.tidWords)
	if a.refusal() != "" && p.tidWords == longTID {
		p.tidWords = shortTID
		return
	}
	var tid []byte
	if p.tidWords = 0; a == nil {
		return
	} else if a.refusal() == "" {
		tid = a.words()
	}
	if p.errand == nil {
		p.tid = tid
		p.plan()
	}
	e := p.errand
	if p.held = bytes.Equal(tid, p.tid); !p.held {
		return
	}
	if e.suspect != "" && !p.admitted {
		p.strikes++
	}
	if s := e.steps[e.at]; s.Command == Kill && s.Recommission == 0 {
		e.doubt = false // it lives
	}
	if p.strikes == maxStrikes {
		e.end(protocols.Refused, e.suspect)
	}
	e.hold = hold{}
}

// plan sets the errand. A longer EPC is written only if the bank has room for it, and its length last.
func (p *pursuit) plan() {
	work, _ := stepFor(p.op) // it has been checked
	steps := []Step{work}
	if words := len(work.Data) / 2; p.op.Action == protocols.WriteID && len(work.Data) != len(p.epc) {
		length := work
		length.Pointer, length.Data = pcWord, binary.BigEndian.AppendUint16(nil, uint16(words)<<11|p.pc&0x07FF)
		if steps = append(steps, length); len(work.Data) > len(p.epc) {
			steps, p.main = slices.Insert(steps, 0, Step{Command: Read, Bank: EPCBank, Pointer: pcWord + words, Count: 1}), 1
		}
	}
	p.errand = newErrand(steps)
}

// news returns what has come about since it was last called.
func (p *pursuit) news() protocols.Result {
	e := p.errand
	if e == nil {
		return protocols.Result{Status: protocols.NotFound, Settled: true}
	}
	main, last := e.results[p.main], e.results[e.at]
	if e.steps[p.main].Command == BlockPermalock {
		main.Done = min(main.Done, 1) * p.op.Count
	}
	r := protocols.Result{Done: main.Done - p.told, TagError: last.TagError, Settled: true}
	if p.op.Action == protocols.ReadMemory {
		r.Data = main.Data[2*p.told:]
	}
	if r.Status, p.told = standing(e.doubt, r.Done), main.Done; e.over {
		r.Status = last.Status
	}
	r.Final = e.over
	return r
}
