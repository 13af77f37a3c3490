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
	for buf := make([]complex64, size); !st.over(); {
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
	}
	return nil
}

// newConditioned returns the listeners of some protocols, behind the stage that corrects their samples.
func newConditioned(names []string, sampleRate float64, hooks func(protocol int) protocols.Hooks) protocols.Listener {
	return condition.New(sampleRate, func(via func(protocols.Hooks) protocols.Hooks) protocols.Listener {
		return newAudience(names, sampleRate, func(i int) protocols.Hooks { return via(hooks(i)) })
	})
}

// NewConditionedListener is NewListener behind the stage that corrects its samples.
func NewConditionedListener(protocol string, sampleRate float64, hooks protocols.Hooks) protocols.Listener {
	return newConditioned([]string{protocol}, sampleRate, func(int) protocols.Hooks { return hooks })
}
