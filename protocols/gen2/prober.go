package gen2

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// Prober takes an inventory without ever answering a tag, and so works at any loop delay. It
// implements protocols.Interrogator. A probe is some Selects and then a Query with Q = 0, to which
// a reply, collided or not, says that some tag matches. Probes go out back to back, without waiting
// for their answers. A Listener finds the Queries in what is received, so the transmitter's clock
// need not be the receiver's.
type Prober struct {
	talker
	tree     tree
	listener *Listener
	fed      int64 // the listener has had the samples before this

	task    *task // whose probes are being sent
	sending int   // the next of them
	awaited []awaitedQuery
}

type awaitedQuery struct {
	start, end float64 // as it is due, with its reply
	bits       uint64
	task       *task
	answer     int // its place among the task's
}

const (
	// slackSeconds is how far from its due time a Query may be found.
	slackSeconds = 1e-3
	// idleSeconds is how long the prober listens at a time when it has nothing to ask.
	idleSeconds = 0.5e-3
)

// NewProber returns a prober for a radio with the given sample rate. Of the settings it uses the
// link, the session and the filters. Its error is a *protocols.SettingError.
func NewProber(s Settings, sampleRate float64, hooks protocols.Hooks) (*Prober, error) {
	t, err := newTalker(s, sampleRate, hooks)
	if err == nil {
		err = s.ValidateProbe()
	}
	if err != nil {
		return nil, err
	}
	p := &Prober{talker: t, tree: tree{session: uint64(s.Session), read: t.hooks.Read}, listener: NewListener(sampleRate, protocols.Hooks{})}
	p.listener.slotHeard, p.tree.filters = p.hear, s.probeFilters()
	return p, nil
}

// Run probes until a time.
func (p *Prober) Run(air protocols.Air, until int64) error {
	if !p.powered {
		p.fed = air.Now()
		p.rampUp(air)
	}
	for air.Now() < until {
		if p.task == nil || p.sending == len(p.task.probes) {
			var newRound bool
			if p.task, newRound = p.tree.next(); newRound {
				p.hooks.Round(p.nextBurst(air))
			}
			p.sending = 0
		}
		var err error
		if p.task == nil {
			err = p.listen(air, air.Now()+int64(idleSeconds*p.rate))
		} else {
			p.sending++
			err = p.probe(air, p.task.probes[p.sending-1])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// probe sends each command only when it is due to be written, which keeps little queued.
func (p *Prober) probe(air protocols.Air, probe probe) error {
	for i := range len(probe.selects) + len(probe.queries) {
		if err := p.listen(air, p.nextBurst(air)-p.delay); err != nil {
			return err
		}
		if i < len(probe.selects) {
			p.sendFilter(air, probe.selects[i])
			continue
		}
		q := probe.queries[i-len(probe.selects)]
		start, w := p.sendQuery(air, Flag(p.settings.Session), q.sel, q.target, 0)
		p.awaitRN16(w)
		p.notBefore += guard * minT2 * p.rate / p.settings.BLFHz
		p.awaited = append(p.awaited, awaitedQuery{start, p.notBefore, p.bits.Uint(0, p.bits.Len()), p.task, q.answer})
	}
	return nil
}

// listen passes what is received up to a time on to the listener.
func (p *Prober) listen(air protocols.Air, to int64) error {
	for to = max(to, air.Now()); p.fed < to; {
		iq, err := air.Receive(p.fed, min(to, p.fed+feedBlock))
		if err != nil {
			return err
		}
		p.listener.Feed(p.fed, iq)
		p.fed += int64(len(iq))
	}
	overdue := float64(p.fed) - 2*slackSeconds*p.rate
	for len(p.awaited) > 0 && p.awaited[0].end < overdue {
		p.settle(answer{})
	}
	return nil
}

// hear takes a slot that the listener has found. Queries that were due before it went unheard.
func (p *Prober) hear(h *heardCommand, outcome protocols.Outcome, rn16 *reply) {
	i := slices.IndexFunc(p.awaited, func(q awaitedQuery) bool {
		return math.Abs(q.start-h.start) < slackSeconds*p.rate && q.bits == h.bits.Uint(0, h.bits.Len())
	})
	if i < 0 {
		return
	}
	for range i {
		p.settle(answer{})
	}
	p.hooks.Slot(outcome)
	a := answer{heard: true, yes: outcome != protocols.Empty}
	if rn16 != nil && !rn16.cutShort {
		a.decoded, a.start, a.signal = true, int64(rn16.start), rn16.signal
	}
	p.settle(a)
}

// settle gives the oldest awaited Query its answer.
func (p *Prober) settle(a answer) {
	q := p.awaited[0]
	p.awaited = p.awaited[1:]
	p.tree.answer(q.task, q.answer, a)
}

// PowerDown ramps the carrier down, and takes the answers that are still on their way. The search
// goes on afterwards where it was, since SL outlasts a gap in the carrier by 2 s (table 6.16).
func (p *Prober) PowerDown(air protocols.Air) error {
	if !p.powered {
		return nil
	}
	err := p.listen(air, p.rampDown(air)+1)
	for p.listener.Flush(); len(p.awaited) > 0; {
		p.settle(answer{})
	}
	return err
}

// Overrun allows for the longest probe, which selects a whole PC and EPC of 512 bits.
func (p *Prober) Overrun() int64 {
	const selects, selectBits, queryBits = 4, 53, 22
	return p.overrun(selects+2, selects*selectBits+maxEPCBits+2*queryBits, rn16Reply.bits, rn16Reply.bits)
}
