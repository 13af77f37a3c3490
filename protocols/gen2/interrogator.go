package gen2

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
)

// Interrogator runs inventory rounds. It implements protocols.Interrogator. One slot is
// (figure 6.16):
//
//	Query, QueryRep  ─T1─  RN16  ─T2─  ACK  ─T1─  PC, EPC, CRC  ─T2─  the next slot
//	or QueryAdjust                                                    or NAK ─T4─ the next slot
//
// Reports wait until the next slot's command is on the air, when no tag is waiting for us.
type Interrogator struct {
	settings Settings
	hooks    protocols.Hooks
	rate     float64
	dr       DivideRatio
	tx       *transmitter
	rx       *receiver
	rounds   rounds
	bits     protocols.Bits

	powered   bool
	notBefore float64 // the earliest time for the next falling edge, or for powering up
	slot      window  // the slot that is open
	pending   slotReport
}

// slotReport is what a slot has to tell.
type slotReport struct {
	outcome    protocols.Outcome // "" if there is nothing to report
	epc        *reply
	rejection  protocols.Rejection
	turnaround float64 // in samples; 0 if no ACK was sent
}

// The limits of table 6.13.
const (
	minT2, maxT2 = 3, 20 // in link periods
	minT4        = 2     // in RTcal
	// guard keeps clear of those minimums, for a tag whose clock or edges differ from ours.
	guard = 1.1
)

// leastMargin is how certain every bit of an RN16 in a collided slot must be for an ACK to be
// worth its time. 6.3.2.8 allows one to be acknowledged.
const leastMargin = 0.4

// NewInterrogator returns an interrogator for a radio with the given sample rate. Its error is a
// *protocols.SettingError.
func NewInterrogator(s Settings, sampleRate float64, hooks protocols.Hooks) (*Interrogator, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	if err := s.ValidateRate(sampleRate); err != nil {
		return nil, err
	}
	dr, _ := s.divideRatio()
	in := &Interrogator{
		settings: s, hooks: hooks.Filled(), rate: sampleRate, dr: dr,
		tx:     newTransmitter(s.Link, sampleRate),
		rx:     newReceiver(commandedLink(dr, s.BLFHz, s.Encoding, s.Pilot), newFrontEnd(sampleRate)),
		rounds: newRounds(s),
	}
	in.rx.reserve(in.tx.rtcal())
	in.bits.Append(0, 64) // room for an inventory's commands
	return in, nil
}

// Run holds inventory rounds until the first slot that opens at or after until.
func (in *Interrogator) Run(air protocols.Air, until int64) error {
	if !in.powered {
		if err := in.powerUp(air); err != nil {
			return err
		}
		if err := in.openSlot(air); err != nil {
			return err
		}
	}
	for air.Now() < until {
		if err := in.playSlot(air); err != nil {
			return err
		}
		if err := in.openSlot(air); err != nil {
			return err
		}
	}
	return nil
}

// powerUp raises the carrier and lets it settle (6.3.1.2.6), and meanwhile measures it.
func (in *Interrogator) powerUp(air protocols.Air) error {
	at := max(air.Earliest(), int64(in.notBefore))
	air.Transmit(at, in.tx.keyer.RampUp(in.tx.ramp))
	in.powered = true
	settled := at + int64(in.tx.ramp) + int64(math.Ceil(settleSeconds*in.rate))
	in.notBefore = float64(settled) + in.tx.lead()
	return in.rx.front.calibrate(air, settled-int64(quietSeconds*in.rate), settled, in.rx.chip)
}

// PowerDown ramps the carrier down (6.3.1.2.7). Run leaves it off for the 1 ms that must follow.
func (in *Interrogator) PowerDown(air protocols.Air) error {
	if !in.powered {
		return nil
	}
	at := max(air.Earliest(), int64(in.notBefore))
	air.Transmit(at, in.tx.keyer.RampDown(in.tx.ramp))
	off := at + int64(in.tx.ramp)
	in.powered, in.notBefore = false, float64(off)+guard*leastPoweredOffSeconds*in.rate
	in.rounds.interrupt()
	_, err := air.Receive(off, off+1)
	return err
}

// Overrun allows for powering up, and for the longest slot and the commands that open the next.
func (in *Interrogator) Overrun() int64 {
	const commands, commandBits = 6, 2 * (45 + 22 + 18) // Select, Query and ACK, and as much again
	_, _, t1 := in.rx.returnLink.t1(in.settings.rtcalSeconds())
	replies := 3*t1 + in.rx.longest(rn16Reply.bits) + in.rx.longest(maxEPCBits+32)
	power := 2*rampSeconds + settleSeconds + guard*leastPoweredOffSeconds
	return int64((replies+power)*in.rate + commands*(in.tx.delimiterWidth+4*in.tx.rtcal()+in.tx.trcal) + commandBits*in.tx.pie.One)
}

