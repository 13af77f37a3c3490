package iso14223

// The values in this file are confirmed by no source that was to hand: ISO 11785 and ISO 14223-2
// were not, nor ISO 14223-1 beyond 10.2.3.2. docs/animal-tags.md lists them, and the layouts that
// are in the same position.

// The activation cycle.
const (
	shortPause      = 3 * ms // when no HDX tag is heard in it
	fixedCycleEvery = 10     // so that other readers can fall in step
)

// The command layer.
const (
	codeLockBlock     = 0x16
	codeInventoryCode = 0x23 // an INVENTORY whose response ends with the ISO 11784 code
	maskLengthBits    = 6
	makerShift        = 40 // the maker's code is the top byte of the UID
	errorLocked       = 4
)

var errorNames = [8]string{
	"error_0", "not_supported", "bad_format", "no_such_block", "block_locked", "not_programmed", "error_6", "unknown_error",
}

// The slots.
const (
	// fdxEmptySlot is the least wait before the next EOF: the latest TFp1, and a SOF.
	fdxEmptySlot = fdxLatestReply + 3*fdxBit
	// hdxLatestReply stands for THp1 and THp3: an HDX-ADV response has begun by then, or none will.
	hdxLatestReply = 3 * ms
)
