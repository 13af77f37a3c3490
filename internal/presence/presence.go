// Package presence turns a stream of reads into arrivals and departures.
package presence

import (
	"container/list"
	"math"
	"time"

	"github.com/rfidd/rfidd/internal/event"
)

// maxTags is the most tags that a Tracker holds. Past it, the one unread for longest departs.
const maxTags = 100_000

// Tag is a tag that is present.
type Tag struct {
	Last      event.Event // its latest read
	FirstSeen time.Time
	Reads     int64
}

// Tracker follows the tags of one protocol at one radio, in seconds of that radio's clock.
//
// A tag departs when it has gone unread for the timeout, and has also had its chance: a large
// population or a slow method can take far longer than any fixed timeout to get round to it.
// That chance is two whole rounds, since with a dual target a tag may sit one out.
type Tracker struct {
	timeout float64
	byID    map[string]*list.Element
	byAge   list.List  // of *Tag, the one unread for longest first
	rounds  [3]float64 // when the last ones began, the oldest first
}

const (
	// roundsLapse is how long after a round's start a tracker stops waiting for the next. A reader
	// that is only listened to may fall silent at any time.
	roundsLapse = 120.0
	// quietLapse does the same sooner, in timeouts, if no tag at all is being read either.
	quietLapse = 5
)

// New returns an empty tracker.
func New(timeout time.Duration) *Tracker {
	never := math.Inf(-1)
	return &Tracker{timeout: timeout.Seconds(), byID: map[string]*list.Element{}, rounds: [3]float64{never, never, never}}
}

// Len is the number of tags present.
func (t *Tracker) Len() int { return len(t.byID) }

// Read notes a read, and reports whether the tag has just arrived.
func (t *Tracker) Read(e event.Event) (arrived bool) {
	element, known := t.byID[e.ID]
	if !known {
		element = t.byAge.PushBack(&Tag{FirstSeen: e.Time})
		t.byID[e.ID] = element
	}
	t.byAge.MoveToBack(element)
	tag := element.Value.(*Tag)
	tag.Last = e
	tag.Reads++
	return !known
}

// Round notes the start of an inventory round.
func (t *Tracker) Round(start float64) { t.rounds = [3]float64{t.rounds[1], t.rounds[2], start} }

// Expire removes the tags that have departed by now, and hands each to depart.
func (t *Tracker) Expire(now float64, depart func(Tag)) {
	if t.Len() == 0 {
		return
	}
	cutoff := now - t.timeout
	lastRound, lastRead := t.rounds[2], t.byAge.Back().Value.(*Tag).Last.OffsetS
	if now-lastRound < roundsLapse && now-max(lastRound, lastRead) < quietLapse*t.timeout {
		cutoff = min(cutoff, t.rounds[0])
	}
	t.removeBefore(cutoff, depart)
}

// Clear removes every tag, and hands each to depart.
func (t *Tracker) Clear(depart func(Tag)) { t.removeBefore(math.Inf(1), depart) }

func (t *Tracker) removeBefore(cutoff float64, depart func(Tag)) {
	for oldest := t.byAge.Front(); oldest != nil; oldest = t.byAge.Front() {
		tag := oldest.Value.(*Tag)
		if tag.Last.OffsetS >= cutoff && t.Len() <= maxTags {
			return
		}
		t.byAge.Remove(oldest)
		delete(t.byID, tag.Last.ID)
		depart(*tag)
	}
}

// AppendTo appends the tags that are present.
func (t *Tracker) AppendTo(tags []Tag) []Tag {
	for element := t.byAge.Front(); element != nil; element = element.Next() {
		tags = append(tags, *element.Value.(*Tag))
	}
	return tags
}
