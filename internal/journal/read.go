package journal

import (
	"bytes"
	"errors"
)

// Page is a run of events without a gap.
type Page struct {
	Records []Record
	Missed  uint64 // events between the one that was asked after and the records, which are gone
	Through uint64 // the seq to read after next
}

var errUnavailable = errors.New("the journal cannot be opened; the log says why")

func (j *Journal) extent() extent {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	return j.held
}

// Extent returns the seq of the oldest and of the newest event. With none, first is last+1.
func (j *Journal) Extent() (first, last uint64) {
	e := j.extent()
	return e.First, e.Last
}

// Beyond returns a channel that is closed once there may be an event after seq.
func (j *Journal) Beyond(seq uint64) <-chan struct{} {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if j.held.Last <= seq {
		return j.grown
	}
	now := make(chan struct{})
	close(now)
	return now
}

// Read returns up to limit events that follow a seq, the oldest first.
func (j *Journal) Read(after uint64, limit int) (p Page, err error) {
	if _, last := j.Extent(); after >= last {
		return Page{Through: after}, nil
	}
	j.access.Lock()
	defer j.access.Unlock()
	if j.store == nil {
		return Page{Through: after}, errUnavailable
	}
	err = j.mending(func() error {
		return j.store.view(func(s shelf) (err error) {
			p, err = readPage(s, j.extent(), after, limit)
			return err
		})
	})
	if err != nil {
		return Page{Through: after}, err
	}
	return p, nil
}

func readPage(s shelf, e extent, after uint64, limit int) (Page, error) {
	p := Page{Through: max(after, e.First-1)}
	for p.Missed = p.Through - after; p.Through < e.Last && len(p.Records) < limit; p.Through++ {
		seq := p.Through + 1
		_, text, err := decodeEvent(seq, s.get(seq))
		switch {
		case err != nil:
			return Page{}, err
		case len(text) > 0:
			p.Records = append(p.Records, Record{seq, bytes.Clone(text)})
		case len(p.Records) > 0:
			return p, nil
		default:
			p.Missed++
		}
	}
	return p, nil
}

// Cursor is how far a sink has come. It is saved with the next commit, or within about a second.
type Cursor struct {
	journal *Journal
	name    string
}

// Follow returns the named cursor. A new one is before the oldest event, or else after the newest.
func (j *Journal) Follow(name string, fromOldest bool) Cursor {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if _, known := j.cursors[name]; !known {
		if j.cursors[name], j.moved = j.held.Last, true; fromOldest {
			j.cursors[name] = j.held.First - 1
		}
	}
	j.followed[name] = true
	return Cursor{j, name}
}

// Seq returns the last event that the sink has dealt with.
func (c Cursor) Seq() uint64 {
	c.journal.mutex.Lock()
	defer c.journal.mutex.Unlock()
	return c.journal.cursors[c.name]
}

// Backlog returns how many of the journal's events lie after the cursor.
func (c Cursor) Backlog() uint64 {
	j := c.journal
	j.mutex.Lock()
	defer j.mutex.Unlock()
	return j.held.Last - min(max(j.cursors[c.name], j.held.First-1), j.held.Last)
}

// Advance notes that the sink has dealt with all up to seq.
func (c Cursor) Advance(seq uint64) {
	j := c.journal
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if j.cursors[c.name], j.moved = seq, true; j.limits.Lossless && len(j.pending) > 0 {
		signal(j.wake)
		signal(j.urgent)
	}
}

// Leave says that the sink is no longer waited for. Its place is kept.
func (c Cursor) Leave() {
	c.journal.mutex.Lock()
	defer c.journal.mutex.Unlock()
	delete(c.journal.followed, c.name)
	signal(c.journal.wake)
}
