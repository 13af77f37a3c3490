package mode2

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// This file shares the subframes out. Subframe i begins at tick i × subframe, and belongs to seat
// i modulo the number in a frame. A read/write tag comes to a seat in three steps:
//
//	invite  on its S-CH: choose the first command's subframe, and queue the SID-CH that names it
//	admit   on its TagID: give it the seat, or cancel the notification (5.3.4.2.1)
//	serve   in each frame: send its next command
//
// The SID-CH does not depend on the TagID, so it need not wait for it. That is what lets a radio
// with a loop delay of many slots answer one slot after the TagID.

type frame struct {
	seats      []seat
	next       int64 // the first subframe that is not planned yet
	invitation invitation
	pending    []pendingAnswer // in order of time
}

// seat is a subframe of every frame, and the tag that has it or had it last.
type seat struct {
	taken      bool
	begun      bool // its first command has been sent
	id         tagID
	first      int64 // the subframe of the tag's first command
	served     int64 // and of its latest
	last       commandCode
	unanswered int // commands in a row
}

type invitation struct {
	open  bool    // its tag is not admitted yet
	sid   float64 // when the SID-CH begins
	first int64
	// until is the end of the first command's subframe. No other notification is answered before
	// then (table 83).
	until float64
}

type pendingAnswer struct {
	exchange
	seat *seat
	job  *transfer // nil if it serves none
}

const (
	// planLead is how far into a subframe the first thing happens that must be planned: the ramp
	// before a spectrum check, or the rise of the carrier before TS3.
	planLead = commandSlot*slot - rampTicks
	// maxYields is how many frames in a row communication gives way to notifications (table 84).
	// Then a command is sent even so, as in a busy field the tag would soon fall asleep.
	maxYields = tagRetries / 3
	// maxUnanswered is more than a tag's retries, since what is lost may be only its answers.
	maxUnanswered = 2 * tagRetries
)

func newFrame(subframes int) frame {
	return frame{seats: make([]seat, subframes), pending: make([]pendingAnswer, 0, 8)}
}

func (f *frame) seatOf(index int64) *seat { return &f.seats[index%int64(len(f.seats))] }

func (f *frame) seated(id tagID) bool {
	return slices.ContainsFunc(f.seats, func(s seat) bool { return s.taken && s.id == id })
}

// framesSince counts the frames from one of a seat's subframes to another.
func (f *frame) framesSince(from, to int64) int { return int((to - from) / int64(len(f.seats))) }

func subframeStart(index int64) float64 { return float64(index) * subframe }

// invite answers a read/write tag's S-CH, unless no subframe is free or another tag comes first.
func (in *Interrogator) invite(n *notice) {
	f, sid := &in.frame, n.end+sidSlot*slot
	if sid-guard < f.invitation.until {
		return
	}
	// The TagID must be in before the first command is planned.
	earliest := sid + slot + max(in.ticks(in.delay+in.step), slot)
	first := max(int64(math.Ceil((earliest-planLead)/subframe)), f.next)
	for last := first + int64(len(f.seats)); f.seatOf(first).taken; {
		if first++; first == last {
			return
		}
	}
	var b *burst
	if sid-guard >= in.tx.now() && in.tx.makeWay(sid-guard, sid+slot+guard) {
		b = in.tx.open(sid)
	}
	if b != nil {
		counter := math.Round((subframeStart(first) + commandSlot*slot - sid) / counterUnit)
		b.bits = appendSID(b.bits, in.settings.InterrogatorID, int(counter))
		b.seal()
		f.invitation = invitation{open: true, sid: sid, first: first, until: subframeStart(first + 1)}
	}
	if late := in.tx.now() - (sid - guard); b != nil || late > 0 {
		in.hooks.Turnaround(((sidSlot-idSlot-2)*slot+max(late, 0))/tickRate, late > 0)
	}
}

// admit acts on a notification that has ended.
func (in *Interrogator) admit(n *notice, accepted bool) {
	f := &in.frame
	if accepted && in.job != nil && in.job.id == n.id() {
		in.job.notified(n.tagType)
	}
	if n.tagType != readWrite {
		return
	}
	for i := range f.seats {
		if s := &f.seats[i]; accepted && s.id == n.id() {
			s.taken = false // it has been asleep
		}
	}
	invited := &f.invitation
	if !invited.open || math.Abs(n.end+sidSlot*slot-invited.sid) > slip {
		return
	}
	invited.open = false
	s := f.seatOf(invited.first)
	// Commands name a tag by a part of its TagID, so the seat's last tag must be unlike it or asleep.
	twin := s.id != n.id() && s.id.prefix() == n.id().prefix() && s.served > 0 &&
		f.framesSince(s.served, invited.first) <= tagRetries+1
	// While an operation looks for its tag, the seats are kept free for it.
	wanted := in.job == nil || in.job.id == n.id()
	if accepted && wanted && !twin && invited.first >= f.next {
		*s = seat{taken: true, id: n.id(), first: invited.first, served: invited.first}
	} else if in.tx.withdraw(invited.sid) {
		invited.until = 0
	}
}

