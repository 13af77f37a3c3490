package gen2

import "github.com/rfidd/rfidd/protocols"

// Interrogator runs inventory rounds. It implements protocols.Operator. One slot is
// (figure 6.16):
//
//	Query, QueryRep  ─T1─  RN16  ─T2─  ACK  ─T1─  PC, EPC, CRC  ─T2─  the next slot
//	or QueryAdjust                                                    or NAK ─T4─ the next slot
//
// Reports wait until the next slot's command is on the air, when no tag is waiting for us.
type Interrogator struct {
	talker
	rx       *receiver
	rounds   rounds
	maxDelay float64 // MaxLoopDelay in samples
	slot     slot    // the one that is open
	// pending is what the slot before it has to tell.
	pending slotReport

	epcShape replyShape // with the prefix that a filter has tags leave out
	filtered bool       // the tags have had the filters since they last lost power
	inRound  bool       // a slot is open

	dialogue dialogue
	call     *call           // that holds the slot open, if any
	calls    int             // since power-up
	excused  map[string]bool // tags that get no further call in this round
	pursuit  *pursuit
	stale    bool // a tag must lose power to mend its StoredCRC
}

type slot struct {
	window
	start    float64
	newRound bool
}

type slotReport struct {
	outcome    protocols.Outcome // "" if there is nothing to report
	epc        *reply
	rejection  protocols.Rejection
	turnaround float64 // in samples; 0 if no ACK was sent
	stalled    bool    // an early ACK ran out of bits
}

// leastMargin is how certain every bit of an RN16 in a collided slot must be for an ACK to be
// worth its time. 6.3.2.8 allows one to be acknowledged.
const leastMargin = 0.1

// NewInterrogator returns an interrogator for a radio with the given sample rate. Its error is a
// *protocols.SettingError.
func NewInterrogator(s Settings, sampleRate float64, hooks protocols.Hooks) (*Interrogator, error) {
	t, err := newTalker(s, sampleRate, hooks)
	if err != nil {
		return nil, err
	}
	in := &Interrogator{talker: t, rx: newReceiver(t.link, newFrontEnd(sampleRate)), rounds: newRounds(s)}
	in.maxDelay = s.MaxLoopDelay(sampleRate).Seconds() * sampleRate
	in.rx.reserve(in.tx.rtcal())
	piloted := t.link
	piloted.pilot = true
	in.dialogue = dialogue{talker: &in.talker, prompt: in.rx, delayed: newReceiver(piloted, in.rx.front)}
	in.epcShape, in.excused = s.epcShape(), map[string]bool{}
	return in, nil
}

// Run holds inventory rounds until the first slot that opens at or after until, or within a slot
// until the first move of its tag's steps that ends then.
func (in *Interrogator) Run(air protocols.Air, until int64) error {
	err := in.joinRound(air)
	for err == nil && air.Now() < until {
		switch {
		case in.call != nil:
			err = in.attend(air)
			continue
		case in.stale:
			err = in.joinRound(air)
			continue
		case in.settings.EarlyACK:
			in.playEarly(air)
		default:
			in.play(air)
		}
		if err = in.rx.err; err == nil && in.call == nil {
			err = in.report(air)
		}
	}
	return err
}

// joinRound sees that the field is powered and a slot is open.
func (in *Interrogator) joinRound(air protocols.Air) error {
	if in.call == nil && (in.stale || !in.powered) {
		if err := in.powerUp(air); err != nil {
			return err
		}
	}
	if in.inRound {
		return nil
	}
	in.inRound = true
	in.openSlot(air)
	return in.report(air)
}

// leaveRound abandons the open slot. A Query takes the round up again.
func (in *Interrogator) leaveRound() {
	if in.inRound {
		after := in.notBefore
		in.awaitRN16(in.slot.window)
		in.notBefore = max(in.notBefore, after)
	}
	in.inRound, in.filtered = false, false
	in.rounds.interrupt()
}

// powerUp gives the tags a fresh start, from a carrier that is off or on.
func (in *Interrogator) powerUp(air protocols.Air) error {
	if in.leaveRound(); in.powered {
		const flagSeconds = 2e-3 // that a tag may take to store one, 6.3.2.2
		in.notBefore += flagSeconds * in.rate
		in.rampDown(air)
	}
	in.stale, in.calls = false, 0
	settled := in.rampUp(air)
	return in.rx.front.calibrate(air, settled-int64(quietSeconds*in.rate), settled, in.rx.chip)
}

// PowerDown ramps the carrier down.
func (in *Interrogator) PowerDown(air protocols.Air) error {
	if !in.powered {
		return nil
	}
	if err := in.finishCall(air, air.Now()+in.grace()); err != nil {
		return err
	}
	off := in.rampDown(air)
	in.inRound = false
	in.leaveRound()
	_, err := air.Receive(off, off+1)
	return err
}

// Overrun allows for the longest slot and the commands that open the next, at a loop delay of up
// to MaxLoopDelay. A longer one adds itself up to four times.
func (in *Interrogator) Overrun() int64 {
	switch {
	case !in.settings.accesses():
		return in.slotOverrun(maxEPCBits + 32)
	case in.grace() > 0: // one move may end just after until, and another just after the grace
		return 2*in.OperateOverrun() + in.grace()
	}
	return in.OperateOverrun()
}

