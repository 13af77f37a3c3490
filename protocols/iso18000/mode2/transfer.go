package mode2

import (
	"bytes"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// transfer cuts an operation into subframes, and repeats what is not confirmed. Each command has
// its own address, so the next can be sent before the answer to the last is in, and the loop delay
// costs no subframes. What is written is read back as soon as it fills a Long_Read.
type transfer struct {
	id      tagID
	action  protocols.Action
	address int
	data    []byte // what is to be in the memory, or what has been read of it
	states  []byteState
	done    int // the bytes before this one are all settled
	told    int // and those before this one have been reported so

	init      initState
	initSince float64

	active     bool    // Operate is running; between its calls the tag only waits
	idleSince  float64 // in ticks
	touched    bool    // something has been sent that may change the memory
	mismatches int     // Long_Reads and Short_Reads that differ from what was written
	refusal    string
}

type byteState = byte

const (
	toWrite byteState = iota
	beingWritten
	toRead
	beingRead
	settled
)

type initState uint8

const (
	initOver initState = iota
	initToSend
	initSent
	initUnderWay
)

const (
	maxMismatches = 3
	// maxInitSeconds is how long a tag may be silent after Init. The standard gives no time.
	maxInitSeconds = 10
)

func newTransfer(id tagID, op protocols.Operation) *transfer {
	t := &transfer{id: id, action: op.Action, address: op.Offset}
	state := toRead
	switch op.Action {
	case protocols.WriteMemory:
		t.data, state = slices.Clone(op.Data), toWrite
	case InitMemory:
		t.data, t.init = bytes.Repeat(op.Data, id.memoryBytes()), initToSend
	default:
		t.data = make([]byte, op.Count)
	}
	t.states = bytes.Repeat([]byte{state}, len(t.data))
	return t
}

// continuedBy tells whether an operation asks for just what is left of this one.
func (t *transfer) continuedBy(id tagID, op protocols.Operation) bool {
	if id != t.id || op.Action != t.action || op.Offset != t.address+t.told {
		return false
	}
	switch t.action {
	case protocols.WriteMemory:
		return bytes.Equal(op.Data, t.data[t.told:])
	case InitMemory:
		return op.Data[0] == t.data[0]
	}
	return op.Count == len(t.data)-t.told
}

func (t *transfer) finished() bool { return t.done == len(t.data) || t.refusal != "" }

func (t *transfer) initialising(now float64) bool {
	return t.init == initUnderWay && now-t.initSince < maxInitSeconds*tickRate
}

// notified takes the news that the tag has been heard, and so is in no subframe.
func (t *transfer) notified(kind tagType) {
	if kind != readWrite && !t.touched && t.done == 0 {
		t.refusal = "read_only"
	}
	if t.init == initUnderWay {
		t.init = initOver // the read-back mends whatever it left
	}
}

// next returns the command for the tag's next subframe, and the data for its W-CH.
func (t *transfer) next() (command, []byte) {
	switch {
	case !t.active || t.finished() || t.init == initSent || t.init == initUnderWay:
		return command{code: wait}, nil
	case t.init == initToSend:
		t.init, t.touched = initSent, true
		return command{code: initialise}, t.data[:1]
	}
	// A short run waits for the writes that will lengthen it.
	from, n := t.run(toRead, maxLongRead)
	if n == maxLongRead || n > 0 && (from+n == len(t.data) || t.states[from+n] > toRead) {
		t.mark(from, n, beingRead)
		c := command{code: longRead, length: n, address: t.address + from}
		if n <= maxShortRead {
			c.code = shortRead
		}
		return c, nil
	}
	if from, n = t.run(toWrite, maxWrite); n == 0 {
		return command{code: wait}, nil
	}
	t.mark(from, n, beingWritten)
	t.touched = true
	return command{code: write, length: n, address: t.address + from}, t.data[from : from+n]
}

// run finds the first bytes in a state, up to a number of them.
func (t *transfer) run(state byteState, most int) (from, n int) {
	if from = bytes.IndexByte(t.states[t.done:], state); from < 0 {
		return 0, 0
	}
	for from += t.done; n < most && from+n < len(t.states) && t.states[from+n] == state; {
		n++
	}
	return from, n
}

func (t *transfer) mark(from, n int, state byteState) {
	for i := range n {
		t.states[from+i] = state
	}
}

// take applies an answer, and returns why some of it has to be repeated, if so.
func (t *transfer) take(e exchange, a *answer) protocols.Rejection {
	whole := a.confirmed
	switch from := e.address - t.address; e.code {
	case wait:
		if t.init == initUnderWay && a.heard {
			t.init = initOver
		}
		return ""
	case initialise:
		if t.init = initToSend; whole {
			t.init, t.initSince = initUnderWay, e.start
		}
	case write:
		if t.mark(from, e.length, toWrite); whole {
			t.mark(from, e.length, toRead)
		}
	default:
		whole = t.takeData(from, e.length, a)
	}
	switch {
	case whole:
		return ""
	case a.heard:
		return protocols.BadCRC
	}
	return protocols.NoReply
}

// takeData keeps each good block of an R-CH, so that only the others are asked for again.
func (t *transfer) takeData(from, length int, a *answer) (whole bool) {
	whole = true
	differs := false
	var buffer [readBlockBytes]byte
	for i := range dataSlots(length, readBlockBytes) {
		at, n := from+i*readBlockBytes, min(length-i*readBlockBytes, readBlockBytes)
		s, state := &a.slots[i/2], settled
		readBytes(buffer[:n], s.block(i%2))
		switch {
		case !s.found || s.verdicts[i%2] == broken:
			state, whole = toRead, false
		case t.action == protocols.ReadMemory:
			copy(t.data[at:], buffer[:n])
		case !bytes.Equal(t.data[at:at+n], buffer[:n]):
			state, differs = toWrite, true
		}
		t.mark(at, n, state)
	}
	before := t.done
	for t.done < len(t.states) && t.states[t.done] == settled {
		t.done++
	}
	if t.done > before {
		t.mismatches = 0
	}
	if differs && from <= t.done {
		if t.mismatches++; t.mismatches == maxMismatches {
			t.refusal = "verify_failed"
		}
	}
	return whole
}