// plan settles what is sent in the subframes that begin before a tick.
func (in *Interrogator) plan(horizon float64) {
	f := &in.frame
	in.forgetJob()
	f.next = max(f.next, int64(math.Ceil((in.tx.now()-planLead)/subframe)))
	for ; subframeStart(f.next)+planLead < horizon; f.next++ {
		if in.quiet {
			in.hooks.Slot(protocols.Empty)
		}
		in.quiet = len(in.notices.open) == 0
		s, start := f.seatOf(f.next), subframeStart(f.next)
		missed := f.framesSince(s.served, f.next) - 1
		if missed > tagRetries || !s.begun && f.next > s.first { // the tag is asleep
			s.taken = false
		}
		notifying := in.notifyingUntil() > start+planLead
		sidDue := f.invitation.until > 0 && f.invitation.sid < start+subframe+slot && f.invitation.sid+slot+guard > start+planLead
		switch {
		case !s.taken:
			if !notifying && start >= f.invitation.until {
				in.planCheck(start)
			}
		case f.next < s.first:
		case f.next == s.first, !sidDue && (!notifying || missed >= maxYields):
			in.serve(s, start)
		}
	}
}

// serve sends a tag its next command: that of an operation, or else those that let it go.
func (in *Interrogator) serve(s *seat, start float64) {
	b := in.tx.open(start + commandSlot*slot - ts3Bits*fastBit)
	if b == nil {
		return
	}
	p := pendingAnswer{exchange: exchange{start: start}, seat: s}
	var data []byte
	switch {
	case in.job != nil && in.job.id == s.id:
		p.job = in.job
		p.command, data = in.job.next()
	case s.begun && (s.last == wait || s.last == longRead): // table 124 ends no other
		p.command, s.taken = endOfCommunication, false
	}
	b.bits = appendWrite(appendCommand(b.bits.put(ts3, ts3Bits), in.addressed(p.command, s)), data)
	b.seal()
	s.begun, s.served, s.last = true, in.frame.next, p.code
	if !p.ends() {
		in.frame.pending = append(in.frame.pending, p)
	}
}

func (in *Interrogator) addressed(c command, s *seat) command {
	c.subframes, c.prefix = len(in.frame.seats), s.id.prefix()
	return c
}

// collectAnswers takes in those that are whole.
func (in *Interrogator) collectAnswers() {
	f := &in.frame
	for len(f.pending) > 0 && f.pending[0].due() <= float64(in.front.signal.End()) {
		p := f.pending[0]
		f.pending = slices.Delete(f.pending, 0, 1)
		a := in.answers.receive(p.exchange)
		if a.heard || p.job != nil && p.job.initialising(p.start) {
			p.seat.unanswered = 0
		} else if p.seat.unanswered++; p.seat.unanswered > maxUnanswered {
			p.seat.taken = false
		}
		if p.job == nil {
			continue
		}
		rejection := p.job.take(p.exchange, a)
		if p.code == shortRead && p.job.finished() && p.seat.taken && subframeStart(p.seat.served) == p.start {
			in.endAtOnce(p.seat, p.start+eocSlot*slot)
		}
		if rejection != "" {
			in.hooks.Reject(rejection)
		}
	}
}

// endAtOnce sends EOC in slot 12, if the loop is quick enough for that.
func (in *Interrogator) endAtOnce(s *seat, at float64) {
	if invited := in.frame.invitation; invited.until > 0 && math.Abs(invited.sid-at) < slot+2*guard {
		return
	}
	if b := in.tx.open(at); b != nil {
		b.bits = appendCommand(b.bits, in.addressed(endOfCommunication, s))
		b.seal()
		s.taken = false
	}
}

// abandonAnswers gives up those that the carrier will not be there for.
func (in *Interrogator) abandonAnswers() {
	for _, p := range in.frame.pending {
		if p.job != nil {
			p.job.take(p.exchange, &answer{})
		}
	}
	in.frame.pending = in.frame.pending[:0]
}
