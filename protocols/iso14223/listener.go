package iso14223

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
)

// Listener reads animal tags from a recording, or beside another reader. It implements
// protocols.Listener. It is not told what kind of samples it has, so a scout opens up to three lanes:
//
//	about 0 Hz         IQ that is tuned to the field, or an envelope
//	about 134.2 kHz    real samples of the signal itself, or their alias
//	where it is found  IQ that is tuned to somewhere else
//
// Each has all the receivers. What they report waits in an agenda, which drops the duplicates and
// puts the rest in order.
type Listener struct {
	rate   float64
	agenda agenda
	scout  *scout
	posts  [lanes]*post // each is nil until it is first wanted

	start int64       // of chunk
	chunk []complex64 // the input is taken in chunks of its capacity, however it arrives
}

// post is one lane with its receivers.
type post struct {
	*lane
	fdx     fdxReceiver
	hdx     *hdxReceiver
	monitor *monitor

	running  bool
	centreHz float64
}

const (
	chunkSeconds = 4e-3
	longestChunk = 1 << 16
)

// NewListener returns a listener for samples at the given rate.
func NewListener(sampleRate float64, hooks protocols.Hooks) *Listener {
	l := &Listener{rate: sampleRate, agenda: agenda{hooks: hooks.Filled(), frames: hooks.Frame != nil, rate: sampleRate}}
	if sampleRate >= lowestRate && sampleRate <= highestRate {
		l.scout = newScout(sampleRate)
		l.chunk = make([]complex64, 0, int(min(chunkSeconds*sampleRate, longestChunk)))
	}
	return l
}

func (l *Listener) newPost(stopHz float64) *post {
	p := &post{lane: newLane(l.rate, stopHz)}
	report := func(t *telegram) { l.agenda.addTelegram(p.lane, t) }
	p.fdx = fdxReceiver{lane: p.lane, report: report}
	p.hdx, p.monitor = newHDXReceiver(p.lane, report), newMonitor(p.lane, &l.agenda)
	return p
}

// Feed takes the samples that begin at time start.
func (l *Listener) Feed(start int64, iq []complex64) {
	if l.scout == nil {
		return
	}
	if start != l.start+int64(len(l.chunk)) {
		l.Flush()
		l.start = start
	}
	for len(iq) > 0 {
		n := min(len(iq), cap(l.chunk)-len(l.chunk))
		if l.chunk, iq = append(l.chunk, iq[:n]...), iq[n:]; len(l.chunk) == cap(l.chunk) {
			l.takeChunk()
		}
	}
}

// Flush decodes what is left, as if the field ended here.
func (l *Listener) Flush() {
	if len(l.chunk) > 0 {
		l.takeChunk()
	}
	for _, p := range l.posts {
		p.finish()
	}
	l.agenda.release(math.Inf(1))
}

// takeChunk has the lanes that the scout wants take the chunk.
func (l *Listener) takeChunk() {
	l.scout.look(l.chunk)
	for i, w := range &l.scout.watches {
		p := l.posts[i]
		if p != nil && (!w.wanted || w.centreHz != p.centreHz) {
			p.finish()
		}
		if !w.wanted {
			continue
		}
		if p == nil {
			p = l.newPost(w.stopHz)
			l.posts[i] = p
		}
		if !p.running {
			p.restart(l.start, w.centreHz)
		}
		p.take(l.chunk)
	}
	l.start, l.chunk = l.start+int64(len(l.chunk)), l.chunk[:0]
	l.agenda.pass(float64(l.start))
}

func (p *post) restart(start int64, centreHz float64) {
	if centreHz != p.centreHz {
		p.tuner.Step, p.fdx.filter = 2*math.Pi*centreHz/(p.ratio*tickRate), stepFilter{}
	}
	p.running, p.centreHz = true, centreHz
	p.lane.restart(start)
	first := p.tape.Start()
	p.fdx.restart(first - fdxBit)
	p.hdx.restart(first)
	p.monitor.restart(first)
}

func (p *post) take(iq []complex64) {
	p.feed(iq)
	p.fdx.advance()
	p.hdx.advance()
	p.monitor.advance()
	p.tape.Forget(min(p.tape.End()-2*hdxAfter, p.monitor.oldestNeeded()))
}

func (p *post) finish() {
	if p == nil || !p.running {
		return
	}
	p.running = false
	p.drain()
	p.fdx.finish(p.tape.End())
	p.hdx.finish(p.tape.End())
	p.monitor.finish()
}
