package stream

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

// pump is a radio that only transmits. Its goroutine keeps the device's buffers full, with silence
// if it must, so their delay is steady and the device sets the pace.
type pump struct {
	*sender
	release func() error
	outbox  *flow.Outbox[complex64]
	scratch []complex64
	stop    atomic.Bool
	stopped chan struct{}
}

const pumpSeconds = 2e-3

func newPump(s *sender, lead time.Duration, release func() error) *pump {
	frames := (int(s.samples(pumpSeconds)) + s.frame - 1) / s.frame
	s.info.BlockLen, s.info.TxLead = frames*s.frame, lead
	p := &pump{
		sender: s, release: release, outbox: flow.NewOutbox[complex64](s.info.SampleRate, 1),
		scratch: make([]complex64, 0, 2048), stopped: make(chan struct{}),
	}
	go p.run(make([]complex64, s.info.BlockLen))
	return p
}

func (p *pump) run(block []complex64) {
	defer close(p.stopped)
	for starved := false; !p.stop.Load(); {
		p.outbox.Take(block)
		err := p.send(block, Marks{})
		if err == nil {
			starved, err = p.starved()
		}
		if err != nil {
			p.outbox.Fail(err)
			return
		}
		if starved {
			p.outbox.Underflow()
		}
	}
}

func (p *pump) Info() hw.Info {
	info := p.info
	info.Queued, info.Underflows = p.outbox.Counts()
	return info
}

func (p *pump) Write(_ int64, iq []complex64) error {
	for part := range slices.Chunk(iq, cap(p.scratch)) {
		if err := p.outbox.Put(scaled(p.scratch, part)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pump) Read([]complex64) (hw.Block, error) { return hw.Block{}, hw.ErrTransmitOnly }

func (p *pump) SetRxGain(float64) error { return hw.ErrTransmitOnly }

func (p *pump) Close() error {
	if p.stop.Swap(true) {
		return nil
	}
	p.outbox.Fail(flow.ErrClosed)
	<-p.stopped
	return errors.Join(p.close(), p.release())
}
