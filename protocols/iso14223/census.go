package iso14223

import (
	"github.com/rfidd/rfidd/protocols"
)

// census is an inventory of the tags of one link. It walks the tree of their UIDs from the lowest
// bit up, asks each tag that it finds for its code, and tells it to stay quiet. A strong tag can
// hide a weak one in its slot, so it then walks again, until a walk finds no new tag.
type census struct {
	link     *downLink
	branches []branch // still to be asked
	unnamed  []uint64 // UIDs whose codes are still to be asked for
	talking  []uint64 // and those that are still to be quieted
	seen     map[uint64]bool

	progress    bool // this walk has found a new tag
	interrupted bool // the tags have been reset since it began, so another walk would find them all again
	fruitless   int  // slots since the last new tag
	attempts    int  // at the first of unnamed
}

// branch is the tags whose UIDs start with a mask.
type branch struct {
	mask   uint64
	length int
	slots  int
}

// entry is how to reach the tag that has an id.
type entry struct {
	link *downLink
	uid  uint64
}

const (
	// mostFruitless is more slots than it takes to part two UIDs that differ only in their last bit.
	// Anything that goes on for longer is not a collision of advanced tags.
	mostFruitless = (uidBits/slotBits + 2) * allSlots
	// mostTags bounds a census and the directory.
	mostTags = 4096
	attempts = 3 // at a request that has no valid response
)

// root asks in one slot whether there is any tag at all.
var root = branch{slots: 1}

func newCensus(link *downLink) *census {
	return &census{link: link, branches: []branch{root}, seen: map[uint64]bool{}}
}

func (b branch) request(c *command) *request {
	r := &request{command: c, flags: flagInventory | flagCRCT, with: values{maskLength: uint64(b.length), mask: b.mask}}
	if b.slots == 1 {
		r.flags |= flagOneSlot
	}
	return r
}

// advanceCensus sends the next request of the census, and moves on when that was its last.
func (in *Interrogator) advanceCensus() {
	c := in.census
	switch {
	case len(c.unnamed) > 0:
		uid := c.unnamed[0]
		_, named := in.identify(entry{c.link, uid})
		if c.attempts++; named || c.attempts == attempts {
			c.unnamed, c.talking, c.attempts = c.unnamed[1:], append(c.talking, uid), 0
		}
	case len(c.talking) > 0:
		in.ask(c.link, &request{command: stayQuiet, flags: flagAddressed, with: values{target: c.talking[0]}})
		c.talking = c.talking[1:]
	default:
		last := len(c.branches) - 1
		b := c.branches[last]
		c.branches = c.branches[:last]
		in.explore(c, b)
	}

	if c.fruitless > mostFruitless || len(c.seen) > mostTags {
		c.branches, c.progress, in.retreat = nil, false, true
	}
	if c.interrupted {
		c.talking, c.progress = nil, false
	}
	switch {
	case len(c.branches)+len(c.unnamed)+len(c.talking) > 0:
	case c.progress:
		c.branches, c.progress = append(c.branches, root), false
	case c.link == fdxLink:
		in.census = newCensus(hdxLink)
	default:
		in.census = nil
	}
}

// explore takes the inventory of a branch, and notes its tags and the branches where tags collided.
func (in *Interrogator) explore(c *census, b branch) {
	r := b.request(inventory)
	in.exchange(c.link, r, func(slot int, s response) {
		c.fruitless++
		// A CRC does not cover the mask or the slot, but the response repeats the slot's bits.
		if s.valid() && (!s.succeeded() || b.slots > 1 && s.uid(r)>>b.length%allSlots != uint64(slot)) {
			s.outcome = protocols.Collided
		}
		in.hooks.Slot(s.outcome)
		switch s.outcome {
		case protocols.Empty:
		case protocols.Single:
			c.found(s.uid(r))
		case protocols.Collided:
			c.split(b, slot, &s, in.settings.Slots)
		}
	})
	if b == root && c.link == fdxLink {
		in.hearOut()
	}
}

func (c *census) found(uid uint64) {
	if c.seen[uid] {
		c.talking = append(c.talking, uid)
		return
	}
	c.seen[uid], c.progress, c.fruitless = true, true, 0
	c.unnamed = append(c.unnamed, uid)
}

// split notes the branches into which the tags of a collided slot fall.
func (c *census) split(b branch, slot int, s *response, slots int) {
	if slots == allSlots {
		if b.slots == allSlots {
			b.mask, b.length = b.mask|uint64(slot)<<b.length, b.length+slotBits
		}
		if b.slots = allSlots; b.length+slotBits <= uidBits {
			c.branches = append(c.branches, b)
		}
		return
	}
	// The dual pattern shows where the UIDs first differ, after the error flag.
	if shared := s.agreed - 1; shared > 0 && b.length+shared < uidBits {
		b.mask, b.length = b.mask|lowFirst(s.bits, 1, shared)<<b.length, b.length+shared
	}
	if b.length < uidBits {
		c.branches = append(c.branches, branch{b.mask | 1<<b.length, b.length + 1, 1}, branch{b.mask, b.length + 1, 1})
	}
}

// hearOut listens for a plain FDX-B tag while the advanced ones, which may have jammed it, are silent.
func (in *Interrogator) hearOut() {
	if !in.cycle.fdxUnread() {
		return
	}
	in.fdx.restart(int64(in.now()))
	in.hear(in.now() + activation)
	in.fdx.finish(in.lane.tape.End())
}

// identify asks a tag for its code, and reports it.
func (in *Interrogator) identify(e entry) (id string, ok bool) {
	r := branch{e.uid, uidBits, 1}.request(inventoryCode)
	s := in.ask(e.link, r)
	switch {
	case in.err != nil:
		return "", false
	case !s.succeeded():
		in.reject(&s)
		return "", false
	case s.code(r) == 0:
		in.hooks.Reject(zeroCode)
		return "", true
	}
	read := s.read(r, e.link)
	if len(in.directory) >= mostTags {
		clear(in.directory)
	}
	in.directory[read.ID] = e
	in.report(read, s.start)
	return read.ID, true
}

func (in *Interrogator) reject(s *response) {
	if s.crc == protocols.CRCBad && s.outcome == protocols.Collided {
		in.hooks.Reject(protocols.BadCRC)
	} else {
		in.hooks.Reject(protocols.NoReply)
	}
}
