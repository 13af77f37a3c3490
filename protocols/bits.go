package protocols

import "slices"

// Bits is a packed string of bits, in the order in which they are sent. The zero value is empty.
// Like a slice, a copy shares its storage with the original.
type Bits struct {
	packed []byte // the first bit is the top bit of packed[0]; spare bits are zero
	n      int
}

// Len is the number of bits.
func (b Bits) Len() int { return b.n }

// Bit returns bit i as 0 or 1.
func (b Bits) Bit(i int) uint8 { return b.packed[i>>3] >> (7 - i&7) & 1 }

// Uint returns the n bits from offset on, up to 64, with the first as the most significant.
func (b Bits) Uint(offset, n int) uint64 {
	var v uint64
	for i := offset; i < offset+n; i++ {
		v = v<<1 | uint64(b.Bit(i))
	}
	return v
}

// Append adds the low n bits of v, the most significant first.
func (b *Bits) Append(v uint64, n int) {
	for i := n - 1; i >= 0; i-- {
		if b.n&7 == 0 {
			b.packed = append(b.packed, 0)
		}
		b.packed[b.n>>3] |= uint8(v>>i&1) << (7 - b.n&7)
		b.n++
	}
}

// AppendRange adds the n bits of src from offset on.
func (b *Bits) AppendRange(src Bits, offset, n int) {
	for i := offset; i < offset+n; i++ {
		b.Append(uint64(src.Bit(i)), 1)
	}
}

// Reset empties b and keeps its storage.
func (b *Bits) Reset() { b.packed, b.n = b.packed[:0], 0 }

// Clone returns a copy with storage of its own.
func (b Bits) Clone() Bits { return Bits{slices.Clone(b.packed), b.n} }

// Hex returns the n bits from offset on in upper-case hexadecimal, padded with zeros at the end.
func (b Bits) Hex(offset, n int) string {
	digits := make([]byte, 0, (n+3)/4)
	for ; n > 0; offset, n = offset+4, n-4 {
		width := min(n, 4)
		digits = append(digits, "0123456789ABCDEF"[b.Uint(offset, width)<<(4-width)])
	}
	return string(digits)
}

// String returns the bits as a string of 0 and 1.
func (b Bits) String() string {
	digits := make([]byte, b.n)
	for i := range digits {
		digits[i] = '0' + b.Bit(i)
	}
	return string(digits)
}
