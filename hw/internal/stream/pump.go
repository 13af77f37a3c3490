package stream

import (
	"errors"
	"slices"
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
	stopped chan struct{}
}

const pumpSeconds = 2e-3

func newPump(s *sender, lead time.Duration, release func() error) (hw.Radio, error) {
	frames := (int(s.samples(pumpSeconds)) + s.frame - 1) / s.frame
	s.info.BlockLen, s.info.TxLead = frames*s.frame, lead
	p := &pump{
		sender: s, release: release, outbox: flow.NewOutbox[complex64](s.info.SampleRate, 1),
		scratch: make([]complex64, 0, 2048), stopped: make(chan struct{}),
	}
	block := make([]complex64, s.info.BlockLen)
	if err := p.prime(block[:s.frame]); err != nil {
		return nil, err
	}
	go p.run(block)
	return p, nil
}

// prime fills the device's buffers until it makes us wait. They would otherwise swallow the first
// samples that are written, which would look like running dry.
func (p *pump) prime(silence []complex64) error {
	lasts := float64(len(silence)) / p.info.SampleRate
	for sent := 0.0; sent < 1; sent += lasts {
		began := time.Now()
		n, err := p.stream.Send(silence, Marks{First: !p.bursting})
		if p.bursting = p.bursting || n > 0; err != nil || n == 0 || sent > 0 && time.Since(began).Seconds() > lasts/2 {
			return err
		}
	}
	return nil
}

// run begins with a block of silence, so as not to take from the first Write while that is half done.
func (p *pump) run(block []complex64) {
	defer close(p.stopped)
	for starved := false; !p.stop.Load(); p.outbox.Take(block) {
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
