package reader

import "github.com/rfidd/rfidd/protocols"

// listenBlock is how many samples are read at a time: few enough to stay in the cache.
const listenBlock = 16384

// listen feeds all that is received to a listener for each protocol.
func (st *stream) listen() error {
	listeners := make([]protocols.Listener, len(st.config.Protocols))
	for i, p := range st.config.Protocols {
		listeners[i] = NewListener(p.Name, st.info.SampleRate, st.hooks(i))
	}
	flush := func() {
		for _, l := range listeners {
			l.Flush()
		}
	}
	defer st.account()
	defer flush()
	st.setState(st.ctx, true, describe(st.info))

	buf := make([]complex64, min(listenBlock, st.span(tickSeconds)))
	for !st.over() {
		block, err := st.radio.Read(buf[:min(int64(len(buf)), st.stop-st.now)])
		if err != nil {
			return err
		}
		if st.radio.Info().FrequencyHz != st.info.FrequencyHz { // a recording of a reader that hops
			flush()
			st.account()
		}
		st.tap(block.Start, buf[:block.Len])
		for _, l := range listeners {
			l.Feed(block.Start, buf[:block.Len])
		}
		if err := st.tick(); err != nil {
			return err
		}
	}
	return nil
}
