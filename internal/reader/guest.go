package reader

import (
	"fmt"
	"math"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// This file is a transmission's side of a Lease.

// guest is the engine of an order, at one opening of a radio.
type guest struct {
	lease *Lease
	order *Order
	delay time.Duration // the loop delay that it was built for
	grace time.Duration // and the grace

	engine  protocols.Interrogator // nil if the order cannot be carried out
	reserve int64                  // as transmission.reserve
	trouble error                  // that is still to be told

	holding         bool // the lease's mutex, which is so for as long as the engine's carrier is on
	toldHz          float64
	empty, collided int
	task            task
}

// mostReserve is the share of a visit up to which a grace may take from the inventory.
const mostReserve = 0.8

// followLease reports whether the nth protocol's next spell belongs to a lease, and sees that no
// carrier is on but that of the engine whose spell it is.
func (t *transmission) followLease(n int) (leased bool, err error) {
	var lease *Lease
	var order *Order
	if t.config.Protocols[n].Gen2 != nil {
		if found, ok := t.options.leases.Load(t.config.Name); ok {
			lease = found.(*Lease)
			order = lease.order.Load()
			t.admit()
			leased = t.now < t.pausedUntil || t.begin(n) == nil
		}
	}
	g := t.guest
	current := g != nil && g.order == order && g.delay == t.delay && g.grace == order.grace()
	next := t.turns[n]
	if leased {
		if next = nil; current && t.orderLeft() > 0 {
			next = g.engine
		}
	}
	if t.powered != nil && t.powered != next {
		if err := t.rest(); err != nil {
			return false, err
		}
	}
	if !current && t.config.Protocols[n].Gen2 != nil {
		if t.guest = nil; order != nil {
			t.guest = t.newGuest(n, lease, order)
		}
	}
	return leased, nil
}

func (o *Order) grace() time.Duration {
	if o.Access == nil {
		return 0
	}
	return o.Access.Grace()
}

func (t *transmission) newGuest(n int, lease *Lease, o *Order) *guest {
	g := &guest{lease: lease, order: o, delay: t.delay, grace: o.grace()}
	if !o.begun {
		o.begun, o.began = true, t.offset(float64(t.now))
	}
	cannot := func(format string, args ...any) *guest {
		g.trouble = t.cannot(ErrUnable, fmt.Sprintf(format, args...))
		return g
	}
	p, l := t.config.Protocols[n], loop{t.info.SampleRate, t.delay, t.info.SeparateClocks}
	if o.Link != nil {
		var fits bool
		if p, fits = p.WithLink(*o.Link); !fits {
			return cannot("the mode is too wide for its region's channels")
		}
	}
	s := *p.Gen2
	s.Session, s.Q, s.Target, s.Filters, s.Sel, s.Reads = o.Session, o.Q, o.Target, o.Filters, o.Sel, nil
	if err := s.Validate(); err != nil {
		return cannot("%v", err)
	}
	p.Gen2 = &s
	chosen, m := chooseGen2(p, l)
	switch {
	case m.build == nil || m.hopeless:
		return cannot("it is too slow for these settings")
	case g.grace > 0 && !(Mode{Method: chosen.Inventory}).Accesses():
		cannot("its method (%s) only takes inventories", m.name)
	case g.grace > 0:
		chosen.Access, chosen.AccessGrace = t.accessFunc(g), g.grace
		p.Gen2 = &chosen
		if trial, err := gen2Method(p, l).build(protocols.Hooks{}); err == nil && p.Plan.Dwell > 0 {
			excess := float64(t.reserveFor(trial, m))/t.info.SampleRate - mostReserve*p.Plan.Dwell.Seconds()
			chosen.AccessGrace = max(g.grace-time.Duration(max(excess, 0)*float64(time.Second)), 0)
		}
		m = gen2Method(p, l)
	}
	engine, err := m.build(t.guestHooks(n, g))
	if err != nil {
		return cannot("%v", err)
	}
	reserve := t.reserveFor(engine, m)
	if p.Plan.Dwell > 0 && t.span(p.Plan.Dwell.Seconds()) < reserve+t.span(tickSeconds) {
		return cannot("its dwell of %v is too short for these settings", p.Plan.Dwell)
	}
	g.engine, g.reserve = engine, reserve
	return g
}

// guestHooks reports as for the configured engine, and to the order's client too.
func (t *transmission) guestHooks(n int, g *guest) protocols.Hooks {
	own := t.hooks(n)
	h := own
	h.Read = func(r protocols.Read) {
		own.Read(r)
		t.tellSeen(g, r)
	}
	h.Slot = func(o protocols.Outcome) {
		switch own.Slot(o); o {
		case protocols.Empty:
			g.empty++
		case protocols.Collided:
			g.collided++
		}
	}
	h.Round = func(start int64) {
		own.Round(start)
		g.order.rounds++
	}
	return h
}

// orderLeft is how many samples the guest's order has still to run.
func (t *transmission) orderLeft() int64 {
	o := t.guest.order
	return t.span(min(o.began+o.For.Seconds()-t.offset(float64(t.now)), 1e6))
}

// host gives a lease a spell, up to a time.
func (t *transmission) host(until int64) error {
	until = min(until, t.now+t.span(tickSeconds))
	g := t.guest
	if g != nil && g.delay != t.delay { // it is to be built afresh
		return nil
	}
	if g == nil || !g.hold() {
		return t.idle(t.now + t.span(gapSeconds)) // briefly, since the next order is often at hand
	}
	if g.trouble != nil {
		t.tell(g, Note{Kind: Hindered, Err: g.trouble, Idle: g.engine == nil})
		g.trouble = nil
	}
	left := t.orderLeft()
	if g.engine == nil || left <= 0 {
		if err := t.powerDown(); err != nil {
			return err
		}
		if g.hold() {
			t.tell(g, Note{})
			g.letGo()
		}
		return t.idle(until)
	}
	if g.toldHz != t.tunedHz {
		g.toldHz = t.tunedHz
		t.tell(g, Note{Kind: Hopped})
	}
	if t.powered, t.level.scale = g.engine, float32(math.Pow(10, -max(g.order.AttenuationDB, 0)/20)); t.level.scale < 1 {
		t.gain.heldTill = t.offset(float64(t.now)) + holdSeconds // full power may be back at any moment
	}
	err := g.engine.Run(t.air, min(until, t.now+left))
	t.tell(g, Note{})
	return err
}

// hold reports whether notes may be sent, until letGo.
func (g *guest) hold() bool {
	if !g.holding && g.lease.busy.TryLock() {
		if g.holding = true; g.lease.order.Load() != g.order {
			g.letGo()
		}
	}
	return g.holding
}

func (g *guest) letGo() {
	if g.holding {
		g.holding = false
		g.lease.busy.Unlock()
	}
}

// dismissGuest is called when the carrier is off, or the radio has failed.
func (t *transmission) dismissGuest() {
	if g := t.guest; g != nil && g.holding {
		t.abandonTask(g)
		g.letGo()
	}
	t.level.scale = 1
}

// tell sends a note if there is room.
func (t *transmission) tell(g *guest, n Note) {
	o := g.order
	if n.Kind != Seen {
		n.offsetS = t.offset(float64(t.now))
	}
	n.Order, n.source, n.FrequencyHz, n.Empty, n.Collided = o, t.source, t.tunedHz, g.empty, g.collided
	n.Elapsed, n.Passes = time.Duration((n.offsetS-o.began)*float64(time.Second)), max(o.rounds-1, 0)
	if n.Kind != Seen && t.orderLeft() <= 0 {
		n.Elapsed = max(n.Elapsed, o.For) // whatever the rounding
	}
	if o.Target == gen2.DualTarget {
		n.Passes /= 2
	}
	if n.Work == nil && crowded(o.Notes) { // the rest of the queue is for results, which exist nowhere else
		if n.Kind == Seen {
			o.Dropped()
		}
		return
	}
	select {
	case o.Notes <- n:
		g.empty, g.collided = 0, 0
	default:
		o.Dropped()
	}
}

func crowded(notes chan<- Note) bool { return len(notes) >= cap(notes)*3/4 }

// attenuator lowers a radio's power by scaling its samples. The scale changes only while the carrier is off.
type attenuator struct {
	hw.Radio
	scale  float32
	scaled []complex64
}

func (a *attenuator) Write(start int64, iq []complex64) error {
	if a.scale == 1 {
		return a.Radio.Write(start, iq)
	}
	a.scaled = a.scaled[:0]
	for _, v := range iq {
		a.scaled = append(a.scaled, complex(a.scale*real(v), a.scale*imag(v)))
	}
	return a.Radio.Write(start, a.scaled)
}
