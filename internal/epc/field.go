package epc

import (
	"fmt"
	"strconv"
)

// field is one value of an EPC, and the rule for which values it may have.
type field struct {
	name        string
	kind        kind
	bits        int
	least, most int // characters
	set         *characterSet
	// shared says that bits and most include the company prefix, which comes just before.
	shared bool
}

// kind is how a field's characters become bits.
type kind uint8

const (
	plainNumber  kind = iota // in binary; it has no leading zeros
	paddedNumber             // in binary; it has a fixed number of digits
	partitioned              // the partition, then a paddedNumber of the size that it gives
	markedNumber             // in binary after a leading 1, which keeps its own leading zeros
	sevenBitText             // ASCII, with zeros to fill the field
	sixBitText               // the low 6 bits of ASCII, ended by a zero
	cageCode                 // six characters, of which the first may be a space
)

const (
	cageLength   = 6
	uint64Digits = 20
)

func number(name string, bits int) field {
	return field{name: name, kind: plainNumber, bits: bits, least: 1, most: uint64Digits, set: digitSet}
}

func padded(name string, bits, digits int) field {
	return field{name: name, kind: paddedNumber, bits: bits, least: digits, most: digits, set: digitSet}
}

func numeral(name string, bits, most int) field {
	return field{name: name, kind: markedNumber, bits: bits, least: 1, most: most, set: digitSet}
}

func text(name string, bits, most int) field {
	return field{name: name, kind: sevenBitText, bits: bits, least: 1, most: most, set: gs1Set}
}

func ended(name string, least, most int, set *characterSet) field {
	return field{name: name, kind: sixBitText, least: least, most: most, set: set}
}

func cage(characterBits int) field {
	return field{name: "CAGE or DoDAAC", kind: cageCode, bits: cageLength * characterBits, least: cageLength - 1, most: cageLength, set: cageSet}
}

func (f field) upTo(most int) field {
	f.most = most
	return f
}

func (f field) afterPrefix() field {
	f.shared = true
	return f
}

// fit gives the field the size that it has in an EPC with this partition.
func (f *field) fit(partition int) {
	bits, digits := prefixBits[partition], longestPrefix-partition
	switch {
	case f.kind == partitioned:
		*f = padded(f.name, bits, digits)
	case f.shared:
		if f.bits, f.most = f.bits-bits, f.most-digits; f.kind == paddedNumber {
			f.least = f.most
		}
	}
}

// check holds a value to the field's characters and length, which are the same in both directions.
func (f *field) check(value []byte) error {
	for i, c := range value {
		if !f.set.holds[c] && (i > 0 || c != f.set.mark || c == 0 || len(value) == 1) {
			return f.refuse(value, "may hold only "+f.set.name)
		}
	}
	if len(value) >= f.least && len(value) <= f.most {
		return nil
	}
	size := strconv.Itoa(f.most)
	if f.least != f.most {
		size = fmt.Sprintf("%d to %d", f.least, f.most)
	}
	if f.shared {
		size += " after this company prefix"
	}
	return f.refuse(value, "must have a length of "+size)
}

func (f *field) refuse(value []byte, why string) error {
	return fmt.Errorf("the %s %q %s", f.name, string(value), why)
}

// characterSet is the characters that a field may hold.
type characterSet struct {
	name  string
	holds [256]bool
	mark  byte // may stand before the others, if it is not 0
}

const (
	digits   = "0123456789"
	capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	signs    = `!"%&'()*+,-./:;<=>?_`
)

var (
	digitSet     = newSet("digits", digits, 0)
	gs1Set       = newSet("digits, A to Z, a to z and "+signs, digits+capitals+"abcdefghijklmnopqrstuvwxyz"+signs, 0)
	cpiSet       = newSet("digits, A to Z and #-/", digits+capitals+"#-/", 0)
	adiSet       = newSet("digits, A to Z and -/", digits+capitals+"-/", 0)
	adiSerialSet = newSet("digits, A to Z and -/, with or without a # before them", digits+capitals+"-/", '#')
	cageSet      = newSet("digits, and A to Z without I and O", digits+"ABCDEFGHJKLMNPQRSTUVWXYZ", 0)

	// escaped is the characters that a URI gives as % and two hexadecimal digits.
	escaped = newSet("", `"#%&/<>?`, 0)
)

func newSet(name, characters string, mark byte) *characterSet {
	s := &characterSet{name: name, mark: mark}
	for _, c := range []byte(characters) {
		s.holds[c] = true
	}
	return s
}
