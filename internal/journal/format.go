package journal

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/rfidd/rfidd/internal/event"
)

// Format 1 is a bbolt file with two buckets. All numbers are big-endian.
//
//	meta    "format" → "1"
//	        "state"  → check, state as JSON
//	events  seq (8)  → check, the journal's clock (8), the event as JSON
//
// A check (4) is the CRC-32C of the seq, which is 0 for the state, and of all that follows the
// check. An event without JSON stands for one that was lost to damage.
const format = "1"

const (
	checkBytes, clockBytes = 4, 8
	// keyBytes is what bbolt spends on a key and on its place in a page.
	keyBytes = 24
	// mostSeq keeps the sums on a seq from overflowing, and is exact in JavaScript.
	mostSeq = 1 << 53
)

var (
	errDamaged = errors.New("the journal is damaged")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// extent is which events a store holds. It holds none if First is Last+1.
type extent struct {
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	Bytes  int64  `json:"bytes"`
	Oldest int64  `json:"oldest_ms"` // when First was stored
}

// state is all that a store holds beside its events.
type state struct {
	extent
	Clock   int64             `json:"clock_ms"`
	Cursors map[string]uint64 `json:"cursors"`
}

func checksum(seq uint64, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(key(seq), castagnoli), castagnoli, body)
}

func key(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

// seal fills in the check at the head of a value.
func seal(seq uint64, value []byte) []byte {
	binary.BigEndian.PutUint32(value, checksum(seq, value[checkBytes:]))
	return value
}

func unseal(seq uint64, value []byte) (body []byte, ok bool) {
	if len(value) < checkBytes || binary.BigEndian.Uint32(value) != checksum(seq, value[checkBytes:]) {
		return nil, false
	}
	return value[checkBytes:], true
}

func encodeEvent(seq uint64, clock int64, text []byte) []byte {
	value := make([]byte, checkBytes, checkBytes+clockBytes+len(text))
	return seal(seq, append(binary.BigEndian.AppendUint64(value, uint64(clock)), text...))
}

func decodeEvent(seq uint64, value []byte) (clock int64, text []byte, err error) {
	body, ok := unseal(seq, value)
	if !ok || len(body) < clockBytes {
		return 0, nil, fmt.Errorf("%w: event %d is missing or fails its checksum", errDamaged, seq)
	}
	return int64(binary.BigEndian.Uint64(body)), body[clockBytes:], nil
}

func (s state) encode() []byte {
	text, _ := json.Marshal(s) // it holds only numbers and names
	return seal(0, append(make([]byte, checkBytes), text...))
}

func decodeState(value []byte) (s state, err error) {
	body, ok := unseal(0, value)
	if !ok || json.Unmarshal(body, &s) != nil || s.First == 0 || s.Last > mostSeq || s.First > s.Last+1 {
		return state{}, fmt.Errorf("%w: its table of contents is missing or fails its checksum", errDamaged)
	}
	return s, nil
}

// Record is an event as it is stored.
type Record struct {
	Seq  uint64
	JSON []byte
}

// Type returns the event's type, with which its JSON begins.
func (r Record) Type() event.Type {
	rest, _ := bytes.CutPrefix(r.JSON, []byte(`{"type":"`))
	name, _, _ := bytes.Cut(rest, []byte(`"`))
	return event.Type(name)
}
