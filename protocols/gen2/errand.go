package gen2

import (
	"cmp"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// errand takes steps on one tag, in moves of a few commands. The carrier may go off between any two
// moves, and the errand can go on once the tag has been singulated again.
type errand struct {
	steps    []Step
	results  []protocols.Result
	optional int // so many of the first steps may be refused without ending it
	at       int
	over     bool
	stale    bool // the tag's StoredCRC may be wrong until it has been without power (6.3.2.11.3)
	progress
	hold
}

// progress is the state of one step.
type progress struct {
	tries    int  // moves in a row that have gained nothing
	halved   int  // how often its commands' length has been
	silences int  // of a tag that answers other commands
	doubt    bool // the tag may have obeyed a command that is not yet counted
	exists   int  // words that a Read of all has found there, or −1 once the end is known to be near
}

// hold is the state of one singulation.
type hold struct {
	password uint32 // that the tag has accepted
	lost     bool
	suspect  string // the refusal that would explain how it was lost
}

const (
	maxMoves = 4 // in vain, before a tag counts as lost
	// blockWords is the most that one BlockWrite or BlockErase has. Many chips take fewer.
	blockWords = 8
)

func newErrand(steps []Step) *errand {
	e := &errand{over: len(steps) == 0}
	e.plan(0, steps)
	return e
}

// plan puts steps in the place of all from one on.
func (e *errand) plan(from int, steps []Step) {
	e.steps = append(e.steps[:from], steps...)
	e.results = append(e.results[:from], slices.Repeat([]protocols.Result{{Status: protocols.NotFound}}, len(steps))...)
}

// move takes the present step a little further, and leaves its result true as it stands.
func (e *errand) move(d *dialogue) {
	s, r := &e.steps[e.at], &e.results[e.at]
	switch err := s.Validate(); {
	case err != nil:
		e.end(protocols.Refused, err.Error())
	case s.Command == Kill:
		e.kill(d, s)
	case s.Password != 0 && s.Password != e.password:
		if e.pair(d, access, s.Password, 0) != nil {
			e.password = s.Password
		}
	case s.Command == Read:
		e.read(d, s, r)
	case s.Command == Write || s.Command == BlockWrite || s.Command == BlockErase:
		e.write(d, s, r)
	case s.Command == Custom:
		e.custom(d, s, r)
	default:
		e.lock(d, s, r)
	}
	if !e.over && r == &e.results[e.at] {
		r.Status = standing(e.doubt, r.Done)
	}
}

// standing is the status of work that has not ended.
func standing(doubt bool, done int) protocols.Status {
	switch {
	case doubt:
		return protocols.Unknown
	case done > 0:
		return protocols.Partial
	}
	return protocols.NotFound
}

// end concludes the present step.
func (e *errand) end(status protocols.Status, tagError string) {
	e.results[e.at].Status, e.results[e.at].TagError, e.progress = status, tagError, progress{}
	then := e.steps[e.at].Then
	if then != nil {
		e.plan(e.at+1, then(e.results[e.at]))
	}
	if e.over = e.at == len(e.steps)-1 || status != protocols.Done && e.at >= e.optional && then == nil; !e.over {
		e.at++
	}
}

// conclude ends the present step as a reply says.
func (e *errand) conclude(a *reply) {
	if refusal := a.refusal(); refusal != "" {
		e.end(protocols.Refused, refusal)
	} else {
		e.end(protocols.Done, "")
	}
}

func (e *errand) miss() {
	if e.tries++; e.tries >= maxMoves {
		e.lost, e.tries = true, 0
	}
}

// pair sends a password in two halves (figures 6.23 and 6.25), and returns the last reply. After a
// mishap there is no telling which half the tag expects, so it counts as lost.
func (e *errand) pair(d *dialogue, kind *commandKind, password uint32, recom uint8) (a *reply) {
	for half, word := range [...]uint64{uint64(password >> 16), uint64(password & 0xFFFF)} {
		cover, ok := d.number()
		switch {
		case !ok && half == 0:
			e.miss()
			return nil
		case !ok:
			e.lost = true
			return nil
		case kind == access:
			a = d.ask(handleReply, access, protocols.Bits{}, word^cover)
		case half == 0:
			a = d.ask(handleReply, kill, protocols.Bits{}, word^cover, 0)
		default:
			e.doubt, e.stale = true, e.stale || recom != 0
			a = d.ask(delayedReply, kill, protocols.Bits{}, word^cover, uint64(recom))
		}
		if a.refusal() != "" {
			break
		}
		if a != nil {
			continue
		}
		// A tag meets a wrong password with silence, and gives up its handle. One that lacks the
		// command keeps it.
		if e.lost = true; !d.garbled {
			if _, there := d.number(); there == (half == 0) {
				e.suspect = [...]string{Unsupported, WrongPassword}[half]
			}
		}
		break
	}
	return a
}

func (e *errand) kill(d *dialogue, s *Step) {
	if a := e.pair(d, kill, s.Password, s.Recommission); a != nil {
		e.conclude(a)
	}
}

// read asks for all that is left with a WordCount of 0. Only user memory can be too long for
// that, so there it first looks whether the bank goes on beyond one chunk.
func (e *errand) read(d *dialogue, s *Step, r *protocols.Result) {
	pointer, words := s.Pointer+r.Done, min(cmp.Or(s.Count, max(e.exists, r.Done))-r.Done, max(chunkWords>>e.halved, 1))
	if words == 0 && s.Bank == UserBank && e.exists >= 0 {
		switch a := d.read(s.Bank, pointer+chunkWords, 1); {
		case a == nil:
			e.miss()
		case a.refusal() != "":
			e.exists, e.tries = -1, 0
		default:
			e.exists, e.tries = r.Done+chunkWords, 0
		}
		return
	}
	switch a := d.read(s.Bank, pointer, words); {
	case a == nil:
		e.halved += int(flag(words > 2))
		e.miss()
	case a.refusal() != "":
		e.conclude(a)
	default:
		r.Data = append(r.Data, a.words()...)
		if r.Done, e.tries = len(r.Data)/2, 0; words == 0 || r.Done == s.Count {
			e.conclude(a)
		}
	}
}

// lock sends a command that only a secured tag answers. It does no harm to repeat one.
func (e *errand) lock(d *dialogue, s *Step, r *protocols.Result) {
	var a *reply
	switch s.Command {
	case Lock:
		payload, _ := s.Locks.payload()
		a = d.ask(delayedReply, lock, protocols.Bits{}, payload)
	case BlockPermalock:
		a = d.ask(delayedReply, blockPermalock, bitsOf(s.Data), 0, 1, uint64(UserBank), uint64(s.Pointer), uint64(s.length()))
	default:
		a = d.ask(dataReply(s.Count), blockPermalock, protocols.Bits{}, 0, 0, uint64(UserBank), uint64(s.Pointer), uint64(s.Count))
	}
	if a != nil {
		if s.Command != Lock && a.refusal() == "" {
			r.Data = a.words()
			r.Done = cmp.Or(len(r.Data)/2, s.length())
		}
		e.conclude(a)
		return
	}
	e.doubt = s.Command != ReadPermalocks
	garbled := d.garbled
	if _, there := d.number(); !there || garbled {
		e.silences = 0
		e.miss()
	} else if e.silences++; e.silences >= maxMoves && s.Password == 0 {
		e.end(protocols.Refused, PasswordNeeded)
	} else if e.silences >= maxMoves {
		e.end(protocols.Refused, Unsupported)
	}
}

func (e *errand) custom(d *dialogue, s *Step, r *protocols.Result) {
	a := d.ask(replyShape{kind: kindMakers, delayed: s.Delayed}, rawCommand, s.Bits)
	if a == nil {
		e.end(protocols.Unknown, "")
		return
	}
	r.Done = a.bits.Len() - 32
	r.Data = bytesOf(a.bits, 0, r.Done)
	e.conclude(a)
}
