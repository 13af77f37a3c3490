package gen2

import (
	"cmp"
	"fmt"

	"github.com/rfidd/rfidd/protocols"
)

// dialogue exchanges access commands with the tag that gave a handle (6.3.2.9). From then on the
// tag has no deadline, so this code may allocate.
type dialogue struct {
	*talker
	prompt, delayed *receiver // the second expects a pilot

	air     protocols.Air
	handle  uint64
	garbled bool // the last command had a reply that could not be used
	err     error
}

const (
	// chunkWords is the most words that one Read asks for. A long reply is more often spoilt, and
	// the carrier cannot go off within it.
	chunkWords = 32
	// openEndedBits is the most that is taken of a reply whose length was not asked for. It holds
	// a whole EPC bank.
	openEndedBits = resultBits + 35*16
)

// greet asks the tag that has just sent its EPC for a handle, which has the deadline of T2. It
// returns the tag's read, and whether a handle came.
func (d *dialogue) greet(air protocols.Air, epc *reply, rn16 uint64) (protocols.Read, bool) {
	d.air = air
	_, w := d.send(air, reqRN, protocols.Bits{}, rn16)
	_, d.err = air.Receive(int64(w.after), int64(w.after)+1)
	read := epc.read()
	r := d.await(w, numberReply)
	if r != nil {
		d.handle = r.bits.Uint(0, 16)
	}
	return read, r != nil
}

// ask sends a command that ends in the handle. It returns the tag's reply, or nil if none came
// whole and with that handle. The reply is valid until the next command.
func (d *dialogue) ask(shape replyShape, kind *commandKind, payload protocols.Bits, values ...uint64) *reply {
	_, w := d.send(d.air, kind, payload, append(values, d.handle)...)
	r := d.await(w, shape)
	if r == nil && d.garbled && kind == kill && shape == handleReply { // an error is longer
		return d.await(w, dataReply(1))
	}
	return r
}

func (d *dialogue) await(w window, shape replyShape) *reply {
	rx, bits := d.prompt, cmp.Or(shape.bits, openEndedBits)
	_, _, wait := d.link.t1(w.rtcal / d.rate)
	if shape.delayed {
		rx, wait = d.delayed, maxDelaySeconds
	}
	w.limit = int64(w.after + (wait+rx.longest(max(bits, errorBits)+minT2))*d.rate)
	r := rx.receive(w, shape)
	d.err, d.garbled = cmp.Or(d.err, rx.err), false
	if r != nil && r.check == protocols.CRCGood && (shape == numberReply || r.bits.Len() >= 32 && r.bits.Uint(r.bits.Len()-32, 16) == d.handle) {
		d.waitT2(r.end, r.period)
		return r
	}
	// The tag may be talking unheard, and would miss a command.
	d.garbled, d.notBefore = r != nil, float64(w.limit)
	if d.err == nil {
		_, d.err = d.air.Receive(w.limit-1, w.limit)
	}
	return nil
}

// number asks for a fresh RN16, with which the next command's word is covered.
func (d *dialogue) number() (rn16 uint64, ok bool) {
	r := d.ask(numberReply, reqRN, protocols.Bits{})
	if r == nil {
		return 0, false
	}
	return r.bits.Uint(0, 16), true
}

func (d *dialogue) read(bank Bank, pointer, words int) *reply {
	return d.ask(dataReply(words), read, protocols.Bits{}, uint64(bank), uint64(pointer), uint64(words))
}

// rawCommand has no code of its own.
var rawCommand = &commandKind{name: "Custom", params: []param{counted("bits", 1), handleParam}, crc: crc16}

// refusal names the error in a reply, if there is a reply and it is one (annex I).
func (r *reply) refusal() string {
	if r == nil || r.bits.Len() != errorBits || r.bits.Bit(0) == 0 {
		return ""
	}
	code := r.bits.Uint(1, 8)
	return cmp.Or(errorNames[code], fmt.Sprintf("error %02X", code))
}

// words returns the memory in a reply.
func (r *reply) words() []byte { return bytesOf(r.bits, 1, (r.bits.Len()-resultBits)/16*16) }

// bytesOf returns n bits from offset on, padded with zeros at the end.
func bytesOf(b protocols.Bits, offset, n int) []byte {
	data := make([]byte, (n+7)/8)
	for i := range n {
		data[i/8] |= b.Bit(offset+i) << (7 - i%8)
	}
	return data
}

func bitsOf(data []byte) (b protocols.Bits) {
	for _, v := range data {
		b.Append(uint64(v), 8)
	}
	return b
}
