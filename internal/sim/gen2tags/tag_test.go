package gen2tags

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/rfidd/rfidd/protocols"
)

const (
	testRN     = "0001011000000000"
	otherRN    = "0001011000000001"
	testPeriod = 25e-6
)

// heardAs parses bits as a tag would, 10 link periods after its last reply. A word crc5 or crc16
// stands for that check.
func heardAs(text string) *command {
	var bits protocols.Bits
	for word := range strings.FieldsSeq(text) {
		switch word {
		case "crc5":
			protocols.CRC5().Seal(&bits)
		case "crc16":
			crc16.Seal(&bits)
		default:
			for _, digit := range word {
				bits.Append(uint64(digit-'0'), 1)
			}
		}
	}
	c := parse(bits, strings.HasPrefix(text, "1000"))
	c.start, c.end, c.trcal = 10*testPeriod, 1e-3, 8*testPeriod
	return &c
}

// tagIn returns a tag with EPC 1111 that is in a round of S0 with target A.
func tagIn(s state) *tag {
	t := newTag([]byte{0x11, 0x11}, rand.New(rand.NewPCG(1, 1)))
	t.state, t.rn, t.leaves, t.link.period = s, 0x1600, 100, testPeriod
	if s == arbitrate {
		t.slot = 2
	}
	return t
}

var stateNames = [...]string{"ready", "arbitrate", "reply", "acknowledged", "secured"}

// outcome is the next state, then what was backscattered, and then B if S0's flag is no longer A.
func (t *tag) outcome(c *command) string {
	out := t.receive(c)
	text := stateNames[t.state]
	switch {
	case out.Len() == 16 && uint16(out.Uint(0, 16)) == t.rn:
		text += "+RN16"
	case out.Hex(0, out.Len()) == "08001111CCAE": // table F.2
		text += "+EPC"
	case out.Len() == 32 && crc16.Verify(out) == protocols.CRCGood:
		text += "+number"
	case out.Len() > 0:
		text += "+" + out.String()
	}
	if t.flags[0] {
		text += "+B"
	}
	return text
}

// Tables B.1 to B.4 and B.6 are the columns: ready, arbitrate, reply, acknowledged and secured.
// These tags do not support the commands that follow Req_RN, so when secured they ignore them.
func TestStateTransitionsOfAnnexB(t *testing.T) {
	const ignored, dropped = "ready arbitrate reply acknowledged secured", "ready arbitrate arbitrate arbitrate secured"
	for _, row := range []struct{ name, bits, want string }{
		{"Query, slot 0", "1000 0 00 0 00 00 0 0000 crc5", "reply+RN16 reply+RN16 reply+RN16 ready+B ready+B"},
		{"Query, slot not 0", "1000 0 00 0 00 00 0 1111 crc5", "arbitrate arbitrate arbitrate ready+B ready+B"},
		{"Query for B", "1000 0 00 0 00 00 1 0000 crc5", "ready ready ready reply+RN16+B reply+RN16+B"},
		{"Query for B, slot not 0", "1000 0 00 0 00 00 1 1111 crc5", "ready ready ready arbitrate+B arbitrate+B"},
		{"Query in S1", "1000 0 00 0 00 01 0 0000 crc5", "reply+RN16 reply+RN16 reply+RN16 reply+RN16 reply+RN16"},
		{"Query for SL", "1000 0 00 0 11 00 0 0000 crc5", "ready ready ready ready+B ready+B"},
		{"Query for ~SL", "1000 0 00 0 10 00 0 0000 crc5", "reply+RN16 reply+RN16 reply+RN16 ready+B ready+B"},
		{"QueryRep", "00 00", "ready arbitrate arbitrate ready+B ready+B"},
		{"QueryAdjust, slot 0", "1001 00 011", "ready reply+RN16 reply+RN16 ready+B ready+B"},
		{"ACK, valid", "01 " + testRN, "ready arbitrate acknowledged+EPC acknowledged+EPC secured+EPC"},
		{"ACK, invalid", "01 " + otherRN, "ready arbitrate arbitrate arbitrate arbitrate"},
		{"NAK", "11000000", "ready arbitrate arbitrate arbitrate arbitrate"},
		{"Req_RN, valid", "11000001 " + testRN + " crc16", "ready arbitrate arbitrate secured+number secured+number"},
		{"Req_RN, invalid", "11000001 " + otherRN + " crc16", "ready arbitrate arbitrate acknowledged secured"},
		{"Select", "1010 000 100 01 00000000 00000000 0 crc16", "ready+B ready+B ready+B ready+B ready+B"},
		{"Read", "11000010 01 00000000 00000001 " + otherRN + " crc16", dropped},
		{"Write", "11000011 01 00000000 " + testRN + otherRN + " crc16", dropped},
		{"Kill", "11000100 " + testRN + " 000 " + otherRN + " crc16", dropped},
		{"Lock", "11000101 0000" + testRN + otherRN + " crc16", dropped},
		{"Access", "11000110 " + testRN + otherRN + " crc16", dropped},
		{"BlockWrite", "11000111 01 00000000 00000001 " + testRN + otherRN + " crc16", dropped},
		{"BlockErase", "11001000 01 00000000 00000001 " + otherRN + " crc16", dropped},
		{"BlockPermalock", "11001001 00000000 0 11 00000000 00000001 " + otherRN + " crc16", dropped},
		{"QueryRep in another session", "00 01", ignored},
		{"QueryAdjust in another session", "1001 01 000", ignored},
		{"QueryAdjust with a reserved UpDn", "1001 00 111", ignored},
		{"Query with a wrong CRC", "1000 0 00 0 00 00 0 0000 00000", ignored},
		{"Select of the reserved bank", "1010 000 100 00 00000000 00000000 0 crc16", ignored},
		{"Select that truncates without SL", "1010 000 100 01 00100000 00000000 1 crc16", ignored},
		{"ACK with a bit too many", "01 " + testRN + " 0", ignored},
		{"a reserved code", "11001010 " + testRN + " crc16", ignored},
	} {
		for from, want := range strings.Fields(row.want) {
			if got := tagIn(state(from)).outcome(heardAs(row.bits)); got != want {
				t.Errorf("%s in %s: got %s, want %s", row.name, stateNames[from], got, want)
			}
		}
	}
}

