package mode2

import "time"

// rounds divides time into stretches in which every tag has probably been heard. The protocol has
// none of its own. A round is some times the mean gap between a tag's reads, which grows with the
// number of tags. Its clock runs only while tags can be heard.
type rounds struct {
	least      float64 // in ticks
	now, start float64
	due        float64 // when to look whether the round is over
	tags       map[tagID]pace
}

type pace struct{ last, gap float64 }

// roundGaps makes a tag whose reads come at random miss one round in 150.
const roundGaps = 5

func newRounds(repeat time.Duration) rounds {
	return rounds{least: 2 * repeat.Seconds() * tickRate, tags: map[tagID]pace{}}
}

func (r *rounds) heard(id tagID) {
	p, known := r.tags[id]
	if gap := r.now - p.last; known && p.gap == 0 {
		p.gap = gap
	} else if known {
		p.gap += (gap - p.gap) / 4
	}
	p.last = r.now
	r.tags[id] = p
}

// pass lets some ticks go by, and tells whether a round begins with them.
func (r *rounds) pass(ticks float64) bool {
	now := r.now
	if r.now += ticks; now < r.due {
		return false
	}
	var sum, count float64
	for _, p := range r.tags {
		if p.gap > 0 {
			// Whole ticks, so that the sum does not depend on the map's order.
			sum, count = sum+float64(int64(p.gap)), count+1
		}
	}
	if r.due = r.start + roundGaps*sum/max(count, 1); now < r.due {
		return false
	}
	for id, p := range r.tags {
		if p.last < r.start {
			delete(r.tags, id)
		}
	}
	r.start, r.due = now, now+r.least
	return true
}
