package gen2tags

// This file is tables B.5 and B.6 for the commands that carry a handle.

func (t *tag) access(c *command) {
	switch {
	case t.state < open:
		t.state = min(t.state, arbitrate)
		return
	case c.rn != t.rn, t.state == open && (c.name == lock || c.name == blockPermalock):
		return
	case (c.name == write || c.name == kill || c.name == access) && !t.covered:
		return
	}
	secured := t.state == secured
	switch c.name {
	case read:
		words, code := t.read(c.bank, c.pointer, c.count, secured)
		t.answer(code, words)
	case write:
		t.answerWhenDone(t.write(c.bank, c.pointer, []uint16{c.data[0] ^ t.cover}, secured))
	case blockWrite, blockErase:
		if c.count > t.mostBlockWords {
			t.answerWhenDone(otherError)
		} else if c.count > 0 {
			t.answerWhenDone(t.write(c.bank, c.pointer, c.data, secured))
		}
	case lock:
		t.answerWhenDone(t.lock(c.payload))
	case blockPermalock:
		if words, code := t.blockPermalock(c); c.locking {
			t.answerWhenDone(code)
		} else {
			t.answer(code, words)
		}
	default:
		t.takeHalf(c)
	}
}

// takeHalf is figures 6.23 and 6.25. The first half is answered whether it is right or not.
func (t *tag) takeHalf(c *command) {
	password := uint32(t.firstHalf)<<16 | uint32(c.data[0]^t.cover)
	first := t.awaited == invalid
	switch t.awaited = invalid; {
	case first:
		t.awaited, t.firstHalf = c.name, uint16(password)
		t.sendHandle()
	case c.name == access && password == t.password(accessField):
		t.state = secured
		t.sendHandle()
	case c.name == kill && t.password(killField) == 0:
		t.answerWhenDone(otherError)
	case c.name == access || password != t.password(killField):
		t.state = arbitrate
	case c.payload != 0 && len(t.xpc) > 0:
		t.recommission(uint16(c.payload))
		t.answerWhenDone(success)
	default:
		t.state = killed
		t.answerWhenDone(success)
	}
}

// interrupts says that a command, valid in itself, comes between the halves of a password.
func (t *tag) interrupts(c *command) bool {
	switch c.name {
	case invalid, query, reqRN, t.awaited:
		return false
	case queryRep, queryAdjust:
		return c.session == t.session
	}
	return c.name < reqRN || c.rn == t.rn
}

func (t *tag) sendHandle() {
	appendWords(&t.out, t.rn)
	crc16.Seal(&t.out)
}

// answer is tables 6.34 and I.1.
func (t *tag) answer(code errorCode, words []uint16) {
	if code == success {
		t.out.Append(0, 1)
		appendWords(&t.out, words...)
	} else {
		t.out.Append(1<<8|uint64(code), 9)
	}
	t.sendHandle()
}

// answerWhenDone is figure 6.22. A refusal has the pilot too, and takes no time.
func (t *tag) answerWhenDone(code errorCode) {
	t.answer(code, nil)
	if t.extended = true; code != success {
		return
	}
	if t.writesLeft--; t.writesLeft == 0 {
		t.leaves = 0
	}
	if t.busy = t.writeSeconds; t.busy == 0 {
		t.busy = maxWriteSeconds * t.random.Float64()
	}
}

const maxWriteSeconds = 20e-3 // 6.3.2.11.3.3