func TestT2(t *testing.T) {
	for periods, want := range map[float64]string{
		2.9:  "reply acknowledged secured",
		3.1:  "acknowledged+EPC acknowledged+EPC secured+EPC",
		19.9: "acknowledged+EPC acknowledged+EPC secured+EPC",
		20.1: "arbitrate arbitrate secured+EPC",
	} {
		for i, want := range strings.Fields(want) {
			c, from := heardAs("01 "+testRN), reply+state(i)
			c.start = periods * testPeriod
			if got := tagIn(from).outcome(c); got != want {
				t.Errorf("ACK after %g periods in %s: got %s, want %s", periods, stateNames[from], got, want)
			}
		}
	}
}

// Annex J: the counter goes down to 0, and from there rolls over to 7FFF.
func TestSlotCounter(t *testing.T) {
	tag, c := tagIn(arbitrate), heardAs("00 00")
	var replies []int
	for i := 1; i <= 40000; i++ {
		if tag.receive(c).Len() > 0 {
			replies = append(replies, i)
		}
	}
	if len(replies) != 2 || replies[0] != 2 || replies[1] != 2+1+0x8000 {
		t.Errorf("it replied to QueryReps %v", replies)
	}
}

func TestSelectActionsOfTable620(t *testing.T) {
	// What A and B become in a matching tag, and then in another. SL is asserted where a flag is A.
	for action, want := range []string{"AABB", "AAAB", "ABBB", "BAAB", "BBAA", "BBAB", "ABAA", "ABBA"} {
		for target := range flagSL + 1 {
			got := ""
			for _, mask := range []string{"0001", "0010"} {
				for _, b := range []bool{false, true} {
					tag := tagIn(ready)
					tag.flags[target] = b != (target == flagSL)
					tag.receive(heardAs(fmt.Sprintf("1010 %03b %03b 01 00101100 00000100 %s 0 crc16", target, action, mask)))
					got += map[bool]string{false: "A", true: "B"}[tag.flags[target] != (target == flagSL)]
				}
			}
			if got != want {
				t.Errorf("action %03b on target %d: got %s, want %s", action, target, got, want)
			}
		}
	}
}

func TestMaskBeyondTheMemoryDoesNotMatch(t *testing.T) {
	for text, want := range map[string]bool{"00101111 00000001 1": true, "00101111 00000010 10": false, "00101111 00000000": true, "00110000 00000000": false} {
		if got := tagIn(ready).matches(heardAs("1010 000 000 01 " + text + " 0 crc16")); got != want {
			t.Errorf("pointer, length and mask %s: matches is %t", text, got)
		}
	}
}

func TestFlagsPersistAsTable616Says(t *testing.T) {
	for offSeconds, want := range map[float64][5]bool{0.002: {false, true, true, true, true}, 0.5: {false, true, true, true, true}, 2: {false, false, true, true, true}, 5: {}} {
		tag := tagIn(acknowledged)
		tag.flags = [5]bool{true, true, true, true, true}
		tag.powerUp(offSeconds)
		if tag.expireS1(offSeconds); tag.flags != want || tag.state != ready {
			t.Errorf("after %g s without power the flags are %v, in %s", offSeconds, tag.flags, stateNames[tag.state])
		}
	}
}
