package gen2

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// call is an errand within a round: the settings' Reads and Access, on the tag in the open slot.
// The slot stays open, from one Run to the next if need be, until it is over.
type call struct {
	*errand
	read protocols.Read
	done func(*protocols.Read, []protocols.Result)
}

// beginCall takes over the slot whose EPC has just been received.
func (in *Interrogator) beginCall(air protocols.Air, rn16 uint64) {
	epc := in.pending.epc
	head := uint16(epc.shape.prefix.restore(epc.bits).Uint(0, pcBits))
	read, held := in.dialogue.greet(air, epc, rn16)
	in.pending.epc, in.slot.newRound = nil, false
	if in.excused[read.ID] {
		in.closeSlot(air, true, true)
		return
	}
	c := &call{read: read}
	var steps, more []Step
	for _, span := range in.settings.Reads {
		steps = append(steps, span.step())
	}
	if in.settings.Access != nil {
		more, c.done = in.settings.Access(head, parseID(read.ID))
	}
	c.errand = newErrand(slices.Concat(steps, more))
	c.optional, c.lost, in.call = len(steps), !held, c
	in.calls++
}

// attend makes the call's next move, and if that is the last opens the next slot.
func (in *Interrogator) attend(air protocols.Air) error {
	c, d := in.call, &in.dialogue
	if d.air = air; d.err == nil && !c.over && !c.lost {
		c.move(d)
	}
	if d.err != nil || !c.over && !c.lost {
		return d.err
	}
	if c.lost {
		in.send(air, nak, protocols.Bits{})
	}
	if c.suspect != "" {
		// It stays in the round, which would never end if it were given the same steps again.
		if in.excused[c.read.ID] = true; !c.doubt {
			c.end(protocols.Refused, c.suspect)
		}
	}
	in.closeSlot(air, true, !c.lost)
	return in.endCall(air, true)
}

func (in *Interrogator) grace() int64 { return int64(in.settings.AccessGrace.Seconds() * in.rate) }

// finishCall gives a call until a time, and then cuts it short. The tag stays in the round. Its read
// is held back for the next visit to complete, unless that could do no better.
func (in *Interrogator) finishCall(air protocols.Air, until int64) error {
	for in.call != nil && (air.Now() < until || in.call.over || in.call.lost) {
		if err := in.attend(air); err != nil {
			return err
		}
	}
	if in.call == nil {
		return nil
	}
	in.send(air, nak, protocols.Bits{})
	return in.endCall(air, in.settings.Access != nil || in.calls == 1)
}

func (in *Interrogator) endCall(air protocols.Air, report bool) error {
	c := in.call
	in.call, in.stale = nil, in.stale || c.stale
	if err := in.report(air); err != nil || !report {
		return err
	}
	for i, span := range in.settings.Reads {
		c.read.Details = append(c.read.Details, span.details(c.results[i])...)
	}
	if c.done != nil {
		c.done(&c.read, c.results[c.optional:])
	}
	in.hooks.Read(c.read)
	return nil
}

func (s Span) details(r protocols.Result) []protocols.Field {
	name := s.Bank.String()
	switch {
	case r.Status == protocols.Refused:
		return []protocols.Field{protocols.Text(name+"_error", r.TagError)}
	case r.Status != protocols.Done:
		return []protocols.Field{protocols.Text(name+"_error", "no reply")}
	}
	fields := []protocols.Field{protocols.Text(name, fmt.Sprintf("%X", r.Data))}
	if s.Bank == TIDBank && s.Pointer == 0 {
		fields = append(fields, tidFields(r.Data)...)
	}
	return fields
}

// tidFields splits as much of a TID as there is (6.3.2.1.3):
//
//	E0  maker (8 bits), serial number (48)
//	E2  mask designer (12), model (12), and if the designer's first bit is set an XTID header (16)
//
// GS1's Tag Data Standard has since made flags of the designer's first three bits. The header's
// first three give the length of the serial number that follows it: none, 48 bits, 64 and so on.
func tidFields(tid []byte) []protocols.Field {
	b := bitsOf(tid)
	var fields []protocols.Field
	add := func(name string, offset, n int) {
		if offset+n <= b.Len() {
			fields = append(fields, protocols.Text(name, b.Hex(offset, n)))
		}
	}
	switch add("tid_class", 0, 8); {
	case len(tid) >= 2 && tid[0] == 0xE0:
		add("tid_maker", 8, 8)
		add("tid_serial", 16, 48)
	case len(tid) >= 4 && tid[0] == 0xE2:
		fields = append(fields, protocols.Text("tid_maker", fmt.Sprintf("%03X", b.Uint(11, 9))))
		if add("tid_model", 20, 12); b.Bit(8) == 1 && len(tid) >= 6 {
			add("tid_xtid", 32, 16)
			if length := int(binary.BigEndian.Uint16(tid[4:]) >> 13); length > 0 {
				add("tid_serial", 48, 32+16*length)
			}
		}
	}
	return fields
}
