package mode1

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// inventory reads every selected tag once in a round.
//
// A round resets all tags and is made of passes. A pass selects the tags that are still
// unread, and an arbiter tells them apart. Each UID that is heard is confirmed with a DATA_READ,
// which also takes its tag out of the arbitration; only then is it reported. A hop ends a pass,
// since tags forget their state without power, but their DE_SB flags tell the next which were read.
//
// Those flags fade, and the commands that test them are optional. So if tags come back that have
// been read, the round is divided by UID, until each part is small enough for one dwell.
type inventory struct {
	link        *link
	hooks       protocols.Hooks
	method      Method
	dataAddress uint8
	selection   []command
	filtered    bool

	begun     bool           // this round's reset has been sent
	announced bool           // and reported, though it may have to be sent again
	rounds    int            // that have ended
	seen      map[uint64]int // the pass in which each tag of this round was read
	before    map[uint64]int // the same for the last round
	low       uint64         // the UIDs of this part run from low to the last of highs
	highs     []uint64
	repeats   int // reads in this pass of tags that an earlier one read

	pass      int
	prelude   []command // of this pass's selection, still to be sent
	arbiter   arbiter   // nil between passes
	reach     float64   // the sweep's guess at the logarithm of the unread tags
	strikes   int       // signs, since the last progress, of a tag that cannot be read
	fruitless int       // passes given up since the last new tag

	advanced bool         // since the last hop, a tag has been heard or a part has ended
	heard    []*candidate // UIDs that await confirmation
}

// candidate is a UID that has been heard.
type candidate struct {
	*reply
	pass, tries int
	asked       bool // a try is on its way
}

const (
	// slowLoopSeconds is the loop delay beyond which sweeping is faster than waiting for each reply.
	slowLoopSeconds = 10e-3
	// A tag that is too weak to read would hold the arbitration up for ever. After maxStrikes a
	// new pass puts the tags in a new order, and after maxFruitless of those the part is over.
	maxStrikes, maxFruitless = 48, 3
	// heavyStrike is for a sign that is rare while tags are merely many.
	heavyStrike = 8
	maxTries    = 3
	deSB        = 0x01 // table 14
)

func newInventory(l *link, s Settings, selection []command, hooks protocols.Hooks) *inventory {
	return &inventory{
		link: l, hooks: hooks.Filled(), method: s.Inventory, dataAddress: uint8(s.DataAddress), selection: selection, filtered: len(s.Filters) > 0,
		seen: map[uint64]int{}, before: map[uint64]int{}, highs: []uint64{math.MaxUint64},
	}
}

// step sends what is due, and receives for a moment.
func (v *inventory) step(air protocols.Air) error {
	if v.link.hungry(air) {
		v.sendNext(air)
	}
	return v.link.advance(air)
}

func (v *inventory) sendNext(air protocols.Air) {
	if i := slices.IndexFunc(v.heard, func(c *candidate) bool { return !c.asked }); i >= 0 {
		v.confirm(air, v.heard[i])
		return
	}
	if v.arbiter == nil {
		v.openPass()
	}
	switch {
	case !v.begun:
		var announce func(answer)
		if start := v.link.next(air); !v.announced {
			announce = func(answer) { v.hooks.Round(start) }
		}
		v.begun, v.announced = true, true
		v.link.send(air, command{code: initialize}, announce)
	case len(v.prelude) > 0:
		v.link.send(air, v.prelude[0], nil)
		v.prelude = v.prelude[1:]
	default:
		if s, ok := v.arbiter.next(); ok {
			pass := v.pass
			v.link.send(air, s.command, func(a answer) { v.closeSlot(s, pass, a) })
		}
	}
}

// openPass plans the selection. The replies to its last command are the arbiter's first slot.
func (v *inventory) openPass() {
	commands := slices.Clone(v.selection)
	if v.low > 0 {
		commands = append(commands, command{code: groupUnselectLT, mask: firstBytes(wordBytes), data: v.low})
	}
	if high := v.highs[len(v.highs)-1]; high < math.MaxUint64 {
		commands = append(commands, command{code: groupUnselectGT, mask: firstBytes(wordBytes), data: high})
	}
	if len(v.seen) > 0 {
		commands = append(commands, command{code: groupUnselectEQFlags, mask: deSB, data: deSB})
	}
	last := len(commands) - 1
	v.prelude, v.arbiter = commands[:last], &tree{command: commands[last]}
	if v.method == Pipelined || v.method == Auto && v.link.delay > v.link.samples(slowLoopSeconds) {
		v.arbiter = &sweep{first: commands[last], reach: &v.reach, confirming: func() bool { return len(v.heard) > 0 }}
	}
}

