package gen2

import (
	"math"
	"slices"
	"time"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// An early ACK lets a radio whose loop delay exceeds T2 meet it all the same. What is written now
// goes on the air one delay later, so the ACK's head is written before the reply has been heard,
// and each of its bits as soon as that bit of the RN16 has:
//
//	on the air   Query ─T1─ preamble, RN16 ───T2─── head of ACK, RN16 ─T1─ PC, EPC, CRC ─T2─ QueryRep
//	written                   head of ACK, bit, bit, …                             QueryRep
//
// The command after the EPC has the same deadline, or the tag does not count itself as read. It
// is written when the last bits are still to come, if all so far have been clear.

const (
	// safeT2, in link periods, is the latest that an answer is planned for. The standard counts T2
	// from the reply's last falling edge, which may be where its dummy bit starts.
	safeT2 = maxT2 - 1
	// followT2 is where the command after an EPC is aimed, whose end is only foreseen.
	followT2 = 14
	// clearMargin is the least soft value, where 1 is ideal, of an EPC that is trusted to end well.
	clearMargin = 0.15
)

// MaxLoopDelay is the longest loop delay with which an Interrogator still meets T2 for every tag
// that keeps to the standard. The settings must be valid.
func (s Settings) MaxLoopDelay(sampleRate float64) time.Duration {
	t, err := newTalker(s, sampleRate, protocols.Hooks{})
	if err != nil {
		return 0
	}
	period := sampleRate / s.BLFHz
	samples := safeT2*s.tagPeriod(1)*sampleRate - t.tx.lead()
	if s.EarlyACK {
		// Bit i is known in the middle of the symbol after it, and the first not before the search
		// is over. It is needed a data-0 after the one before, at the soonest.
		t.bits.Reset()
		t.bits.Append(ack.code, ack.codeBits)
		t.tx.modulate(ack, t.bits)
		needed := s.ackTime()*sampleRate - t.tx.lead() + float64(t.tx.settled())
		rx := newReceiver(t.link, newFrontEnd(sampleRate))
		_, _, latest := rx.t1(window{rtcal: t.tx.rtcal()})
		samples = min(needed-rx.headEnd(latest), needed+15*t.tx.pie.Zero-(s.rn16End(-1)*sampleRate-period/2))
	}
	// The receiver draws up to two decimated samples more than it needs.
	samples -= 2 * max(period/samplesPerPeriod, 1)
	return time.Duration(max(samples, 0) / sampleRate * float64(time.Second)).Truncate(time.Microsecond)
}

// tagPeriod is the link period in seconds of the fastest tag (+1) or the slowest (−1).
func (l Link) tagPeriod(haste float64) float64 {
	dr, _ := l.divideRatio()
	return 1 / (l.BLFHz * (1 + haste*dr.Tolerance(l.BLFHz)) * (1 + haste*Drift))
}

// rn16End is how many seconds after a command that tag's FM0 RN16 ends.
func (l Link) rn16End(haste float64) float64 {
	dr, _ := l.divideRatio()
	t1 := max(l.rtcalSeconds(), 10/l.BLFHz)*(1-haste*dr.Tolerance(l.BLFHz)) - haste*2e-6 // table 6.13
	return t1 + (12*float64(flag(l.Pilot))+6+16+1)*l.tagPeriod(haste)
}

// ackTime is how many seconds after a slot's command its early ACK starts: as late as the fastest
// tag allows.
func (l Link) ackTime() float64 { return l.rn16End(1) + safeT2*l.tagPeriod(1) }

// validateEarlyACK sees that this time suits the slowest tag too.
func (l Link) validateEarlyACK() error {
	switch {
	case l.Encoding != FM0:
		return setting.Errorf("encoding", "early-ack needs fm0, got %v", l.Encoding)
	case l.ackTime() < l.rn16End(-1)+minT2*l.tagPeriod(-1):
		return setting.Errorf("blf", "tags' clocks differ too much at this frequency for early-ack; use 40e3, which allows the longest delay too")
	}
	return nil
}

// playEarly is play for a slow radio.
func (in *Interrogator) playEarly(air protocols.Air) {
	w := in.slot.window
	// On too slow a radio the ACK starts late, which loses the faster tags. To stall within it,
	// with the carrier half down, would cut the power of all.
	in.notBefore = w.after + in.settings.ackTime()*in.rate + max(float64(in.delay)-in.maxDelay, 0)
	_, _, latest := in.rx.t1(w)
	// If the search for a reply would end too late, every slot gets its ACK.
	blind := in.rx.headEnd(latest)+in.rx.chip+float64(in.delay) > in.notBefore-in.tx.lead()
	if !blind {
		if in.rx.seek(w, hasty); len(in.rx.candidates) == 0 {
			in.pending = slotReport{outcome: in.rx.classify(w, nil)}
			in.awaitRN16(w)
			in.closeSlot(air, false, false)
			return
		}
	}
	start, next, stalled := in.streamACK(air, w, blind)
	rn16 := in.rx.resolve(rn16Reply)
	if in.pending = (slotReport{outcome: in.rx.classify(w, rn16), stalled: stalled}); in.rx.err != nil {
		return
	}
	if rn16 != nil {
		in.pending.turnaround = start - rn16.end
	} else if in.pending.outcome == protocols.Empty {
		in.closeSlot(air, false, false)
		return
	}

	in.rx.seek(next, thorough)
	if in.foreseeEnd(air) {
		in.closeSlot(air, true, true)
		in.pending.take(in.rx.resolve(epcReply))
		return
	}
	epc := in.rx.resolve(epcReply)
	if epc != nil || rn16 != nil && !rn16.crowded {
		in.conclude(air, next, epc)
	}
	in.closeSlot(air, rn16 != nil, in.pending.epc != nil)
}

// streamACK sends an ACK while the RN16 comes in, and fills it with zeros if none does. It also
// reports whether a bit came too late.
func (in *Interrogator) streamACK(air protocols.Air, w window, blind bool) (start float64, next window, stalled bool) {
	in.bits.Reset()
	in.bits.Append(ack.code, ack.codeBits)
	burst, at, sent := in.tx.modulate(ack, in.bits), in.nextBurst(air), 0
	for i := 0; i <= rn16Reply.bits; i++ {
		upTo := in.tx.settled()
		if i == rn16Reply.bits {
			upTo = len(burst)
		}
		if late := air.Earliest() - (at + int64(sent)); late > 0 {
			at, stalled = at+late, true
		}
		air.Transmit(at+int64(sent), burst[sent:upTo])
		if sent = upTo; i == 0 && blind {
			in.rx.seek(w, hasty)
		}
		if i < rn16Reply.bits {
			burst = in.tx.add(in.rx.peek(i + 1).Bit(i))
		}
	}
	start, next = in.sent(air, at)
	return start, next, stalled
}

// foreseeEnd follows an EPC until the next command is due to be written. If that is before its
// end, and it has been clear so far, it sets the time for that command and reports true.
func (in *Interrogator) foreseeEnd(air protocols.Air) bool {
	period := 2 * in.rx.chip
	unheard := int(math.Ceil((float64(in.delay)+in.tx.lead())/period)) - followT2
	if unheard <= 0 || len(in.rx.candidates) == 0 {
		return false
	}
	const lengthBits = 5
	length := epcReply.length(in.rx.peek(lengthBits))
	heard := max(length-unheard, lengthBits)
	in.rx.peek(heard)
	lock := &in.rx.peeking
	doubtful := func(value float32) bool { return math.Abs(float64(value)) < clearMargin }
	if slices.ContainsFunc(in.rx.soft, doubtful) || in.rx.clarity(lock.Fit()) < leastClarity {
		return false
	}
	end := lock.Time() + float64(2*(length-heard)+1)*lock.Chip()
	in.notBefore = end + followT2/2*period
	return float64(in.nextBurst(air))+in.tx.lead() < end+maxT2*period
}
