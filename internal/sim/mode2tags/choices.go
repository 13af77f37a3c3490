package mode2tags

// This file is the tags' side of what protocols/iso18000/mode2/choices.go chooses in the place of
// the standard's figures, with the tolerances that the standard leaves open. No source confirms it.

const (
	counterSeconds = 10 / fastBitRate // from the start of the SID-CH to that of the first command
	sidAfterSlots  = 1                // the turn-round after MID2

	// A tag takes a slot that begins within windowSeconds of its time, and within driftShare of
	// the wait for it more.
	windowSeconds, driftShare = 50e-6, 400e-6

	// Init takes initSeconds, and initByteSeconds for each byte. The tag is silent meanwhile.
	initSeconds, initByteSeconds = 20e-3, 1e-6
)

// reverses tells whether a bit turns the subcarrier's phase round.
func reverses(bit uint8) bool { return bit == 0 }

// The training sequences, as the bits that would give them.
func appendTS1(b []uint8) []uint8 { return appendRun(b, 1, slowSlotBits) }
func appendTS2(b []uint8) []uint8 { return appendRun(b, 0, fastSlotBits) }

// appendNotification appends all that a tag sends when it wakes.
func (t *tag) appendNotification(b []uint8) []uint8 {
	b = appendTS1(b)
	first, last := 1, 30
	if t.kind == HighSpeed {
		first, last = 31, 32
	}
	for counter := first; counter <= last; counter++ {
		b = appendHalfSlot(b, t.kind, counter%32)
	}
	b = appendWord(appendTS1(b), t.id)
	if t.kind == ReadWrite {
		return b
	}
	if t.id&2 != 0 { // table C.3; by table C.4 the same MemoryID then announces the data
		b = appendWord(b, t.id)
		var data [8]byte
		copy(data[:], t.data)
		for i := 0; i < len(data); i += 4 {
			var v uint32
			for _, octet := range data[i : i+4] {
				v = v<<8 | uint32(octet^whitening)
			}
			b = appendWord(b, v)
		}
	}
	if t.id&1 != 0 { // the RFU-CH's content is the maker's affair
		b = appendBits(appendTS1(b), t.field.random.Uint64(), slowSlotBits)
	}
	return b
}
