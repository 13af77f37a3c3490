package reader

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/protocols"
)

// dominant is the listener of a protocol whose reader mutes the other tags of its band.
type dominant interface {
	protocols.Listener
	OnHold(changed func(at int64, held bool))
}

// audience is the listeners of one radio. While a dominant protocol's reader holds the air, the
// others could hear nothing, and are spared the samples. They run a little behind, since a hold is
// known only after it has begun.
type audience struct {
	dominant protocols.Listener // or nil
	others   []member
	lag      int // in samples

	blockFrom int64
	block     []complex64 // what is left of the one that is being fed

	held       bool
	quietFrom  int64 // when the last hold is long enough ago
	vacantFrom int64
	vacant     []complex64 // samples outside a hold that the others have yet to get
}

type member struct {
	protocols.Listener
	neighbour bool // it shares the dominant protocol's band
	fed       bool // since it was last flushed
}

const (
	// lagSeconds outlasts a Query or, in FM0, an ACK with its reply. No radio visits another band
	// and comes back in less.
	lagSeconds = 8e-3
	longestLag = 1 << 18
	// dominantHz lies in the dominant protocol's band.
	dominantHz = 900e6
)

// newAudience returns the listeners of some protocols, as one.
func newAudience(names []string, sampleRate float64, hooksOf func(protocol int) protocols.Hooks) protocols.Listener {
	if len(names) == 1 {
		return NewListener(names[0], sampleRate, hooksOf(0))
	}
	a := &audience{lag: int(min(lagSeconds*sampleRate, longestLag)), quietFrom: math.MinInt64}
	for i, name := range names {
		if !engines[name].dominant {
			a.others = append(a.others, member{
				Listener:  NewListener(name, sampleRate, a.muffle(hooksOf(i))),
				neighbour: slices.Contains(config.ProtocolNames(dominantHz), name),
			})
			continue
		}
		l := NewListener(name, sampleRate, hooksOf(i)).(dominant)
		l.OnHold(a.change)
		a.dominant = l
	}
	return a
}

// muffle drops the broken frames that a listener makes of the edges of a hold.
func (a *audience) muffle(given protocols.Hooks) protocols.Hooks {
	h := given.Filled()
	reject, slot := h.Reject, h.Slot
	quiet := func() bool { return !a.held && a.vacantFrom >= a.quietFrom }
	h.Reject = func(why protocols.Rejection) {
		if quiet() {
			reject(why)
		}
	}
	h.Slot = func(o protocols.Outcome) {
		if quiet() || o == protocols.Single {
			slot(o)
		}
	}
	if h.Frame = nil; given.Frame != nil {
		h.Frame = func(f protocols.Frame) {
			if quiet() || f.CRC == protocols.CRCGood {
				given.Frame(f)
			}
		}
	}
	return h
}

// Feed takes the samples that begin at time start.
func (a *audience) Feed(start int64, iq []complex64) {
	if a.dominant == nil {
		for i := range a.others {
			a.others[i].feed(start, iq)
		}
		return
	}
	a.blockFrom, a.block = start, iq
	a.dominant.Feed(start, iq)
	if a.advance(math.MaxInt64); len(a.vacant) >= 2*a.lag {
		a.release(len(a.vacant)-a.lag, true)
	}
}

// advance takes the block up to a time.
func (a *audience) advance(to int64) {
	n := min(max(to, a.blockFrom)-a.blockFrom, int64(len(a.block)))
	if !a.held && n > 0 {
		if a.blockFrom != a.vacantFrom+int64(len(a.vacant)) {
			a.release(len(a.vacant), true)
			a.vacantFrom = a.blockFrom
		}
		a.vacant = append(a.vacant, a.block[:n]...)
	}
	a.blockFrom, a.block = a.blockFrom+n, a.block[n:]
}

func (a *audience) change(at int64, held bool) {
	a.advance(at)
	if a.held = held; !held {
		a.quietFrom = at + int64(a.lag)
		return
	}
	a.vacant = a.vacant[:min(max(at-a.vacantFrom, 0), int64(len(a.vacant)))]
	a.finish(len(a.vacant) >= a.lag)
}

// release gives the first n vacant samples to the neighbours, to those that have had the ones
// before, and if it is told so to all.
func (a *audience) release(n int, all bool) {
	for i := range a.others {
		if m := &a.others[i]; n > 0 && (all || m.neighbour || m.fed) {
			m.feed(a.vacantFrom, a.vacant[:n])
		}
	}
	a.vacantFrom, a.vacant = a.vacantFrom+int64(n), slices.Delete(a.vacant, 0, n)
}

func (m *member) feed(start int64, iq []complex64) {
	m.fed = true
	m.Feed(start, iq)
}

func (a *audience) finish(all bool) {
	a.release(len(a.vacant), all)
	for i := range a.others {
		if m := &a.others[i]; m.fed {
			m.fed = false
			m.Flush()
		}
	}
}

// Flush reports what is still pending.
func (a *audience) Flush() {
	if a.dominant != nil {
		a.dominant.Flush()
	}
	a.finish(true)
}
