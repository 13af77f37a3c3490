package reader

import (
	"github.com/rfidd/rfidd/internal/condition"
	"github.com/rfidd/rfidd/protocols"
)

// listenBlock is how many samples are read at a time: few enough to stay in the cache.
const listenBlock = 16384

// listen feeds all that is received to a listener for each protocol.
func (st *stream) listen() error {
	names := make([]string, len(st.config.Protocols))
	for i, p := range st.config.Protocols {
		names[i] = p.Name
	}
	hooks, watch := st.hooks, st.options.Watch
	if watch != nil {
		hooks = func(i int) protocols.Hooks { return watch.Hooks(st.hooks(i)) }
	}
	a := newConditioned(names, st.info.SampleRate, hooks)
	defer st.account()
	defer a.Flush()
	st.setState(st.ctx, true, describe(st.info))

	size := min(listenBlock, st.span(tickSeconds/2))
	buffers := [2][]complex64{make([]complex64, size), make([]complex64, size)} // the audience holds on to one
	for turn := 0; !st.over(); {
		buf := buffers[turn]
		block, err := st.radio.Read(buf[:min(size, st.stop-st.now)])
		if err != nil {
			return err
		}
		if st.radio.Info().FrequencyHz != st.info.FrequencyHz { // a recording of a reader that hops
			a.Flush()
			st.account()
		}
		st.tap(block.Start, buf[:block.Len])
		if watch != nil {
			watch.Feed(block.Start, buf[:block.Len])
		}
		a.Feed(block.Start, buf[:block.Len])
		if err := st.tick(); err != nil {
			return err
		}
		turn ^= 1
	}
	return nil
}

// newConditioned returns the listeners of some protocols, behind the stage that corrects their
// samples. A block must stay unchanged until the next call of Feed has returned.
func newConditioned(names []string, sampleRate float64, hooks func(protocol int) protocols.Hooks) protocols.Listener {
	return condition.New(sampleRate, func(via func(protocols.Hooks) protocols.Hooks) protocols.Listener {
		return newAudience(names, sampleRate, func(i int) protocols.Hooks { return via(hooks(i)) })
	})
}

// NewConditionedListener is NewListener behind the stage that corrects its samples.
func NewConditionedListener(protocol string, sampleRate float64, hooks protocols.Hooks) protocols.Listener {
	return condition.New(sampleRate, func(via func(protocols.Hooks) protocols.Hooks) protocols.Listener {
		return NewListener(protocol, sampleRate, via(hooks))
	})
}

// audience is the listeners of one radio. While the reader of a dominant protocol is heard at
// work, the others could hear nothing, and are spared the samples. They run a block behind, so
// that they miss none from just after its last command.
type audience struct {
	dominant protocols.Listener // or nil
	others   []protocols.Listener

	heard    [3]bool // whether it was at work in the last blocks, the latest first
	held     []complex64
	heldFrom int64
	spare    []complex64 // for held, when the next block is empty
}

func newAudience(names []string, sampleRate float64, hooksOf func(protocol int) protocols.Hooks) *audience {
	a := &audience{}
	for i, name := range names {
		given := hooksOf(i)
		hooks := given.Filled()
		if hooks.Frame = given.Frame; !engines[name].dominant {
			a.others = append(a.others, NewListener(name, sampleRate, a.muffle(hooks)))
			continue
		}
		read, round := hooks.Read, hooks.Round // both rest on a CRC
		hooks.Read = func(r protocols.Read) {
			a.heard[0] = true
			read(r)
		}
		hooks.Round = func(start int64) {
			a.heard[0] = true
			round(start)
		}
		a.dominant = NewListener(name, sampleRate, hooks)
	}
	return a
}

// muffle drops the broken frames that a listener makes of the dominant protocol's signals.
func (a *audience) muffle(h protocols.Hooks) protocols.Hooks {
	frame, reject, slot := h.Frame, h.Reject, h.Slot
	quiet := func() bool { return a.heard == [3]bool{} }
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
	if frame != nil {
		h.Frame = func(f protocols.Frame) {
			if quiet() || f.CRC == protocols.CRCGood {
				frame(f)
			}
		}
	}
	return h
}

// Feed takes a block, which must stay unchanged until the next call has returned.
func (a *audience) Feed(start int64, iq []complex64) {
	if len(iq) == 0 {
		a.spare = append(a.spare[:0], a.held...)
		a.held = a.spare
		return
	}
	if a.heard = [3]bool{false, a.heard[0], a.heard[1]}; a.dominant != nil {
		a.dominant.Feed(start, iq)
	}
	if !a.heard[0] || !a.heard[1] && !a.heard[2] {
		a.release()
	}
	a.held, a.heldFrom = iq, start
}

func (a *audience) release() {
	for _, l := range a.others {
		if len(a.held) > 0 {
			l.Feed(a.heldFrom, a.held)
		}
	}
	a.held = nil
}

// Flush reports what is still pending.
func (a *audience) Flush() {
	if a.dominant != nil {
		a.dominant.Flush()
	}
	a.release()
	for _, l := range a.others {
		l.Flush()
	}
}
