package mode1

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// Listener follows the exchange between another reader and its tags. It implements
// protocols.Listener.
//
//	samples ─▶ finder ─commands─▶ receiver ─▶ replies
//
// A reply is decoded once its window has closed: at the next command, or when even the slowest tag
// would have finished. The time outside all windows is searched too, for the replies to commands
// that were missed.
type Listener struct {
	hooks  protocols.Hooks
	frames bool // someone wants them
	rate   float64

	history history
	finder  *finder // nil if the sample rate cannot carry the signal
	rx      *receiver
	scout   *scout

	last     heardCommand
	expected response // to last, if that was understood
	waiting  bool     // for its window to close
	searched float64  // no reply is left to find that starts before this
}

const (
	leastListenRate = 150e3
	// slackSeconds is how far a reply may be from where 5.2.2.9.2 puts it, and still count as due.
	slackSeconds = 150e-6
	// Unprompted replies are sought in zones, each anchored where any reply from it is under way.
	zoneSeconds, anchorSeconds = 1.5e-3, 400e-6
	// lateSeconds is how long after a command an unprompted reply is still taken to answer it.
	lateSeconds = 3e-3
)

// NewListener returns a listener for samples at the given rate. Below 150e3 it hears nothing.
func NewListener(sampleRate float64, hooks protocols.Hooks) *Listener {
	l := &Listener{hooks: hooks.Filled(), frames: hooks.Frame != nil, rate: sampleRate}
	if sampleRate >= leastListenRate && sampleRate <= maxSampleRate {
		l.finder, l.rx = newFinder(sampleRate), newReceiver(sampleRate, detectRate, minBitRate, maxBitRate)
		l.scout = newScout(sampleRate)
	}
	return l
}

// Feed takes the samples that begin at time start.
func (l *Listener) Feed(start int64, iq []complex64) {
	if l.finder == nil {
		return
	}
	if start != l.history.End() {
		l.Flush()
		l.restart(start)
	}
	for block := range slices.Chunk(iq, l.finder.block) {
		l.history.add(block)
		if l.finder.next(&l.history) {
			l.catchUp(l.finder.settled(), false)
			l.history.Forget(int64(l.searched - 2*headSeconds*l.rate))
		}
	}
}

// Flush decodes what is left, as if the carrier ended here.
func (l *Listener) Flush() {
	if l.finder == nil {
		return
	}
	l.finder.finish(&l.history)
	l.catchUp(float64(l.history.End()), true)
	l.restart(l.history.End())
}

func (l *Listener) restart(at int64) {
	l.history.Reset(at)
	l.finder.restart(at)
	l.searched, l.waiting, l.expected, l.last = float64(at), false, noResponse, heardCommand{end: float64(at)}
}

// catchUp reports the commands that have been found, and the replies before a time.
func (l *Listener) catchUp(settled float64, final bool) {
	for _, h := range l.finder.found {
		l.findReplies(h.start-h.chip/2, true)
		l.hearCommand(h)
	}
	l.finder.found = l.finder.found[:0]
	l.findReplies(settled, final)
}

func (l *Listener) hearCommand(h heardCommand) {
	c, known := parseCommand(h.bits)
	check := crc16.Verify(h.bits)
	switch l.last, l.expected, l.searched = h, noResponse, h.end; {
	case h.cutShort:
		l.hooks.Reject(protocols.CutShort)
	case check == protocols.CRCBad:
		l.hooks.Reject(protocols.BadCRC)
	case !known:
		l.hooks.Reject(protocols.UnknownCommand)
	case c.code == initialize:
		l.hooks.Round(int64(h.start))
	default:
		l.expected = c.code.layout().response
	}
	l.waiting = l.expected != noResponse
	l.reportCommand(h, c, known, check)
}

// findReplies decodes the replies that must be over by limit. If that is final, all are.
func (l *Listener) findReplies(limit float64, final bool) {
	if l.waiting {
		w := l.rx.window(l.last.end, l.last.chip, slackSeconds*l.rate)
		if w.limit = limit; !final && limit < w.starts.to+l.rx.duration(l.expected)+l.rx.longest {
			return
		}
		l.closeWindow(w)
	}
	latest := limit - float64(preambleChips+2*byteResponse.bits())*l.rx.shortest // for the shortest reply to start
	for l.searched < latest {
		zone := span{l.searched, math.Min(l.searched+zoneSeconds*l.rate, latest)}
		end := zone.to + l.rx.duration(idResponse) + l.rx.longest
		if !final && limit < end {
			return
		}
		l.searched = zone.to
		l.searchZone(zone, min(end, limit))
	}
}

func (l *Listener) closeWindow(w window) {
	a := l.rx.receive(&l.history, w, l.expected)
	l.waiting, l.searched = false, w.starts.to
	if l.expected == idResponse {
		l.hooks.Slot(a.outcome())
	} else if a.reply == nil {
		l.hooks.Reject(protocols.NoReply)
	}
	if a.reply == nil {
		if a.begun { // a collision
			l.searched = w.starts.from + l.rx.duration(l.expected)
		}
		return
	}
	if l.searched = max(l.searched, a.end); l.expected != idResponse || a.outcome() == protocols.Single {
		l.hearReply(a.reply, l.expected)
	}
	l.expected = noResponse
}

// searchZone looks for a reply that starts in a zone and ends before a time.
func (l *Listener) searchZone(zone span, end float64) {
	rx := l.rx
	whole := span{max(zone.from-headSeconds*l.rate, l.last.end+l.last.chip), min(zone.to+(preambleChips+4)*rx.longest, end)}
	anchor := span{zone.to, zone.to + anchorSeconds*l.rate}
	if !l.scout.promising(&l.history, whole, anchor, zone) {
		return
	}
	whole.to = end
	rx.take(&l.history, whole, anchor)
	locks := rx.find(zone)
	var found *reply
	for _, kind := range [...]response{wordResponse, pageResponse, byteResponse} {
		if r := rx.decode(locks, kind); r != nil && (found == nil || r.sound) {
			if found = r; r.sound {
				break
			}
		}
	}
	// Other protocols use FM0 too, so with neither a command nor a CRC the preamble must be flawless.
	if found == nil || !found.sound && !found.exact {
		return
	}
	// With no command to say what they are, eight bytes count as a UID only if they begin like one.
	kind := noResponse
	switch {
	case l.expected.bits() == found.bits.Len() && found.start < l.last.end+lateSeconds*l.rate:
		kind = l.expected
	case found.sound && found.bits.Len() == idResponse.bits() && isISO(found.value()):
		kind = idResponse
	}
	l.searched, l.expected = max(l.searched, found.end), noResponse
	l.hearReply(found, kind)
}

func (l *Listener) hearReply(r *reply, kind response) {
	l.reportReply(r, kind)
	if !r.sound {
		l.hooks.Reject(answer{reply: r}.rejection())
	} else if kind == idResponse {
		l.hooks.Read(r.read())
	}
}
