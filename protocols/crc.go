package protocols

// CRC is a cyclic redundancy check of up to 32 bits that is computed, and sent, top bit first.
type CRC struct {
	Width      int
	Polynomial uint32 // without its top term
	Preset     uint32
	Invert     bool // the register's ones' complement is what is sent
}

// CRC16 returns the check of ISO/IEC 13239, as Gen2 table 6.11 uses it: x¹⁶ + x¹² + x⁵ + 1.
func CRC16() CRC { return CRC{Width: 16, Polynomial: 0x1021, Preset: 0xFFFF, Invert: true} }

// CRC5 returns the check of Gen2 table 6.12: x⁵ + x³ + 1.
func CRC5() CRC { return CRC{Width: 5, Polynomial: 0b01001, Preset: 0b01001} }

// Sum returns the check of the first n bits of b.
func (c CRC) Sum(b Bits, n int) uint32 {
	spare := 32 - c.Width
	register, polynomial := c.Preset<<spare, c.Polynomial<<spare
	for i := range n {
		feedback := register>>31 ^ uint32(b.Bit(i))
		register = register<<1 ^ polynomial&-feedback
	}
	if c.Invert {
		register = ^register
	}
	return register >> spare
}

// Seal appends to b the check of all that it holds.
func (c CRC) Seal(b *Bits) { b.Append(uint64(c.Sum(*b, b.Len())), c.Width) }

// Verify tells whether b ends in the check of all that comes before.
func (c CRC) Verify(b Bits) Check {
	n := b.Len() - c.Width
	if n >= 0 && uint64(c.Sum(b, n)) == b.Uint(n, c.Width) {
		return CRCGood
	}
	return CRCBad
}
