package gen2

import (
	"math/bits"

	"github.com/rfidd/rfidd/protocols"
)

// An EBV-8 (annex A) is a number in blocks of 8 bits, the most significant first. Each block is
// a bit that says whether another follows, and 7 bits of the number.

func appendEBV(b *protocols.Bits, v uint64) {
	for block := max(bits.Len64(v)-1, 0) / 7; block >= 0; block-- {
		b.Append(uint64(min(block, 1)), 1)
		b.Append(v>>(7*block), 7)
	}
}

// readEBV returns the number at offset and its width, which is 0 if it does not end in b or in 63 bits.
func readEBV(b protocols.Bits, offset int) (v uint64, width int) {
	for ; offset+width+8 <= b.Len() && width < 9*8; width += 8 {
		v = v<<7 | b.Uint(offset+width+1, 7)
		if b.Bit(offset+width) == 0 {
			return v, width + 8
		}
	}
	return 0, 0
}