func (in *Interrogator) slotOverrun(replyBits int) int64 {
	const commands, commandBits = 6, 2 * (45 + 22 + 18) // Select, Query and ACK, and as much again
	filters, filterBits := in.settings.filterLength()
	return in.overrun(commands+filters, commandBits+filterBits, rn16Reply.bits, replyBits) + int64(3*maxT2*2*in.rx.chip)*int64(1+flag(in.settings.EarlyACK))
}

// openSlot sends the command that opens the next slot.
func (in *Interrogator) openSlot(air protocols.Air) {
	o, session, next := in.rounds.next(), uint64(in.settings.Session), &in.slot
	switch next.newRound = o.newRound; o.kind {
	case query:
		if o.newRound && in.rounds.rearms() {
			in.sendSelect(air, selection{target: session, action: [...]uint64{actionAB, actionBA}[in.rounds.target]})
		}
		if o.newRound {
			clear(in.excused)
		}
		in.sendFilters(air, o.newRound)
		next.start, next.window = in.sendQuery(air, Flag(session), uint64(in.settings.Sel), in.rounds.target, in.rounds.frame.q)
	case queryAdjust:
		next.start, next.window = in.send(air, queryAdjust, protocols.Bits{}, session, o.upDn)
	default:
		next.start, next.window = in.send(air, queryRep, protocols.Bits{}, session)
	}
}

// play reads the tag in the open slot if it can, and opens the next unless the tag has steps to take.
func (in *Interrogator) play(air protocols.Air) {
	switch rn16, acknowledged := in.singulate(air, in.slot.window, in.epcShape); {
	case in.rx.err != nil:
	case in.pending.epc != nil && in.settings.accesses():
		in.beginCall(air, rn16)
	default:
		in.closeSlot(air, acknowledged, in.pending.epc != nil)
	}
}

// singulate listens to a slot, acknowledges the tag in it if it can, and leaves what came in pending.
func (in *Interrogator) singulate(air protocols.Air, slot window, shape replyShape) (number uint64, acknowledged bool) {
	rn16 := in.rx.receive(slot, rn16Reply)
	if in.rx.err != nil {
		return 0, false
	}
	in.pending = slotReport{outcome: in.rx.classify(slot, rn16)}
	acknowledged = rn16 != nil && (!rn16.crowded || rn16.margin >= leastMargin)
	switch {
	case acknowledged:
		in.waitT2(rn16.end, rn16.period)
		number = rn16.bits.Uint(0, 16)
		start, w := in.send(air, ack, protocols.Bits{}, number)
		in.pending.turnaround = start - rn16.end
		in.conclude(air, w, in.rx.receive(w, shape))
	case in.pending.outcome == protocols.Collided || in.rx.deaf:
		in.awaitRN16(slot)
	}
	return number, acknowledged
}

// closeSlot counts the open slot, and opens the next.
func (in *Interrogator) closeSlot(air protocols.Air, acknowledged, read bool) {
	outcome := in.pending.outcome
	if outcome == protocols.Empty && in.rx.deaf {
		outcome = protocols.Single // the round must not end on a slot that went unheard
	}
	in.rounds.observe(outcome, acknowledged, read)
	in.openSlot(air)
}

// conclude takes what came in answer to an ACK. If that is no whole EPC, a NAK keeps the tag from
// counting itself as read.
func (in *Interrogator) conclude(air protocols.Air, w window, epc *reply) {
	if in.pending.take(epc) {
		in.waitT2(epc.end, epc.period)
		return
	}
	_, from, _ := in.rx.t1(w)
	if epc != nil {
		from = epc.end
	}
	in.waitT2(in.awaitSilence(w, from), 2*in.rx.chip)
	in.send(air, nak, protocols.Bits{})
}

// take notes the answer to an ACK, and reports whether it is sound.
func (p *slotReport) take(epc *reply) bool {
	switch {
	case epc == nil:
		p.rejection = protocols.NoReply
	case !epc.sound():
		p.rejection = protocols.BadCRC
	default:
		p.epc = epc
	}
	return p.epc != nil
}

// awaitSilence returns when a reply that could not be read is over, looking no sooner than from.
func (in *Interrogator) awaitSilence(w window, from float64) float64 {
	_, _, latest := in.rx.t1(w)
	limit := latest + in.rx.longest(maxEPCBits)*in.rate
	for step := float64(8*in.rx.chipsPerSymbol()) * in.rx.chip; from < limit; from += step {
		// Samples that were lost are far quieter than noise, and the tag may be talking through them.
		if busy, noise, _ := in.rx.busy(from, from+step); !busy && noise >= in.rx.front.noise/100 {
			return from + step
		}
	}
	return from
}

// report waits until the open slot's command is out, and then tells of the slot before it.
func (in *Interrogator) report(air protocols.Air) error {
	_, err := air.Receive(int64(in.slot.after), int64(in.slot.after)+1)
	p := in.pending
	if in.pending = (slotReport{}); p.outcome != "" {
		in.hooks.Slot(p.outcome)
	}
	if p.turnaround > 0 {
		in.hooks.Turnaround(p.turnaround/in.rate, p.stalled || p.turnaround > maxT2*2*in.rx.chip)
	}
	if p.rejection != "" {
		in.hooks.Reject(p.rejection)
	}
	if p.epc != nil {
		in.hooks.Read(p.epc.read())
	}
	if in.slot.newRound {
		in.hooks.Round(int64(in.slot.start))
	}
	return err
}
