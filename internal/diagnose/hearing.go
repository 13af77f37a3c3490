package diagnose

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/rfidd/rfidd/protocols"
)

// hearing is what one protocol's listener makes of a stretch.
type hearing struct {
	protocol                 string
	reads, sound             int // sound frames have passed a CRC
	commands, replies        int
	badCommands, badReplies  int
	collisions               int
	delimiters, delimitersUs float64 // the count and the sum of Gen2's
}

// proof is how sure it is that the listener has the right idea of the samples. One sound frame is
// none, as junk passes a CRC-5 now and then.
func (h hearing) proof() int {
	if h.reads == 0 && h.sound < 2 {
		return 0
	}
	return 10*h.reads + h.sound
}

func (h *hearing) count(f protocols.Frame) {
	all, bad := &h.commands, &h.badCommands
	if f.Direction == protocols.FromTag {
		all, bad = &h.replies, &h.badReplies
	}
	if *all++; f.CRC == protocols.CRCBad {
		*bad++
	} else if f.CRC == protocols.CRCGood {
		h.sound++
	}
	if i := slices.IndexFunc(f.Fields, func(field protocols.Field) bool { return field.Name == "delimiter_us" }); i >= 0 {
		if us, err := strconv.ParseFloat(f.Fields[i].Value, 64); err == nil {
			h.delimiters, h.delimitersUs = h.delimiters+1, h.delimitersUs+us
		}
	}
}

// hear returns the hearing of whichever protocol makes most of the samples.
func (c *Case) hear(names []string, rate float64, iq []complex64) (best hearing) {
	for _, name := range names {
		h := hearing{protocol: name}
		l := c.NewListener(name, rate, protocols.Hooks{
			Read: func(protocols.Read) { h.reads++ }, Frame: h.count,
			Slot: func(o protocols.Outcome) {
				if o == protocols.Collided {
					h.collisions++
				}
			},
		})
		const block = 8192
		for at := 0; at < len(iq); at += block {
			l.Feed(int64(at), iq[at:min(at+block, len(iq))])
		}
		l.Flush()
		if cmp.Or(cmp.Compare(h.proof(), best.proof()), cmp.Compare(h.commands+h.replies, best.commands+best.replies)) > 0 {
			best = h
		}
	}
	return best
}
