package typed

import (
	"strings"

	"github.com/rfidd/rfidd/protocols"
)

// After a TID-U with data come any number of pages that have no structure and no CRC. After a
// TID-S come these segments, in words of 16 bits (6.3.3):
//
//	UII            PC (length 5, item 1, sensor 1, AFI 1 and 8), UII …, CRC-16 from the TID on
//	               words of zeros
//	item-related   (length 6, lock 2, DSFID 8), data …, CRC-16 of this segment
//	sensor         the last page: a Simple Sensor block, and a CRC-5 in the last five bits

const wordBits = 16

// The reasons for dropping a message or a part of it, beside those that all engines have.
const (
	garbled  protocols.Rejection = "garbled"   // its first page met another tag's, or was too weak
	pageLost protocols.Rejection = "page_lost" // so did a later one
	noTID    protocols.Rejection = "no_tid"    // it begins with nothing that the standard defines
)

// content is what a message says.
type content struct {
	message *message
	bits    protocols.Bits // the data of its pages, with those of missed ones as zeros

	id     string // "" if the tag is not known for certain
	fields []protocols.Field
	fault  protocols.Rejection // why there is no id, or else the first reason why a part is left out
}

// parse replaces c with the content of m. It keeps the storage of the bits.
func (c *content) parse(m *message) {
	c.bits.Reset()
	*c = content{message: m, bits: c.bits}
	first := &m.pages[0]
	switch {
	case first.cutShort:
		c.fault = protocols.CutShort
		return
	case !first.clear():
		c.fault = garbled
		return
	}
	for i := range m.pages {
		c.bits.Append(m.pages[i].data, pageBits)
	}
	switch {
	case structured(first.data):
		c.parseStructured()
	case extension(first.data) > tidWithData:
		c.fault = noTID
	case !soundTIDU(first.data):
		c.fault = protocols.BadCRC
	default:
		c.id, c.fields = c.bits.Hex(0, pageBits), appendTIDU(newFields(), c.bits)
		if extension(first.data) == tidWithData {
			c.parseUnstructured()
		}
	}
}

func newFields() []protocols.Field { return make([]protocols.Field, 0, 10) }

// omit notes why a part of the message is left out.
func (c *content) omit(part string, why protocols.Rejection) {
	c.fields = append(c.fields, protocols.Text(part+"_error", string(why)))
	if c.fault == "" {
		c.fault = why
	}
}

// loss names the reason why a page is not there.
func (c *content) loss() protocols.Rejection {
	if pages := c.message.pages; pages[len(pages)-1].cutShort {
		return protocols.CutShort
	}
	return pageLost
}

func (c *content) parseUnstructured() {
	m := c.message
	var digits strings.Builder
	var fault protocols.Rejection
	for i := 1; i < len(m.pages); i++ {
		p := &m.pages[i]
		switch checked, holds := m.link(i); {
		case checked && !holds:
			fault = protocols.BadCRC
		case checked && p.fair(), m.has(i) && p.certain():
			digits.WriteString(c.bits.Hex(i*pageBits, pageBits))
			continue
		default:
			fault = c.loss()
		}
		digits.WriteString(strings.Repeat("?", pageBits/4))
	}
	if fault == "" && !m.ended() {
		fault = c.loss()
	}
	if fault == "" {
		c.fields = append(c.fields, protocols.Text("data", digits.String()))
		return
	}
	c.fields = append(c.fields, protocols.Text("partial_data", digits.String()))
	c.omit("data", fault)
}

// segment checks the segment that starts at a bit with its length in so many bits, and whose CRC
// covers all from the bit covered on. It returns where the segment ends.
func (c *content) segment(covered, start, lengthBits, leastWords int) (end int, fault protocols.Rejection) {
	if !c.message.has(start / pageBits) {
		return 0, c.loss()
	}
	words := int(c.bits.Uint(start, lengthBits))
	if words < leastWords {
		return 0, protocols.BadCRC
	}
	end = start + words*wordBits
	for i := covered / pageBits; i*pageBits < end; i++ {
		if !c.message.has(i) {
			return 0, c.loss()
		}
	}
	var bits protocols.Bits
	if bits.AppendRange(c.bits, covered, end-covered); protocols.CRC16().Verify(bits) != protocols.CRCGood {
		return 0, protocols.BadCRC
	}
	return end, ""
}

// inside returns a field with what lies between a segment's first word and its CRC.
func (c *content) inside(name string, start, end int) protocols.Field {
	return protocols.Text(name, c.bits.Hex(start+wordBits, end-start-2*wordBits))
}

func (c *content) parseStructured() {
	for _, layout := range tidLayouts(c.message.pages[0].data) {
		pc := layout.pages * pageBits
		end, fault := c.segment(0, pc, 5, 2)
		if fault != "" {
			if c.fault != protocols.BadCRC {
				c.fault = fault
			}
			continue
		}
		c.id, c.fault = c.bits.Hex(0, pc), ""
		c.fields = append(appendTIDS(newFields(), c.bits, layout), protocols.Text("pc", c.bits.Hex(pc, wordBits)))
		if c.bits.Bit(pc+7) == 1 {
			c.fields = append(c.fields, protocols.Text("afi", c.bits.Hex(pc+8, 8)))
		}
		c.fields = append(c.fields, c.inside("uii", pc, end))
		exact := true
		if c.bits.Bit(pc+5) == 1 {
			end, exact = c.parseItem(end)
		}
		if c.bits.Bit(pc+6) == 1 {
			c.parseSensor((end+pageBits-1)/pageBits, exact)
		}
		return
	}
}

// parseItem reads the item-related segment after a bit. It returns where that ends, or if that
// is not known exactly, the least that it can be.
func (c *content) parseItem(start int) (end int, exact bool) {
	for c.message.has(start/pageBits) && c.bits.Uint(start, wordBits) == 0 {
		start += wordBits
	}
	const leastWords = 3
	end, fault := c.segment(start, start, 6, leastWords)
	if fault != "" {
		c.omit("item", fault)
		return start + leastWords*wordBits, false
	}
	lock := [...]string{"none", "leading", "some", "all"}[c.bits.Uint(start+6, 2)]
	c.fields = append(c.fields,
		protocols.Text("item_lock", lock), protocols.Text("item_dsfid", c.bits.Hex(start+8, 8)), c.inside("item_data", start, end))
	return end, true
}

// parseSensor reads the last page, which must lie after the other segments. Five bits of CRC
// cannot tell it from another page, so it must come right after them or be known to be the last.
func (c *content) parseSensor(after int, exact bool) {
	m := c.message
	i := len(m.pages) - 1
	if placed := i == after && exact || i >= after && m.ended(); !placed || !m.has(i) || !m.pages[i].fair() {
		c.omit("sensor", c.loss())
		return
	}
	var bits protocols.Bits
	if bits.Append(m.pages[i].data, pageBits); protocols.CRC5().Verify(bits) != protocols.CRCGood {
		c.omit("sensor", protocols.BadCRC)
		return
	}
	c.fields = appendSensor(c.fields, bits)
}
