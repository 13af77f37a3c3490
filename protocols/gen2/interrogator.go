package gen2

import "github.com/rfidd/rfidd/protocols"

// Interrogator runs inventory rounds. It implements protocols.Interrogator. One slot is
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
const leastMargin = 0.4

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
	return in, nil
}

// Run holds inventory rounds until the first slot that opens at or after until.
func (in *Interrogator) Run(air protocols.Air, until int64) error {
	if !in.powered {
		settled := in.rampUp(air)
		if err := in.rx.front.calibrate(air, settled-int64(quietSeconds*in.rate), settled, in.rx.chip); err != nil {
			return err
		}
		in.openSlot(air)
		if err := in.report(air); err != nil {
			return err
		}
	}
	for air.Now() < until {
		if in.settings.EarlyACK {
			in.playEarly(air)
		} else {
			in.play(air)
		}
		if in.rx.err != nil {
			return in.rx.err
		}
		if err := in.report(air); err != nil {
			return err
		}
	}
	return nil
}

// PowerDown ramps the carrier down.
func (in *Interrogator) PowerDown(air protocols.Air) error {
	if !in.powered {
		return nil
	}
	off := in.rampDown(air)
	in.rounds.interrupt()
	_, err := air.Receive(off, off+1)
	return err
}

// Overrun allows for the longest slot and the commands that open the next, at a loop delay of up
// to MaxLoopDelay. A longer one adds itself up to four times.
func (in *Interrogator) Overrun() int64 {
	const commands, commandBits = 6, 2 * (45 + 22 + 18) // Select, Query and ACK, and as much again
	return in.overrun(commands, commandBits, rn16Reply.bits, maxEPCBits+32) + int64(3*maxT2*2*in.rx.chip)*int64(1+flag(in.settings.EarlyACK))
}

// openSlot sends the command that opens the next slot.
func (in *Interrogator) openSlot(air protocols.Air) {
	o, session, next := in.rounds.next(), uint64(in.settings.Session), &in.slot
	switch next.newRound = o.newRound; o.kind {
	case query:
		if o.newRound && in.rounds.rearms() {
			in.sendSelect(air, selection{target: session, action: [...]uint64{actionAB, actionBA}[in.rounds.target]})
		}
		next.start, next.window = in.sendQuery(air, selAll, in.rounds.target, in.rounds.frame.q)
	case queryAdjust:
		next.start, next.window = in.send(air, queryAdjust, protocols.Bits{}, session, o.upDn)
	default:
		next.start, next.window = in.send(air, queryRep, protocols.Bits{}, session)
	}
}

// play listens to the open slot, reads the tag in it if it can, and opens the next.
func (in *Interrogator) play(air protocols.Air) {
	rn16 := in.rx.receive(in.slot.window, rn16Reply)
	if in.rx.err != nil {
		return
	}
	in.pending = slotReport{outcome: in.rx.classify(in.slot.window, rn16)}
	acknowledge := rn16 != nil && (!rn16.crowded || rn16.margin >= leastMargin)
	switch {
	case acknowledge:
		in.waitT2(rn16.end, rn16.period)
		start, w := in.send(air, ack, protocols.Bits{}, rn16.bits.Uint(0, 16))
		in.pending.turnaround = start - rn16.end
		in.conclude(air, w, in.rx.receive(w, epcReply))
	case in.pending.outcome == protocols.Collided || in.rx.deaf:
		in.awaitRN16(in.slot.window)
	}
	in.closeSlot(air, acknowledge, in.pending.epc != nil)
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

func (in *Interrogator) waitT2(end, period float64) {
	in.notBefore = end + guard*minT2*max(period, 2*in.rx.chip)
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
