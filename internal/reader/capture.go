package reader

import (
	"context"
	"errors"
	"fmt"

	"github.com/rfidd/rfidd/protocols"
)

// Capture is a stretch of what a radio has received, with zeros for any samples that it lost.
type Capture struct {
	IQ          []complex64
	OffsetS     float64 // of its first sample
	SampleRate  float64
	FrequencyHz float64 // at its first sample
	Protocols   []string
}

// capturing is a Capture that a stream is filling.
type capturing struct {
	Capture
	start int64
	full  chan struct{}
}

// errNoSuchRadio says that no radio has a name.
var errNoSuchRadio = errors.New("there is no radio of that name")

// Capture waits for a radio's next so many samples, which cost its stream one copy. It fails if
// another capture is under way. Any goroutine may call it.
func (r *Reader) Capture(ctx context.Context, radio string, samples int) (Capture, error) {
	for _, s := range r.current() {
		if s.config.Name != radio {
			continue
		}
		c := &capturing{Capture: Capture{IQ: make([]complex64, 0, samples)}, full: make(chan struct{})}
		clear(c.IQ[:samples]) // so that the page faults fall here, and not on the stream
		for _, p := range s.config.Protocols {
			c.Protocols = append(c.Protocols, p.Name)
		}
		if !s.up.Load() || !s.capture.CompareAndSwap(nil, c) {
			return Capture{}, fmt.Errorf("radio %s is down, or is being captured already", radio)
		}
		defer s.capture.CompareAndSwap(c, nil)
		select {
		case <-c.full:
			return c.Capture, nil
		case <-ctx.Done():
			return Capture{}, ctx.Err()
		}
	}
	return Capture{}, errNoSuchRadio
}

func (st *stream) fill(c *capturing, start int64, iq []complex64) {
	if start += st.samples; len(c.IQ) == 0 {
		c.start, c.OffsetS, c.SampleRate, c.FrequencyHz = start, st.offset(float64(start-st.samples)), st.info.SampleRate, st.info.FrequencyHz
	}
	c.IQ = c.IQ[:min(start-c.start, int64(cap(c.IQ)))]
	if c.IQ = append(c.IQ, iq[:min(len(iq), cap(c.IQ)-len(c.IQ))]...); len(c.IQ) == cap(c.IQ) && st.capture.CompareAndSwap(c, nil) {
		close(c.full)
	}
}

// NewListener returns a listener for a protocol that the configuration knows.
func NewListener(protocol string, sampleRate float64, hooks protocols.Hooks) protocols.Listener {
	return engines[protocol].listener(sampleRate, hooks)
}
