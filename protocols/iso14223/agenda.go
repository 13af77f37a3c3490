package iso14223

import (
	"cmp"
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// agenda holds a Listener's reports until every receiver has had time to make its own.
type agenda struct {
	hooks  protocols.Hooks
	frames bool // someone wants them
	rate   float64

	items     []item
	nextRound float64
}

// item is all that there is to say of one stretch of the air. Its times are in samples.
type item struct {
	source *lane
	frame  protocols.Frame // has no name if nothing was decoded
	read   protocols.Read  // has no id if there is none
	slot   protocols.Outcome
	fault  protocols.Rejection
	window *downLink // if this is the time for a response, on which link
}

const (
	// holdSeconds is more than the slowest receiver lags behind the end of what it reports.
	holdSeconds = 0.07
	// A reader's rounds cannot be seen, so a round is taken to be roundSeconds of the air, and to go
	// on for as long as requests follow each other within inventorySeconds.
	roundSeconds, inventorySeconds = 0.5, 0.12
)

func (a *agenda) addTelegram(source *lane, t *telegram) {
	it := item{fault: t.fault, frame: protocols.Frame{
		Start: t.start, End: t.end, Direction: protocols.FromTag, Name: t.kind, Bits: t.bits,
	}}
	switch t.fault {
	case "":
		it.read, it.frame.CRC = t.read(), protocols.CRCGood
		it.frame.Fields = slices.Clone(it.read.Details)
	case protocols.BadCRC:
		it.frame.CRC = protocols.CRCBad
	default:
		it.frame.Bits, it.frame.Name = protocols.Bits{}, ""
	}
	a.add(source, it)
}

// add takes an item whose times are still in ticks. Of two lanes' views of the same thing it keeps
// the first, unless only the second is sound.
func (a *agenda) add(source *lane, it item) {
	f := &it.frame
	it.source, f.Start, f.End = source, max(source.toSample(f.Start), 0), source.toSample(f.End)
	it.read.Time = int64(math.Round(f.Start))
	if f.Direction == protocols.FromReader {
		a.nextRound = max(a.nextRound, f.End+inventorySeconds*a.rate)
	}
	for i := range a.items {
		it.deferTo(&a.items[i])
		a.items[i].deferTo(&it)
	}
	if !slices.ContainsFunc(a.items, func(other item) bool { return it.repeats(&other) && it.worth() <= other.worth() }) {
		a.items = append(slices.DeleteFunc(a.items, func(other item) bool { return it.repeats(&other) }), it)
	}
}

// deferTo takes back what one receiver failed to read, if another has read something else there.
// Telegrams and responses share their tones and their bit rates, so each passes for a ruined one of
// the other. As for an Interrogator, a slot is empty if all that it held was an HDX telegram.
func (it *item) deferTo(other *item) {
	if it.sound() || !other.sound() || !it.overlaps(other) || it.source != other.source || it.frame.Name == other.frame.Name {
		return
	}
	it.frame.Name = ""
	switch {
	case it.window == nil:
		it.fault = ""
	case it.fault != "":
		it.fault = protocols.NoReply
	case it.window == hdxLink && other.window == nil:
		it.slot = protocols.Empty
	}
}

// sound tells whether the item is a frame with nothing wrong with it.
func (it *item) sound() bool {
	return it.fault == "" && it.frame.Name != "" && it.frame.CRC != protocols.CRCBad
}

func (it *item) overlaps(other *item) bool {
	f, g := &it.frame, &other.frame
	return f.Direction == g.Direction && min(f.End, g.End)-max(f.Start, g.Start) > min(f.End-f.Start, g.End-g.Start)/4
}

func (it *item) repeats(other *item) bool {
	return it.source != other.source && it.overlaps(other) &&
		(it.read.ID == "" || other.read.ID == "" || it.read.ID == other.read.ID)
}

func (it *item) worth() int {
	switch {
	case it.read.ID != "":
		return 2
	case it.sound():
		return 1
	}
	return 0
}

// pass notes that the input has reached a time.
func (a *agenda) pass(now float64) {
	settled := now - holdSeconds*a.rate
	a.release(settled)
	if settled >= a.nextRound {
		a.hooks.Round(int64(settled))
		a.nextRound = settled + roundSeconds*a.rate
	}
}

// release reports the items that end before a time.
func (a *agenda) release(before float64) {
	slices.SortStableFunc(a.items, func(x, y item) int { return cmp.Compare(x.frame.End, y.frame.End) })
	n := 0
	for ; n < len(a.items) && a.items[n].frame.End < before; n++ {
		it := &a.items[n]
		if a.frames && it.frame.Name != "" {
			a.hooks.Frame(it.frame)
		}
		if it.slot != "" {
			a.hooks.Slot(it.slot)
		}
		if it.fault != "" {
			a.hooks.Reject(it.fault)
		}
		if it.read.ID != "" {
			a.hooks.Read(it.read)
		}
	}
	a.items = slices.Delete(a.items, 0, n)
}
