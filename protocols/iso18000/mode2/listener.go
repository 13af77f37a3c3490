package mode2

import (
	"math"
	"math/bits"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/modem"
	"github.com/rfidd/rfidd/protocols"
)

// Listener follows another interrogator, or a recording. It implements protocols.Listener. It finds
// the reference carrier wherever that lies, and reads the notifications on it. If the samples also
// hold the communication carrier, above or below, it reads the commands and the answers to them.
type Listener struct {
	clock
	hooks  protocols.Hooks
	frames bool // Hooks.Frame is set

	// Samples are worked on in blocks of one size, so that those of Feed make no difference.
	block   []complex64
	started bool
	origin  int64 // from which samples are counted here, so that ticks keep their precision
	next    int64 // the sample after the last that was fed

	front   *frontEnd
	scanner *scanner
	notices *notices
	answers *answerReceiver
	sides   []*forwardLink

	pending []exchange
	latest  exchange // the last command in a slot 2
	reports []report
	rounds  rounds
}

// forwardLink receives the communication carrier on one side of the reference carrier.
type forwardLink struct {
	offsetHz float64
	running  bool
	tuner    *dsp.Tuner
	tape     dsp.Tape
	receiver *modem.GMSKReceiver
}

const (
	// leastListenerRate holds the first sidebands of a notification.
	leastListenerRate            = 480e3
	forwardPassHz, forwardStopHz = 300e3, 1e6
)

// NewListener returns a listener for samples at the given rate. At a rate that cannot hold a
// notification it reports nothing.
func NewListener(sampleRate float64, hooks protocols.Hooks) *Listener {
	l := &Listener{clock: newClock(sampleRate), hooks: hooks.Filled(), frames: hooks.Frame != nil}
	if !(sampleRate >= leastListenerRate && sampleRate <= maxSampleRate) {
		return l
	}
	l.front = newFrontEnd(sampleRate, 0, sampleRate)
	l.block = make([]complex64, 0, l.front.finder.Window())
	l.notices, l.rounds = newNotices(l), newRounds(DefaultSettings().RepeatTime)
	l.scanner = newScanner(l.front, l.notices)
	l.answers = newAnswerReceiver(l.front)
	if sampleRate > spacingHz {
		for _, offsetHz := range [...]float64{spacingHz, -spacingHz} {
			l.sides = append(l.sides, &forwardLink{
				offsetHz: offsetHz, tuner: dsp.NewTuner(sampleRate, tickRate, forwardPassHz, forwardStopHz),
				receiver: modem.NewGMSKReceiver(gaussianBT, forwardFormats()...),
			})
		}
	}
	return l
}

// Feed takes the samples that begin at start.
func (l *Listener) Feed(start int64, iq []complex64) {
	if l.front == nil || len(iq) == 0 {
		return
	}
	if !l.started || start-l.origin != l.next {
		if l.Flush(); uint64(start-l.origin) > 1<<44 {
			l.origin = start
		}
		l.started, l.next = true, start-l.origin
		l.front.reset(l.next)
		l.scanner.reset()
	}
	for size := cap(l.block); len(iq) > 0; {
		n := min(len(iq), size-len(l.block))
		l.next += int64(n)
		if n == size {
			l.work(iq[:n])
		} else if l.block = append(l.block, iq[:n]...); len(l.block) == size {
			l.work(l.block)
			l.block = l.block[:0]
		}
		iq = iq[n:]
	}
}

// Flush reports what is still pending.
func (l *Listener) Flush() {
	if !l.started {
		return
	}
	l.work(l.block)
	l.notices.flush()
	for _, side := range l.sides {
		l.stop(side)
	}
	for _, e := range l.pending {
		l.reportAnswer(e, l.answers.receive(e), protocols.CutShort)
	}
	l.release(math.Inf(1))
	l.started, l.block, l.pending, l.latest = false, l.block[:0], l.pending[:0], exchange{}
}

// work takes the samples that end at l.next.
func (l *Listener) work(iq []complex64) {
	if len(l.rounds.tags) > 0 && l.rounds.pass(l.ticks(int64(len(iq)))) {
		l.hooks.Round(l.origin + l.next - int64(len(iq)))
	}
	l.front.feed(iq)
	l.scanner.scan()
	for _, side := range l.sides {
		l.follow(side, iq)
	}
	now := float64(l.front.signal.End())
	l.pending = slices.DeleteFunc(l.pending, func(e exchange) bool {
		if e.due() <= now {
			l.reportAnswer(e, l.answers.receive(e), protocols.NoReply)
		}
		return e.due() <= now
	})
	l.release(now - holdBack)
}

func (l *Listener) follow(side *forwardLink, iq []complex64) {
	hz, rate := l.front.carrierHz()+side.offsetHz, l.samples(tickRate)
	if math.Abs(hz) > rate/2-forwardPassHz {
		l.stop(side)
		return
	}
	if !side.running {
		side.running = true
		side.tuner.Reset(&side.tape, l.next-int64(len(iq)))
	}
	side.tuner.Step = 2 * math.Pi * hz / rate
	side.tuner.Feed(&side.tape, iq)
	for b := side.receiver.Next(&side.tape); b != nil; b = side.receiver.Next(&side.tape) {
		if l.forwardSlot(b) {
			side.receiver.Skip()
		}
	}
}

func (l *Listener) stop(side *forwardLink) {
	if side.running = false; side.receiver.Reset() {
		l.hooks.Reject(protocols.CutShort)
	}
}

// forwardSlot reads a burst, and tells whether it is good. Noise resembles a sync word now and
// then, so a bad one is reported only if all of its lead is right as well.
func (l *Listener) forwardSlot(b *modem.GMSKBurst) bool {
	format := forwardFormats()[b.Format]
	wrong := func(want uint64, n int) int { return bits.OnesCount64((b.Lead ^ want) << (64 - n)) }
	const sidLead = 0x5555_5555_5555<<shortSyncBits | shortSync
	payload, start := bitString(b.Payload), b.At-float64(format.SyncBits*fastBit)
	evident := wrong(format.Sync, format.SyncBits) == 0
	switch {
	case b.Format == commandFormat:
		c, v := parseCommand(payload)
		if v == broken && !evident {
			return false
		}
		l.expect(c, v, start)
		l.reportCommand(c, v, start, payload)
		return v != broken
	case wrong(sidLead, 64) <= 2*maxSyncErrors:
		payload = payload[:sidBits]
		v := sidCode.mend(payload)
		l.reportSID(v, b.At-(sidLeadBits+shortSyncBits)*fastBit, payload)
		return v != broken
	}
	v := dataCode.mend(payload)
	if v != broken || evident && math.Abs(start-l.latest.start) < subframe {
		l.reportWrite(v, start, payload)
	}
	return v != broken
}

// expect notes the answer that a command calls for.
func (l *Listener) expect(c command, v verdict, start float64) {
	if v != broken && !c.ends() && c.name() != "" {
		l.latest = exchange{command: c, start: start - commandSlot*slot}
		l.pending = append(l.pending, l.latest)
	}
}
