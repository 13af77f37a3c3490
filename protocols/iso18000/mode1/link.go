package mode1

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// link sends commands and hands back what answered them, in order. Each exchange has a fixed time
// on the air, so any number can be on their way through a slow radio at once:
//
//	command  quiet  the slowest tag's reply  [WAIT  resync]  preamble detect  the next command
type link struct {
	rate    float64
	tx      *transmitter
	rx      *receiver
	finder  *finder
	history history

	powered bool
	delay   int64 // of the radio's loop
	free    int64 // when the next burst may start
	flight  []exchange
	lag     float64 // how much later than Air says the last command was received
}

// exchange is a command whose answer has not been received yet.
type exchange struct {
	command
	start, end float64 // as Air has them
	due        int64   // when all of its reply has been received
	then       func(answer)
}

const (
	// maxLagSeconds is how far from where Air says a command may be received, if the radios have
	// clocks of their own.
	maxLagSeconds = 250e-6
	// quietSlackSeconds allows for a tag whose quiet is not quite that of 5.2.2.9.2.
	quietSlackSeconds = 50e-6
	// strideSeconds is the most that is received between two chances to transmit.
	strideSeconds = 1e-3
)

func newLink(bitRate, sampleRate float64) *link {
	return &link{
		rate: sampleRate, tx: newTransmitter(bitRate, sampleRate),
		rx: newReceiver(sampleRate, detectRate, bitRate, bitRate), finder: newFinder(sampleRate),
	}
}

func (l *link) samples(seconds float64) int64 { return int64(math.Ceil(seconds * l.rate)) }

// powerUp raises the carrier. To the tags this may be the end of a hop, so a resync follows.
func (l *link) powerUp(air protocols.Air) {
	if l.powered {
		return
	}
	at := air.Earliest()
	l.powered, l.delay = true, at-air.Now()
	l.history.Reset(air.Now())
	l.finder.restart(air.Now())
	air.Transmit(at, l.tx.keyer.RampUp(int(rampSeconds*l.rate)))
	l.resync(air, at+l.samples(rampSeconds+guard*settleSeconds))
}

func (l *link) resync(air protocols.Air, at int64) {
	burst := l.tx.resync()
	air.Transmit(at, burst)
	l.free = at + int64(len(burst)) + l.samples(guard*detectSeconds)
}

// powerDown lowers the carrier after the last exchange, and receives them all.
func (l *link) powerDown(air protocols.Air) error {
	if !l.powered {
		return nil
	}
	air.Transmit(max(l.free, air.Earliest()), l.tx.keyer.RampDown(int(rampSeconds*l.rate)))
	off := air.Earliest()
	l.powered = false
	if err := l.drain(air); err != nil {
		return err
	}
	_, err := air.Receive(off, off+1)
	return err
}

// busy is the time from a command's first falling edge to the end of the slowest reply.
func (l *link) busy(c code) float64 {
	kind := c.layout().response
	if kind == noResponse {
		return l.tx.length(c)
	}
	const slowest = 1 / (1 - clockTolerance)
	return l.tx.length(c) + (float64(quietChips+preambleChips+2*kind.bits())*slowest-quietLessChips)*l.tx.chip
}

// cost is the most time on the air that some commands take.
func (l *link) cost(codes ...code) (samples int64) {
	gap := int64(2*l.tx.lead()) + l.samples(guard*detectSeconds) + 2
	for _, c := range codes {
		if samples += int64(l.busy(c)) + gap; c.layout().writes {
			samples += l.samples(guard*waitSeconds) + int64(2*resyncBits*l.tx.chip) + gap
		}
	}
	return samples
}

// next is when a command that is sent now starts.
func (l *link) next(air protocols.Air) int64 { return max(l.free, air.Earliest()) }

// hungry tells whether the air would fall idle during the next advance, if nothing were sent.
func (l *link) hungry(air protocols.Air) bool {
	return l.free <= air.Now()+l.delay+l.samples(strideSeconds)
}

// send queues a command. If then is not nil, it is called with the answer from a later advance.
func (l *link) send(air protocols.Air, c command, then func(answer)) {
	at := l.next(air)
	air.Transmit(at, l.tx.modulate(c))
	start := float64(at) + l.tx.lead()
	over := int64(start + l.busy(c.code))
	if l.free = over + l.samples(guard*detectSeconds); c.code.layout().writes {
		l.resync(air, over+l.samples(guard*waitSeconds))
	}
	if then != nil {
		due := over + l.samples(maxLagSeconds+2*quietSlackSeconds)
		l.flight = append(l.flight, exchange{c, start, start + l.tx.length(c.code), due, then})
	}
}

// advance receives for up to a stride, and hands on the answer that is then complete, if any.
func (l *link) advance(air protocols.Air) error {
	to := air.Now() + l.samples(strideSeconds)
	if len(l.flight) == 0 {
		_, err := air.Receive(to-1, to)
		return err
	}
	x := l.flight[0]
	if from := int64(x.start) - l.samples(maxLagSeconds+detectSeconds); from > l.history.End() {
		l.history.Reset(from)
		l.finder.restart(from)
	} else {
		l.history.Forget(min(from, l.finder.done))
	}
	to = min(to, x.due)
	from := l.history.End()
	iq, err := air.Receive(min(from, to-1), to)
	if err != nil {
		return err
	}
	if from < to {
		l.history.add(iq)
	}
	for l.finder.next(&l.history) {
	}
	if to == x.due {
		l.flight = slices.Delete(l.flight, 0, 1)
		x.then(l.answer(x))
	}
	return nil
}

// drain receives every answer that is on its way.
func (l *link) drain(air protocols.Air) error {
	for len(l.flight) > 0 {
		if err := l.advance(air); err != nil {
			return err
		}
	}
	return nil
}

// answer places the window by the command as it was received, or else by the last one that was.
func (l *link) answer(x exchange) answer {
	slack := quietSlackSeconds * l.rate
	for _, h := range l.finder.found {
		if lag := h.start - x.start; math.Abs(lag) < maxLagSeconds*l.rate {
			l.lag = lag
		}
	}
	l.finder.found = l.finder.found[:0]
	kind := x.code.layout().response
	if kind == noResponse {
		return answer{}
	}
	a := l.rx.receive(&l.history, l.rx.window(x.end+l.lag, l.tx.chip, slack), kind)
	// Silence ends rounds and verifies group writes, so what was not received must not pass for it.
	a.busy = a.busy || l.lost(int64(x.end+l.lag), x.due)
	return a
}

// lost tells whether the radio lost samples between two times. They read as zero.
func (l *link) lost(from, to int64) bool {
	const leastSeconds = 200e-6
	run, least := int64(0), l.samples(leastSeconds)
	for _, v := range l.history.between(from, to) {
		if run++; v != 0 {
			run = 0
		} else if run == least {
			return true
		}
	}
	return false
}
