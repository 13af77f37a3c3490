package gen2tags

import (
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// The banks, as MemBank numbers them.
const reservedBank, epcBank, tidBank, userBank = 0, 1, 2, 3

// The fields of a Lock, in its order (figure 6.24). From the EPC's on, each is its bank's number plus 1.
const killField, accessField, epcField, tidField, userField = 0, 1, 2, 3, 4

// The two bits of a field (table 6.43).
const lockBit, permaBit = 0b10, 0b01

// The bits of XPC_W1 that recommissioning sets (table 6.15).
const blocksFreed, userHidden, banksFreed = 0b001, 0b010, 0b100

const (
	pcWord, xpcWord = 1, 0x21
	umiBit, xiBit   = 0x0400, 0x0200
	// The standard leaves these to the maker: the words in a block that can be permalocked, and the
	// least room for an EPC.
	blockWords, leastEPCWords = 4, 8
)

// errorCode is a code of table I.2, or success.
type errorCode int

const success, otherError, memoryOverrun, memoryLocked errorCode = -1, 0x00, 0x03, 0x04

// memory is figure 6.17, with its locks.
type memory struct {
	banks       [4][]uint16
	xpc         []uint16 // XPC_W1 and XPC_W2, as far as the tag has them
	locks       [5]uint8
	permalocked []bool // for each block of user memory
	unsealed    bool   // it has changed since the StoredCRC was computed
}

func wordsOf(data []byte, least int) []uint16 {
	words := make([]uint16, max(len(data)/2, least))
	for i := range len(data) / 2 {
		words[i] = uint16(data[2*i])<<8 | uint16(data[2*i+1])
	}
	return words
}

func newMemory(g Group, epc, tid []byte) memory {
	m := memory{xpc: make([]uint16, g.XPCWords)}
	m.banks = [4][]uint16{
		{uint16(g.KillPassword >> 16), uint16(g.KillPassword), uint16(g.AccessPassword >> 16), uint16(g.AccessPassword)},
		append([]uint16{0, uint16(len(epc)/2) << 11}, wordsOf(epc, leastEPCWords)...),
		wordsOf(tid, 0), wordsOf(g.User, g.UserWords),
	}
	m.permalocked = make([]bool, (len(m.banks[userBank])+blockWords-1)/blockWords)
	for field, locked := range g.Locked {
		if locked {
			m.locks[field] = lockBit
		}
	}
	m.locks[tidField] = lockBit | permaBit
	m.remap()
	m.seal()
	return m
}

func (m *memory) password(field int) uint32 {
	return uint32(m.banks[reservedBank][2*field])<<16 | uint32(m.banks[reservedBank][2*field+1])
}

func (m *memory) recommissioned(bits uint16) bool { return len(m.xpc) > 0 && m.xpc[0]&bits != 0 }

// epcEnd is the word after the EPC that the StoredPC specifies.
func (m *memory) epcEnd() int { return 2 + int(m.banks[epcBank][pcWord]>>11) }

// remap computes UMI, by method 1, and XI (6.3.2.1.2.2).
func (m *memory) remap() {
	pc := &m.banks[epcBank][pcWord]
	*pc &^= umiBit | xiBit
	if first, exists := m.word(userBank, 0); exists && first&0x1F00 != 0 {
		*pc |= umiBit
	}
	if m.recommissioned(0xFFFF) {
		*pc |= xiBit
	}
}

// seal computes the StoredCRC, which a tag does only at power-up.
func (m *memory) seal() {
	var body protocols.Bits
	appendWords(&body, m.banks[epcBank][pcWord:m.epcEnd()]...)
	m.banks[epcBank][0], m.unsealed = uint16(crc16.Sum(body, body.Len())), false
}

func appendWords(b *protocols.Bits, words ...uint16) {
	for _, word := range words {
		b.Append(uint64(word), 16)
	}
}

func (m *memory) word(bank, at int) (value uint16, exists bool) {
	switch {
	case bank == userBank && m.recommissioned(userHidden):
	case at < len(m.banks[bank]):
		return m.banks[bank][at], true
	case bank == epcBank && at >= xpcWord && at-xpcWord < len(m.xpc):
		return m.xpc[at-xpcWord], true
	}
	return 0, false
}

func (m *memory) bit(bank, at int) (value uint8, exists bool) {
	word, exists := m.word(bank, at/16)
	return uint8(word >> (15 - at%16) & 1), exists
}

// barred is table 6.43: whether a word's lock keeps a command from it.
func (m *memory) barred(bank, at int, secured bool) bool {
	field := bank + 1
	if bank == reservedBank {
		field = at / 2
	}
	return m.locks[field] == lockBit|permaBit || m.locks[field] == lockBit && !secured
}

// read is 6.3.2.11.3.2. For a count of 0 in the EPC bank it is table 6.32.
func (m *memory) read(bank, pointer, count int, secured bool) (words []uint16, _ errorCode) {
	if count == 0 && bank == epcBank && pointer < m.epcEnd() {
		count = m.epcEnd() - pointer
	}
	for at := pointer; count == 0 || at < pointer+count; at++ {
		word, exists := m.word(bank, at)
		switch {
		case !exists && count == 0 && at > pointer:
			return words, success
		case !exists:
			return nil, memoryOverrun
		case bank == reservedBank && (m.barred(bank, at, secured) || m.recommissioned(banksFreed)):
			return nil, memoryLocked
		}
		words = append(words, word)
	}
	return words, success
}

// write changes all the words or none.
func (m *memory) write(bank, pointer int, words []uint16, secured bool) errorCode {
	for i, word := range words {
		at := pointer + i
		switch _, exists := m.word(bank, at); {
		case !exists:
			return memoryOverrun
		case m.barred(bank, at, secured), bank == userBank && m.permalocked[at/blockWords], bank == epcBank && (at == 0 || at >= xpcWord):
			return memoryLocked
		case bank == epcBank && at == pcWord && (2+int(word>>11) > len(m.banks[epcBank]) || len(m.xpc) > 0 && word>>11 > 0b11101):
			return memoryOverrun
		}
	}
	copy(m.banks[bank][pointer:], words)
	m.remap()
	m.unsealed = true
	return success
}

// lock is 6.3.2.11.3.5, and the lower half of table 6.50.
func (m *memory) lock(payload int) errorCode {
	locks := m.locks
	for field, old := range m.locks {
		mask, action := uint8(payload>>(18-2*field)&3), uint8(payload>>(8-2*field)&3)
		locks[field] = old&^mask | action&mask
		switch _, hasUser := m.word(userBank, 0); {
		case mask != 0 && field == userField && !hasUser:
			return memoryOverrun
		case old&permaBit != 0 && locks[field] != old,
			field == userField && locks[field] == permaBit && slices.Contains(m.permalocked, true):
			return memoryLocked
		}
	}
	m.locks = locks
	return success
}

// blockPermalock is 6.3.2.11.3.9, and the upper half of table 6.50. It returns the bits that a
// command with no mask asks for.
func (m *memory) blockPermalock(c *command) (words []uint16, _ errorCode) {
	first := 16 * c.pointer
	switch {
	case c.rfu != 0 || c.bank != userBank || c.count == 0 || m.recommissioned(blocksFreed|userHidden):
		return nil, otherError
	case first >= len(m.permalocked):
		return nil, memoryOverrun
	case c.locking && m.locks[userField] == permaBit:
		return nil, memoryLocked
	}
	after := slices.Clone(m.permalocked)
	if !c.locking {
		words = make([]uint16, c.count)
	}
	for i := range 16 * c.count {
		switch bit, exists := uint16(0x8000)>>(i%16), first+i < len(after); {
		case !c.locking && exists && after[first+i]:
			words[i/16] |= bit
		case !c.locking || c.data[i/16]&bit == 0:
		case !exists:
			return nil, memoryOverrun
		default:
			after[first+i] = true
		}
	}
	m.permalocked = after
	return words, success
}

// recommission does each part only once (6.3.2.10). The TID was locked at the factory, and stays so.
func (m *memory) recommission(bits uint16) {
	fresh := bits &^ m.xpc[0]
	if fresh&(blocksFreed|userHidden) != 0 {
		clear(m.permalocked)
	}
	if fresh&banksFreed != 0 {
		m.locks = [5]uint8{tidField: m.locks[tidField]}
	}
	m.xpc[0] |= bits
	m.remap()
	m.unsealed = true
}

// identity appends the reply to an ACK (table 6.14). A tag that truncates it does so from a bit
// address, and any other from 0. One without XPC words sends its StoredCRC, right or wrong.
func (m *memory) identity(out *protocols.Bits, truncateFrom int) {
	bank := m.banks[epcBank][:m.epcEnd()]
	var xpc []uint16
	switch {
	case m.recommissioned(0xFFFF):
		xpc = m.xpc[:1+m.xpc[0]>>15]
	case truncateFrom > 0:
		out.Append(0, 5)
		for at := truncateFrom; at < 16*len(bank); at++ {
			bit, _ := m.bit(epcBank, at)
			out.Append(uint64(bit), 1)
		}
		appendWords(out, bank[0])
		return
	}
	appendWords(out, bank[pcWord]+uint16(len(xpc))<<11)
	appendWords(out, xpc...)
	if appendWords(out, bank[2:]...); len(m.xpc) > 0 {
		crc16.Seal(out)
	} else {
		appendWords(out, bank[0])
	}
}
