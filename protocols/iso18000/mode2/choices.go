package mode2

// This file holds what the standard's text leaves to its figures 13 to 21, which were not to be
// had. No source confirms any of it. docs/mode-2.md lists the same choices, and
// internal/sim/mode2tags/choices.go is the tags' side of them.

// Carriers. The reference carrier is the lower one and is always on; tags are heard on it. The
// communication carrier is on only for forward slots, and a 1 raises its frequency.
const referenceHz = -spacingHz / 2 // from the middle of the two

// Return link. Each bit is inverted, then coded differentially, then put on the subcarrier: a 0
// reverses the subcarrier's phase and a 1 keeps it, which is how modem.DBPSK reads it. TS1 is one
// slot of the bare subcarrier. TS2 reverses the phase with every bit.
const (
	ts1Bit, ts2Bit         = 1, 0 // as they come out of the demodulator
	slowCycles, fastCycles = 2, 1 // of the subcarrier in a bit
)

// The order of a notification's slots, where brackets hold what the MemoryID may leave out:
//
//	read/write   TS1  15 × S-CH  TS1  MID1 MID2  turn-round  SID-CH
//	read-only    TS1  15 × S-CH  TS1  MID1 MID2  [MID3 MID4  [MIN1 … MIN4]]  [TS1 RFU-CH]
//	high-speed   TS1       S-CH  TS1  and on as read-only
//
// MID3 and MID4 repeat the TagID with a MemoryID of their own. The TagID is found by its sync words
// and by the TS1 before it, which no other word has. These count slots from the end of the S-CH.
const (
	idSlot       = 1
	latestIDSlot = 3 // that the receiver takes
	sidSlot      = 4
)

// counterUnit is the unit of the SID-CH's counter, which runs from the start of its own slot to
// that of the first command. Ten bits of the forward link let its 15 bits span 64 subframes.
const counterUnit = 10 * fastBit

// whiten applies or removes the B9 of 5.3.2. It covers what a tag stores as data (MIN-CH, R-CH and
// W-CH), under the CRC. It does not cover the TagID or commands, as annex D's SID-CH is without it.
func whiten(b byte) byte { return b ^ 0xB9 }

// dataSlots is how many slots carry so many bytes. The last is filled up, and the rest of the
// subframe is left empty. Init's one byte is the first of a W-CH slot.
func dataSlots(bytes, perSlot int) int { return (bytes + perSlot - 1) / perSlot }

// answerSlot is where the answer to a command begins, after a slot of TS2. Wait is answered with
// the TS2 alone, except while an Init is under way: that is how the tag is polled.
func answerSlot(code commandCode) int {
	if code == write || code == initialise {
		return confirmSlot
	}
	return firstReadSlot
}
