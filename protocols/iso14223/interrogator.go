package iso14223

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// Interrogator drives the field and reads the tags in it. It implements protocols.Operator. A round is
//
//	activation cycles of ISO 11785 ─▶ inventory of FDX-ADV tags ─▶ inventory of HDX-ADV tags
//
// which is the alternation of 3.2; the inventories are left out unless there is cause for them.
// It moves in steps: one activation cycle, or one request with all its slots. No tag sets a
// deadline that follows from something it has sent, so each step is queued ahead of the loop delay,
// and the field stays on while its outcome is awaited. Any delay will do.
type Interrogator struct {
	settings Settings
	hooks    protocols.Hooks
	air      protocols.Air // during a call
	err      error         // of the air, during a call

	lane     *lane
	received int64 // the lane has had the samples before this
	delay    float64
	tx       *transmitter
	fdx      fdxReceiver
	hdx      *hdxReceiver
	fdxReply fdxReplies
	hdxReply hdxReplies
	silence  silence

	powered   bool
	since     float64   // when the field came on, or went off
	mode      *downLink // whose tags are in the advanced mode; nil for ISO 11785
	notBefore float64   // of the next pulse to FDX-ADV tags

	cycles    int    // activation cycles in all
	cycle     sensed // in the last of them, or in the one that is running
	cyclesDue int    // still to come in this round
	cause     bool   // for this round to have inventories
	census    *census
	retreat   bool // the last inventory was jammed
	directory map[string]entry
}

var (
	_ protocols.Operator = (*Interrogator)(nil)
	_ protocols.Listener = (*Listener)(nil)
)

// A round has so many activation cycles, or many more while something jams the inventories.
const cyclesInRound, cyclesInRetreat = 2, 20

// NewInterrogator returns an interrogator for a radio with the given sample rate, which is tuned to
// CarrierHz. Its error is a *protocols.SettingError.
func NewInterrogator(s Settings, sampleRate float64, hooks protocols.Hooks) (*Interrogator, error) {
	if err := setting.Check(s, sampleRate); err != nil {
		return nil, err
	}
	l := newLane(sampleRate, widestHz)
	in := &Interrogator{
		settings: s, hooks: hooks.Filled(), lane: l, received: -1, tx: newTransmitter(l),
		fdxReply: fdxReplies{lane: l}, hdxReply: hdxReplies{lane: l},
		since: math.Inf(-1), directory: map[string]entry{},
	}
	in.fdx, in.hdx = fdxReceiver{lane: l, report: in.takeTelegram}, newHDXReceiver(l, in.takeTelegram)
	return in, nil
}

// Run takes steps until the first that ends at or after until.
func (in *Interrogator) Run(air protocols.Air, until int64) error {
	in.attach(air)
	for in.err == nil && (!in.powered || air.Now() < until) {
		in.step()
	}
	return in.err
}

// PowerDown switches the field off. Run leaves it off until every tag has reset.
func (in *Interrogator) PowerDown(air protocols.Air) error {
	if !in.powered {
		return nil
	}
	in.attach(air)
	in.since, in.powered = in.tx.off(air, in.since+ticks(leastRecharge)), false
	in.leaveMode()
	in.hear(in.since + rampTicks)
	return in.err
}

// Overrun allows for the longest step, which is an inventory of HDX-ADV tags with every slot in use,
// and for the loop delay that was last seen, since both a step and PowerDown wait for it.
func (in *Interrogator) Overrun() int64 {
	const requestTicks = 130 * 54 * tc
	recharge := ticks(leastRecharge)
	step := recharge + resetPause + longestActivation + fullPause
	if s := in.settings; s.Advanced != AdvancedOff {
		_, fdxSlot := fdxReplyWindow(&request{command: inventory, flags: flagCRCT})
		slot := max(fdxSlot+fdxRest, fullPause+ticks(s.Recharge)+hdxEOF) + promptDelay
		step += requestTicks + float64(s.Slots)*slot
	}
	return int64((step + recharge + in.delay + ms) * in.lane.ratio)
}

// attach begins a call. If the air has been used by another since the last, the lane starts afresh.
func (in *Interrogator) attach(air protocols.Air) {
	in.air, in.err = air, nil
	if now := air.Now(); now != in.received {
		in.received = now
		in.lane.restart(now)
	}
	in.delay = float64(air.Earliest()-air.Now()) / in.lane.ratio
}

func (in *Interrogator) now() float64 { return in.lane.toTick(float64(in.received)) }

// hear waits until the lane has the ticks up to a time.
func (in *Interrogator) hear(until float64) {
	const block = 1 << 14
	for in.err == nil && float64(in.lane.tape.End()) < until {
		to := in.received + int64(min((until-float64(in.lane.tape.End()))*in.lane.ratio+1, block))
		var iq []complex64
		if iq, in.err = in.air.Receive(in.received, to); in.err == nil {
			in.lane.feed(iq)
			in.received = to
		}
	}
}

// forget lets go of the ticks that no receiver can want any more.
func (in *Interrogator) forget() { in.lane.tape.Forget(in.lane.tape.End() - hdxAfter) }

func (in *Interrogator) step() {
	if in.census != nil {
		in.advanceCensus()
		return
	}
	if in.cyclesDue == 0 {
		in.hooks.Round(in.air.Now())
		in.cyclesDue, in.cause = cyclesInRound, in.settings.Advanced == AdvancedAlways
		if in.retreat {
			in.cyclesDue, in.retreat = cyclesInRetreat, false
		}
	}
	in.activate()
	if in.cyclesDue--; in.cyclesDue == 0 && in.cause && in.settings.Advanced != AdvancedOff {
		in.census = newCensus(fdxLink)
	}
}

// reset has the field off for long enough that every tag starts anew, and then on.
func (in *Interrogator) reset() {
	if in.powered {
		in.since = in.tx.off(in.air, max(in.since+ticks(leastRecharge), in.notBefore))
	}
	in.since, in.powered = in.tx.on(in.air, in.since+resetPause), true
	in.leaveMode()
}

// leaveMode notes that tags have forgotten that they were told to stay quiet.
func (in *Interrogator) leaveMode() {
	if in.census != nil && in.mode == in.census.link {
		in.census.interrupted = true
	}
	in.mode = nil
}
