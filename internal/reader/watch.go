package reader

import (
	"sync/atomic"
	"time"
)

// openingPatience is how long a radio may take to open. A USRP may first have to load its FPGA.
const openingPatience = 10 * time.Minute

// watch is when each counter of beats was last seen to rise.
type watch map[*atomic.Int64]pulse

type pulse struct {
	beats int64
	at    time.Time
}

// Stuck names the parts of the pipeline that should have moved within patience before now, and
// have not. A radio that is down or being opened is not stuck, nor is one that is not live and may
// be waiting for its input or for a slow consumer. One goroutine calls it, now and then.
func (r *Reader) Stuck(now time.Time, patience time.Duration) (parts []string) {
	seen := watch{}
	still := func(beats *atomic.Int64, excused bool) time.Duration {
		last, known := r.watch[beats]
		if n := beats.Load(); !known || excused || n != last.beats {
			last = pulse{n, now}
		}
		seen[beats] = last
		return now.Sub(last.at)
	}
	live, waiting := false, len(r.publisher.inbox)
	for _, p := range *r.posts.Load() {
		live = live || p.config.Live()
		heldUp := !p.config.Live() && (p.config.Sim == nil || waiting == cap(r.publisher.inbox))
		// The time that it took to come up is not held against it.
		up := p.up.Load()
		idle := still(&p.beats, heldUp || !p.running() || p.parked.Load() || up != p.seenUp)
		if p.seenUp = up; up && idle > patience || idle > openingPatience {
			parts = append(parts, "radio "+p.config.Name)
		}
	}
	if still(&r.publisher.beats, waiting == 0 || !live) > patience {
		parts = append(parts, "the publisher")
	}
	r.watch = seen
	return parts
}
