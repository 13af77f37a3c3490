package mode1

import (
	"bytes"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// The tag's refusals.
const (
	lockedError = "memory locked"
	// silentError is for a tag that is there and does not answer, as for an address that it lacks.
	silentError = "no reply at this address"
)

// Check returns a *protocols.SettingError if op cannot be done. Its Offset and Count are in bytes.
func (in *Interrogator) Check(op protocols.Operation) error {
	_, valid := parseUID(op.ID)
	switch {
	case op.Action != protocols.ReadMemory && op.Action != protocols.WriteMemory && op.Action != protocols.LockMemory:
		return setting.Errorf("action", "must be read, write or lock, got %q", op.Action)
	case !valid:
		return setting.Errorf("id", "must be a UID of 16 hex digits, got %q", op.ID)
	case op.Bank != "":
		return setting.Errorf("bank", "mode 1 tags have no banks, got %q", op.Bank)
	case len(op.Password) > 0:
		return setting.Errorf("password", "mode 1 tags have no password")
	case op.Action == protocols.WriteMemory:
		return checkRange(op.Offset, len(op.Data), memoryBytes, "data")
	}
	return checkRange(op.Offset, op.Count, memoryBytes, "count")
}

func checkRange(offset, n, most int, key string) error {
	if offset < 0 || offset >= memoryBytes {
		return setting.Errorf("offset", "must be from 0 to 255, got %d", offset)
	}
	if most = min(most, memoryBytes-offset); n < 1 || n > most {
		return setting.Errorf(key, "must be 1 to %d bytes at offset %d, got %d", most, offset, n)
	}
	return nil
}

// errand is the state of one call of Operate or WriteGroup.
type errand struct {
	link  *link
	air   protocols.Air
	until int64
	uid   uint64
	steps int // taken so far
	err   error
}

func (in *Interrogator) newErrand(air protocols.Air, until int64) *errand {
	in.link.powerUp(air)
	in.grace = 0
	return &errand{link: in.link, air: air, until: until}
}

// hasTime tells whether another step may start. The first always may.
func (e *errand) hasTime() bool {
	return e.err == nil && (e.steps == 0 || e.link.next(e.air) < e.until)
}

// queue sends a command for the tag, and returns where wait will leave its answer.
func (e *errand) queue(c command) *answer {
	var result answer
	c.id = e.uid
	e.link.send(e.air, c, func(a answer) { result = a })
	return &result
}

// wait ends a step.
func (e *errand) wait() {
	if e.steps++; e.err == nil {
		e.err = e.link.drain(e.air)
	}
}

func (e *errand) ask(c command) answer {
	a := e.queue(c)
	e.wait()
	return *a
}

// Operate reads, writes or locks bytes of one tag. It needs no arbitration, since the commands
// name the tag. A lock is for good.
func (in *Interrogator) Operate(air protocols.Air, op protocols.Operation, until int64) (protocols.Result, error) {
	if err := in.Check(op); err != nil {
		return protocols.Result{}, err
	}
	e := in.newErrand(air, until)
	e.uid, _ = parseUID(op.ID)

	// Over a slow radio the search alone could use up every dwell, so work that goes on skips it.
	result, found := protocols.Result{Status: protocols.NotFound}, in.unfinished == op.ID
	for !found && e.hasTime() {
		a := e.ask(command{code: read})
		if found = a.reply != nil; a.good() && a.value() == e.uid {
			in.inventory.claim(a.reply)
		}
	}
	switch {
	case !found:
	case op.Action == protocols.ReadMemory:
		result = e.read(op.Offset, op.Count)
	case op.Action == protocols.WriteMemory:
		result = e.write(op.Offset, op.Data)
	default:
		result = e.lock(op.Offset, op.Count)
	}
	// A tag that was not seen to be there in this call is looked for again in the next.
	if skipped := in.unfinished == op.ID; result.Status == protocols.Partial && (result.Done > 0 || !skipped) {
		in.unfinished = op.ID
	} else {
		in.unfinished = ""
	}
	return result, e.err
}

// read asks for all the words that there is time for at once, and again for those that went astray.
func (e *errand) read(offset, count int) protocols.Result {
	words := make([]*answer, (count+wordBytes-1)/wordBytes)
	var data []byte
	for silences := 0; len(words) > 0; {
		if !e.hasTime() {
			return protocols.Result{Status: protocols.Partial, Data: data, Done: len(data)}
		}
		for i, a := range words {
			if (a == nil || !a.good()) && (i == 0 || e.link.next(e.air) < e.until) {
				words[i] = e.queue(command{code: read, address: uint8(offset + len(data) + i*wordBytes)})
			}
		}
		if e.wait(); words[0].reply == nil {
			silences++
		}
		for ; len(words) > 0 && words[0] != nil && words[0].good(); words = words[1:] {
			data, silences = append(data, words[0].bytes()...), 0
		}
		if silences >= maxTries && e.hasTime() {
			there, again := e.queue(command{code: read}), e.queue(command{code: read, address: uint8(offset + len(data))})
			if e.wait(); there.good() && again.outcome() == protocols.Empty {
				return protocols.Result{Status: protocols.Refused, Data: data, Done: len(data), TagError: silentError}
			}
		}
	}
	return protocols.Result{Status: protocols.Done, Data: data[:count], Done: count}
}

// write goes a page at a time, so that nothing is written beyond a page that fails.
func (e *errand) write(offset int, data []byte) protocols.Result {
	done, bytewise := 0, false
	for tries := 0; done < len(data); {
		if tries == maxTries || tries > 0 && !e.hasTime() {
			return protocols.Result{Status: protocols.Unknown, Done: done}
		} else if !e.hasTime() {
			return protocols.Result{Status: protocols.Partial, Done: done}
		}
		p := firstPiece(offset+done, data[done:])
		if bytewise {
			p.data = p.data[:1]
		}
		ack, verified := e.writePiece(p)
		switch tries++; {
		case ack.good() && ack.value() == errorOK:
			return protocols.Result{Status: protocols.Refused, Done: done, TagError: lockedError}
		case verified:
			done, tries = done+len(p.data), 0
		case ack.reply == nil && len(p.data) > 1 && tries > 1: // WRITE4BYTE is optional
			bytewise, tries = true, 1
		}
	}
	return protocols.Result{Status: protocols.Done, Done: done}
}

// writePiece writes and reads back. The tag answers a READ_VERIFY only if its WRITE_OK is set.
func (e *errand) writePiece(p piece) (ack answer, verified bool) {
	c := p.command(write, write4Byte)
	verify := command{code: readVerify, address: c.address}
	if c.code == write4Byte {
		verify.code = readVerify4Byte
	}
	first, back := e.queue(c), e.queue(verify)
	e.wait()
	return *first, back.good() && bytes.HasPrefix(back.bytes()[p.address-int(c.address):], p.data)
}

// lock goes a byte at a time. The first QUERY_LOCK makes the byte lockable (5.2.3.6.2.5.8).
func (e *errand) lock(offset, count int) protocols.Result {
	done := 0
	for tries := 0; done < count; {
		if tries == maxTries || tries > 0 && !e.hasTime() {
			return protocols.Result{Status: protocols.Unknown, Done: done}
		} else if !e.hasTime() {
			return protocols.Result{Status: protocols.Partial, Done: done}
		}
		query := command{code: queryLock, address: uint8(offset + done)}
		e.queue(query)
		e.queue(command{code: lock, address: query.address})
		tries++
		if state := e.ask(query); state.good() && state.value() >= errorNOK {
			done, tries = done+1, 0
		}
	}
	return protocols.Result{Status: protocols.Done, Done: done}
}
