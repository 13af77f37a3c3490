package mode2

import (
	"math/bits"

	"github.com/rfidd/rfidd/protocols"
)

// bitString is bits in the order in which they are sent, one to a byte.
type bitString []uint8

// put appends the low n bits of v, the most significant first.
func (b bitString) put(v uint64, n int) bitString {
	for i := n - 1; i >= 0; i-- {
		b = append(b, uint8(v>>i&1))
	}
	return b
}

// alternate appends n bits of 0101….
func (b bitString) alternate(n int) bitString {
	for i := range n {
		b = append(b, uint8(i&1))
	}
	return b
}

// get returns n bits from an offset on, the first as the most significant.
func (b bitString) get(offset, n int) (v uint64) {
	for _, bit := range b[offset : offset+n] {
		v = v<<1 | uint64(bit)
	}
	return v
}

// errors counts how many of n bits from an offset on differ from want.
func (b bitString) errors(offset int, want uint64, n int) int {
	return bits.OnesCount64(b.get(offset, n) ^ want)
}

func (b bitString) packed() (p protocols.Bits) {
	for _, bit := range b {
		p.Append(uint64(bit), 1)
	}
	return p
}

// fireCode is a shortened Fire code of table 123. Its register starts at 0 and takes the top bit first.
type fireCode struct {
	generator uint64 // with its top term
	checkBits int
	burst     int // the longest that it is designed to correct
}

var (
	sidCode  = fireCode{1<<15 | 1<<10 | 1<<9 | 1<<6 | 1<<1 | 1, 15, 5}
	wordCode = fireCode{1<<22 | 1<<17 | 1<<13 | 1<<9 | 1<<4 | 1, 22, 7}
	dataCode = fireCode{1<<44 | 1<<30 | 1<<29 | 1<<15 | 1<<1 | 1, 44, 15}
)

// verdict is the state of a block, from the best to the worst.
type verdict uint8

const (
	clean verdict = iota
	corrected
	broken
)

func (v verdict) check() protocols.Check {
	if v == broken {
		return protocols.CRCBad
	}
	return protocols.CRCGood
}

// remainder divides a block, followed by so many zeros, by the generator.
func (c fireCode) remainder(block bitString, zeros int) (r uint64) {
	for _, bit := range block {
		r = r<<1 | uint64(bit)
		r ^= c.generator & -(r >> c.checkBits)
	}
	for range zeros {
		r <<= 1
		r ^= c.generator & -(r >> c.checkBits)
	}
	return r
}

// seal appends the check of the last n bits.
func (c fireCode) seal(b bitString, n int) bitString {
	return b.put(c.remainder(b[len(b)-n:], c.checkBits), c.checkBits)
}

// mend corrects a single burst in a block, which does not wrap round its ends. It divides the
// syndrome by x until that is the burst itself.
func (c fireCode) mend(block bitString) verdict {
	syndrome := c.remainder(block, 0)
	if syndrome == 0 {
		return clean
	}
	for last := len(block) - 1; last >= 0; last-- {
		if length := bits.Len64(syndrome); syndrome&1 == 1 && length <= min(c.burst, last+1) {
			for i := range length {
				block[last-i] ^= uint8(syndrome >> i & 1)
			}
			return corrected
		}
		syndrome = (syndrome ^ c.generator&-(syndrome&1)) >> 1
	}
	return broken
}
