package gen2

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
)

// talker is the transmitting half of an engine: it powers the field, and sends commands as soon
// as the standard lets it.
type talker struct {
	settings Settings
	hooks    protocols.Hooks
	rate     float64
	dr       DivideRatio
	link     returnLink
	tx       *transmitter
	bits     protocols.Bits

	powered   bool
	delay     int64   // of the loop, as it was at power-up
	notBefore float64 // the earliest time for the next falling edge, or for powering up
}

// The limits of table 6.13.
const (
	minT2, maxT2 = 3, 20 // in link periods
	minT4        = 2     // in RTcal
	// guard keeps clear of those minimums, for a tag whose clock or edges differ from ours.
	guard = 1.1
)

// The values of a Select's fields (tables 6.19 and 6.20), and of a Query's Sel (table 6.21).
const (
	targetSL = 0b100
	// An action is named for what becomes of a matching tag's flag, and then of any other's. For
	// SL, A stands for asserted.
	actionAB, actionKeepB, actionNegateKeep, actionBA, actionBKeep, actionKeepA = 0b000, 0b010, 0b011, 0b100, 0b101, 0b110

	selAll, selSL = 0b00, 0b11
)

func newTalker(s Settings, sampleRate float64, hooks protocols.Hooks) (talker, error) {
	if err := s.Validate(); err != nil {
		return talker{}, err
	}
	if err := s.ValidateRate(sampleRate); err != nil {
		return talker{}, err
	}
	dr, _ := s.divideRatio()
	t := talker{
		settings: s, hooks: hooks.Filled(), rate: sampleRate, dr: dr,
		link: commandedLink(dr, s.BLFHz, s.Encoding, s.Pilot), tx: newTransmitter(s.Link, sampleRate),
	}
	for range 6 { // room for an inventory's commands
		t.bits.Append(0, 64)
	}
	return t, nil
}

// rampUp raises the carrier, and returns when it will have settled (6.3.1.2.6).
func (t *talker) rampUp(air protocols.Air) (settled int64) {
	t.powered, t.delay = true, air.Earliest()-air.Now()
	at := max(air.Earliest(), int64(t.notBefore))
	air.Transmit(at, t.tx.keyer.RampUp(t.tx.ramp))
	settled = at + int64(t.tx.ramp) + int64(math.Ceil(settleSeconds*t.rate))
	t.notBefore = float64(settled) + t.tx.lead()
	return settled
}

// rampDown lowers the carrier (6.3.1.2.7), and returns when it will be off. rampUp leaves it off
// for the 1 ms that must follow.
func (t *talker) rampDown(air protocols.Air) (off int64) {
	at := max(air.Earliest(), int64(t.notBefore))
	air.Transmit(at, t.tx.keyer.RampDown(t.tx.ramp))
	off = at + int64(t.tx.ramp)
	t.powered, t.notBefore = false, float64(off)+guard*leastPoweredOffSeconds*t.rate
	return off
}

// overrun is the most samples that powering up and down can take, with so many commands of so
// many bits in all between them, and replies of some lengths.
func (t *talker) overrun(commands, bits int, replies ...int) int64 {
	seconds := 2*rampSeconds + settleSeconds + guard*leastPoweredOffSeconds
	_, _, t1 := t.link.t1(t.settings.rtcalSeconds())
	for _, length := range replies {
		seconds += 2*t1 + t.link.longest(length)
	}
	return int64(seconds*t.rate + float64(commands)*(t.tx.delimiterWidth+4*t.tx.rtcal()+t.tx.trcal) + float64(bits)*t.tx.pie.One)
}

// nextBurst is when the samples of the next command can begin.
func (t *talker) nextBurst(air protocols.Air) int64 {
	return max(air.Earliest(), int64(math.Ceil(t.notBefore-t.tx.lead())))
}

// send transmits a command as soon as it may. It returns the time of its first falling edge, and
// the window for its reply.
func (t *talker) send(air protocols.Air, kind *commandKind, payload protocols.Bits, values ...uint64) (float64, window) {
	kind.encode(&t.bits, payload, values...)
	burst, at := t.tx.modulate(kind, t.bits), t.nextBurst(air)
	air.Transmit(at, burst)
	return t.sent(air, at)
}

// sent notes that the transmitter's burst goes out from a time.
func (t *talker) sent(air protocols.Air, at int64) (float64, window) {
	end := float64(at) + t.tx.end
	t.notBefore = end + guard*minT4*t.tx.rtcal()
	return float64(at) + t.tx.lead(), window{source: air, after: end, rtcal: t.tx.rtcal(), limit: math.MaxInt64}
}

func (t *talker) sendQuery(air protocols.Air, session Flag, sel, target uint64, q int) (float64, window) {
	s := &t.settings
	return t.send(air, query, protocols.Bits{}, uint64(t.dr), uint64(s.Encoding), flag(s.Pilot), sel, uint64(session), target, uint64(q))
}

// selection is a Select on the EPC bank. An empty mask matches every tag.
type selection struct {
	target, action, pointer uint64
	mask                    protocols.Bits
}

func (s selection) filter() Filter {
	return Filter{Bank: EPCBank, Pointer: int(s.pointer), Mask: s.mask, Target: Flag(s.target), Action: uint8(s.action)}
}

func (t *talker) sendSelect(air protocols.Air, s selection) {
	t.sendFilter(air, s.filter())
}

func (t *talker) sendFilter(air protocols.Air, f Filter) {
	t.send(air, selectTags, f.Mask, uint64(f.Target), uint64(f.Action), uint64(f.Bank), uint64(f.Pointer), uint64(f.Mask.Len()), flag(f.Truncate))
}

// waitT2 keeps the next command back after a reply that ends at a time, from a tag with that period.
func (t *talker) waitT2(end, period float64) {
	t.notBefore = end + guard*minT2*max(period, t.rate/t.link.blfHz)
}

// awaitRN16 keeps the next command back until the slowest tag has sent its RN16, since a tag that
// is still talking would miss it.
func (t *talker) awaitRN16(w window) {
	_, _, latest := t.link.t1(w.rtcal / t.rate)
	t.notBefore = w.after + (latest+t.link.longest(rn16Reply.bits))*t.rate
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}