// openSlot sends the command that opens a slot, and then reports the slot before it.
func (in *Interrogator) openSlot(air protocols.Air) error {
	o, s := in.rounds.next(), in.settings
	session := uint64(s.Session)
	var start float64
	switch o.kind {
	case query:
		if o.newRound && in.rounds.rearms() {
			const epcBank = 1 // an empty mask matches every tag; action 000 sets A and 100 sets B
			in.send(air, selectTags, session, in.rounds.target<<2, epcBank, 0, 0, 0)
		}
		const all = 0
		start, in.slot = in.send(air, query,
			uint64(in.dr), uint64(s.Encoding), flag(s.Pilot), all, session, in.rounds.target, uint64(in.rounds.frame.q))
	case queryAdjust:
		_, in.slot = in.send(air, queryAdjust, session, o.upDn)
	default:
		_, in.slot = in.send(air, queryRep, session)
	}
	_, err := air.Receive(int64(in.slot.after), int64(in.slot.after)+1)
	in.report()
	if o.newRound {
		in.hooks.Round(int64(start))
	}
	return err
}

// playSlot listens to the open slot, and reads the tag in it if it can.
func (in *Interrogator) playSlot(air protocols.Air) error {
	rn16 := in.rx.receive(in.slot, rn16Reply)
	if in.rx.err != nil {
		return in.rx.err
	}
	in.pending = slotReport{outcome: in.rx.classify(in.slot, rn16)}
	acknowledge := rn16 != nil && (!rn16.crowded || rn16.margin >= leastMargin)
	switch {
	case acknowledge:
		in.acknowledge(air, rn16)
	case in.pending.outcome == protocols.Collided || in.rx.deaf:
		// A tag that is still talking would miss the next command.
		_, _, latest := in.rx.t1(in.slot)
		in.notBefore = latest + in.rx.longest(rn16Reply.bits)*in.rate
	}
	outcome := in.pending.outcome
	if outcome == protocols.Empty && in.rx.deaf {
		outcome = protocols.Single // the round must not end on a slot that went unheard
	}
	in.rounds.observe(outcome, acknowledge, in.pending.epc != nil)
	return in.rx.err
}

// acknowledge asks the tag for its EPC. If that does not arrive whole, a NAK keeps the tag from
// counting itself as read.
func (in *Interrogator) acknowledge(air protocols.Air, rn16 *reply) {
	in.waitT2(rn16.end, rn16.period)
	start, w := in.send(air, ack, rn16.bits.Uint(0, 16))
	in.pending.turnaround = start - rn16.end

	epc := in.rx.receive(w, epcReply)
	if epc != nil && epc.sound() {
		in.pending.epc = epc
		in.waitT2(epc.end, epc.period)
		return
	}
	in.pending.rejection = protocols.NoReply
	_, from, _ := in.rx.t1(w)
	if epc != nil {
		in.pending.rejection, from = protocols.BadCRC, epc.end
	}
	in.waitT2(in.awaitSilence(w, from), 2*in.rx.chip)
	in.send(air, nak)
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

// send transmits a command as soon as it may. It returns the time of its first falling edge, and
// the window for its reply.
func (in *Interrogator) send(air protocols.Air, kind *commandKind, values ...uint64) (float64, window) {
	kind.encode(&in.bits, protocols.Bits{}, values...)
	burst, end := in.tx.modulate(kind, in.bits)
	at := max(air.Earliest(), int64(math.Ceil(in.notBefore-in.tx.lead())))
	air.Transmit(at, burst)
	end += float64(at)
	in.notBefore = end + guard*minT4*in.tx.rtcal()
	return float64(at) + in.tx.lead(), window{source: air, after: end, rtcal: in.tx.rtcal(), limit: math.MaxInt64}
}

func (in *Interrogator) report() {
	p := in.pending
	in.pending = slotReport{}
	if p.outcome == "" {
		return
	}
	in.hooks.Slot(p.outcome)
	if p.turnaround > 0 {
		in.hooks.Turnaround(p.turnaround/in.rate, p.turnaround > maxT2*2*in.rx.chip)
	}
	if p.rejection != "" {
		in.hooks.Reject(p.rejection)
	}
	if p.epc != nil {
		in.hooks.Read(p.epc.read())
	}
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}
