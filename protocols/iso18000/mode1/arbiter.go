package mode1

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
)

// arbiter chooses the commands that make the selected tags answer one at a time.
type arbiter interface {
	// next returns the next slot, or false if that depends on an answer which has not come.
	next() (slot, bool)
	// observe takes each slot's answer, in order. It returns how strongly that points to a tag
	// which cannot be read, and whether no tag is left.
	observe(s slot, a answer) (strikes int, over bool)
}

// slot is a command that tags answer with their UIDs.
type slot struct {
	command
	level int  // of a sweep: how many FAILs have led to it
	last  bool // of a sweep's descent
}

// tree is the arbitration of 5.2.3.5.
type tree struct {
	command command // the next
	waiting bool
	depth   int // the highest COUNT that a tag can have
}

func (t *tree) next() (slot, bool) {
	ready := !t.waiting
	t.waiting = true
	return slot{command: t.command}, ready
}

func (t *tree) observe(s slot, a answer) (strikes int, over bool) {
	t.waiting = false
	empty := a.outcome() == protocols.Empty
	switch {
	case empty && t.depth < 0: // one SUCCESS more than is needed has found no straggler
		return 0, true
	case empty || a.good():
		t.command, t.depth = command{code: success}, max(t.depth, 0)-1
	case a.garbled() && s.code != resend:
		t.command = command{code: resend}
	default:
		t.command, t.depth = command{code: fail}, max(t.depth, 0)+1
	}
	switch {
	case empty && s.code == fail: // many tags seldom all back off, but a lone one does every other time
		return heavyStrike, false
	case empty:
		return 0, false
	}
	return 1, false
}

// sweep arbitrates without waiting for answers. It sets every COUNT to 0 and sends a run of FAILs,
// each of which silences half the tags that are left. In about seven descents out of ten, one of
// the slots holds a single tag. Answers, when they come, only tune the length of the run.
type sweep struct {
	first      command  // opens the first descent
	reach      *float64 // the level at which collisions are expected to end
	confirming func() bool

	started bool
	level   int
	thinned bool // the descent that is being observed has got past its collisions
}

// maxReach allows for more tags than could ever be powered at once.
const maxReach = 14

// recount sets the COUNT of every selected tag to 0: under an empty mask no memory differs.
var recount = command{code: groupUnselectNE}

func (w *sweep) next() (slot, bool) {
	s := slot{command: command{code: fail}, level: w.level, last: float64(w.level) >= math.Round(*w.reach)+1}
	switch {
	case !w.started:
		s.command, w.started = w.first, true
	case w.level == 0:
		s.command = recount
	}
	if w.level++; s.last {
		w.level = 0
	}
	return s, true
}

func (w *sweep) observe(s slot, a answer) (strikes int, over bool) {
	const gain = 0.25
	outcome := a.outcome()
	w.thinned = w.thinned && s.level > 0
	switch {
	case w.thinned:
	case outcome != protocols.Collided:
		w.thinned = true
		*w.reach += gain * (float64(s.level) - *w.reach)
	case s.last:
		*w.reach = min(max(*w.reach, float64(s.level)+1), maxReach)
	}
	if s.level > 0 || w.confirming() {
		return 0, false
	}
	return heavyStrike, outcome == protocols.Empty && s.command == recount
}
