package typed

import "maps"

// rounds divides time into spells in which every tag in the field has probably been heard. The air
// has no such thing, and how often a tag gets through depends on its strength and on the crowd.
// So a round lasts until each tag that is known has been read again, or has been silent for many
// times its usual gap. Times are in samples, and count only while the receiver runs.
type rounds struct {
	holdOff float64
	begin   func(start int64)

	started bool
	passed  int64 // on the radio's clock
	now     float64
	tags    map[string]caller

	// Of this round:
	began, active float64 // active is when a message last came
	reads, heard  int     // heard counts each tag once
	nextLook      float64
}

// caller is a tag that has been read.
type caller struct {
	last, gap float64 // gap is a running mean
	heard     bool    // in this round
}

const (
	// A round lasts from leastRound to mostRound times the longest hold-off.
	leastRound, mostRound = 5, 400
	// patience is how many of its mean gaps a tag is waited for. Gaps are at worst exponential, so
	// one in 160,000 is longer.
	patience   = 12
	maxCallers = 1 << 14
)

func newRounds(holdOff float64, begin func(int64)) *rounds {
	return &rounds{holdOff: holdOff, begin: begin, tags: map[string]caller{}}
}

// resume notes that the receiver starts at a time.
func (r *rounds) resume(at int64) {
	if r.passed = at; !r.started {
		r.started = true
		r.begin(at)
	}
}

func (r *rounds) read(id string) {
	c, known := r.tags[id]
	if r.active = r.now; !known && len(r.tags) == maxCallers {
		return
	}
	if r.reads++; !c.heard {
		r.heard++
	}
	if gap := r.now - c.last; !known {
		c.gap = max(r.holdOff/2, r.commonGap())
	} else if gap > c.gap { // it is safer to wait too long
		c.gap += (gap - c.gap) / 4
	} else {
		c.gap += (gap - c.gap) / 8
	}
	c.last, c.heard = r.now, true
	r.tags[id] = c
}

// spoilt notes a message that could not be read.
func (r *rounds) spoilt() { r.active = r.now }

// commonGap is the mean gap of the tags heard in this round. While few have been heard twice it
// is about the round's age, which keeps the round open.
func (r *rounds) commonGap() float64 {
	return (r.active - r.began) * float64(r.heard+1) / float64(r.reads+1)
}

// pass notes that the receiver has run up to a time, and begins a round there if one is due.
func (r *rounds) pass(to int64) {
	r.now, r.passed = r.now+float64(to-r.passed), to
	age := r.now - r.began
	if age < leastRound*r.holdOff || r.now < r.nextLook {
		return
	}
	r.nextLook = r.now + r.holdOff/2
	// Strong tags are read through overlaps and weak ones are not, so a crowd stretches a weak
	// tag's gap by about the square of what it does to the common one.
	common := r.commonGap()
	common *= max(1, common/(r.holdOff/2))
	for _, c := range r.tags {
		if !c.heard && r.now-c.last < patience*max(c.gap, common) && age < mostRound*r.holdOff {
			return
		}
	}
	maps.DeleteFunc(r.tags, func(_ string, c caller) bool { return !c.heard })
	for id, c := range r.tags {
		c.heard = false
		r.tags[id] = c
	}
	r.began, r.active, r.reads, r.heard = r.now, r.now, 0, 0
	r.begin(to)
}
