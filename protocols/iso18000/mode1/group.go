package mode1

import (
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// GroupResult is how a WriteGroup ended.
type GroupResult struct {
	// Status is Done if every selected tag holds the data, and NotFound if none was selected. It is
	// Partial if some do not hold it, or time ran out before the write, and Unknown if it ran out after.
	Status protocols.Status
	Failed []string // the tags that do not hold the data, as many as there was time to identify
}

// WriteGroup writes 1 to 8 bytes to all the tags that the filters select, at once. It then selects
// them afresh and unselects those that hold the data, so that silence verifies the write. Like
// Operate it is called in the place of Run, and keeps to until and Overrun. It takes about 0.1 s
// and three loop delays, and sends the inventory back to the start of its round. Bad arguments give a
// *protocols.SettingError.
func (in *Interrogator) WriteGroup(air protocols.Air, offset int, data []byte, until int64) (GroupResult, error) {
	if err := checkRange(offset, len(data), wordBytes, "data"); err != nil {
		return GroupResult{}, err
	}
	e := in.newErrand(air, until)
	all := in.inventory.selection
	lacking := append(slices.Clone(all), command{code: groupUnselectEQ, address: uint8(offset), mask: firstBytes(len(data)), data: wordOf(data)})
	defer in.inventory.rewind()

	selected := e.sequence(append([]command{{code: initialize}}, all...))
	if e.wait(); selected == nil {
		return GroupResult{Status: protocols.Partial}, e.err
	} else if selected.outcome() == protocols.Empty {
		return GroupResult{Status: protocols.NotFound}, e.err
	}

	status := protocols.Partial
	for _, most := range [...]int{pageBytes, 1} { // a tag need not know WRITE4BYTE_MULTIPLE
		if !e.hasTime() {
			break
		}
		writes := groupWrites(offset, data, most)
		status = protocols.Unknown
		weak := e.sequence(writes)
		if e.wait(); weak != nil && weak.outcome() != protocols.Empty {
			e.sequence(writes)
		}
		left := e.sequence(append([]command{{code: initialize}}, lacking...))
		if e.wait(); left == nil {
			break
		} else if status = protocols.Partial; left.outcome() == protocols.Empty {
			return GroupResult{Status: protocols.Done}, e.err
		}
	}
	return GroupResult{Status: status, Failed: in.identify(e, lacking)}, e.err
}

// groupWrites returns the commands that write data, so many bytes at most at a time. The last leaves
// selected only the tags whose last write was weak, though their memory may read well for now.
func groupWrites(offset int, data []byte, most int) (writes []command) {
	for done := 0; done < len(data); {
		p := firstPiece(offset+done, data[done:min(done+most, len(data))])
		writes, done = append(writes, p.command(writeMultiple, write4ByteMultiple)), done+len(p.data)
	}
	return append(writes, command{code: multipleUnselect, address: uint8(offset + len(data) - 1), data: uint64(data[len(data)-1])})
}

// sequence queues commands while there is time, and returns where the last one's answer will be,
// or nil if time ran out.
func (e *errand) sequence(commands []command) (last *answer) {
	for _, c := range commands {
		if e.err != nil || e.link.next(e.air) >= e.until {
			return nil
		}
		last = e.queue(c)
	}
	return last
}

// identify lists the tags of a selection, for as long as there is time.
func (in *Interrogator) identify(e *errand, selection []command) (ids []string) {
	v := newInventory(in.link, in.settings, selection, protocols.Hooks{Read: func(r protocols.Read) { ids = append(ids, r.ID) }})
	for v.rounds == 0 && e.hasTime() {
		e.err = v.step(e.air)
	}
	e.wait()
	slices.Sort(ids)
	return slices.Compact(ids)
}