func (v *inventory) closePass() { v.pass, v.arbiter, v.repeats = v.pass+1, nil, 0 }

// interrupt notes that the tags have lost their place in the arbitration.
func (v *inventory) interrupt() {
	if v.repeats > 1 {
		v.divide()
	}
	v.advanced = false
	v.closePass()
}

// divide puts off the upper half of this part, going by the UIDs that are known to be in it.
func (v *inventory) divide() {
	var known []uint64
	for uid := range v.seen {
		if uid >= v.low && uid <= v.highs[len(v.highs)-1] {
			known = append(known, uid)
		}
	}
	if slices.Sort(known); len(known) > 1 {
		v.highs = append(v.highs, known[(len(known)-1)/2])
	}
}

// closePart goes on to the next part, or the next round.
func (v *inventory) closePart() {
	v.closePass()
	v.strikes, v.fruitless, v.advanced = 0, 0, true
	if last := len(v.highs) - 1; last > 0 {
		v.low, v.highs = v.highs[last]+1, v.highs[:last]
		return
	}
	v.seen, v.before = v.before, v.seen
	v.announced, v.rounds, v.reach = false, v.rounds+1, math.Log2(float64(len(v.before)+1))
	v.rewind()
}

func (v *inventory) closeSlot(s slot, pass int, a answer) {
	v.hooks.Slot(a.outcome())
	if a.garbled() {
		v.hooks.Reject(a.rejection())
	}
	if pass != v.pass { // the next pass will hear this tag again
		return
	}
	if a.good() && !slices.ContainsFunc(v.heard, func(c *candidate) bool { return c.value() == a.value() }) {
		v.heard, v.advanced = append(v.heard, &candidate{reply: a.reply, pass: pass}), true
	}
	strikes, over := v.arbiter.observe(s, a)
	switch v.strikes += strikes; {
	case over:
		v.closePart()
	case v.strikes >= maxStrikes && v.fruitless+1 >= maxFruitless:
		v.closePart()
	case v.strikes >= maxStrikes:
		v.strikes, v.fruitless = 0, v.fruitless+1
		v.closePass()
	}
}

// confirm addresses a tag that has been heard. Later tries use READ, which every tag obeys in
// every state, and the last asks for the only bytes that every tag has.
func (v *inventory) confirm(air protocols.Air, c *candidate) {
	ask := command{code: read, id: c.value(), address: v.dataAddress}
	switch c.asked, c.tries = true, c.tries+1; {
	case c.tries == 1 && c.pass == v.pass:
		ask.code = dataRead
		v.hooks.Turnaround((float64(v.link.next(air))+v.link.tx.lead()+v.link.lag-c.end)/v.link.rate, false)
	case c.tries == maxTries:
		ask.address = 0
	}
	v.link.send(air, ask, func(a answer) {
		if !a.good() {
			v.hooks.Reject(a.rejection())
		}
		if c.asked = false; a.reply == nil && c.tries < maxTries {
			return
		}
		v.heard = slices.DeleteFunc(v.heard, func(other *candidate) bool { return other == c })
		if a.reply == nil {
			v.strikes += 2 * heavyStrike
			return
		}
		// No other tag would answer, so even a reply with errors in it shows that the UID is real.
		r := c.read()
		r.Signal = a.signal // the UID may have come through a collision
		if a.sound && ask.address == v.dataAddress {
			r.Details = append(r.Details, describeWord(ask.address, a.value())...)
		}
		v.count(c)
		v.hooks.Read(r)
	})
}

func (v *inventory) count(c *candidate) {
	if !v.begun { // its round is over
		return
	}
	switch pass, known := v.seen[c.value()]; {
	case !known:
		v.strikes, v.fruitless = 0, 0
	case pass != c.pass:
		v.strikes, v.repeats = 0, v.repeats+1
	default:
		v.strikes += heavyStrike
	}
	v.seen[c.value()] = c.pass
}

// rewind goes back to the start of the round.
func (v *inventory) rewind() {
	v.closePass()
	v.low, v.highs, v.begun = 0, v.highs[:1], false
	clear(v.seen)
}

// claim takes the UID with which a tag has answered an operation. That took it out of the
// arbitration, so if it belongs to the inventory this is its read for the round.
func (v *inventory) claim(r *reply) {
	_, known := v.before[r.value()]
	if _, done := v.seen[r.value()]; v.begun && !done && (known || !v.filtered) {
		v.seen[r.value()] = v.pass
		v.hooks.Read(r.read())
	}
}
