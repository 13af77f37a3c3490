package stream

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

// sender sends bursts, for a pump or a duplex.
type sender struct {
	*side
	stream     Transmitter
	frame      int
	bursting   bool
	unreported bool
	silence    [1]complex64
	stop       atomic.Bool // another goroutine wants send to give up
}

func newSender(s *side, frame int) (*sender, error) {
	stream, err := s.device.Transmitter(frame)
	if err != nil {
		return nil, err
	}
	return &sender{side: s, stream: stream, frame: min(max(stream.Frame(), 1), maxFrame)}, nil
}

// send sends all of iq. Only its first sample bears the stamp.
func (s *sender) send(iq []complex64, m Marks) error {
	var wait patience
	for len(iq) > 0 {
		m.First = !s.bursting
		n, err := s.stream.Send(iq, m)
		switch {
		case err != nil:
			return err
		case n > 0:
			iq, m.Stamped, s.bursting, wait = iq[n:], false, true, patience{}
		case s.stop.Load():
			return flow.ErrClosed
		case wait.over():
			return flow.ErrStuck
		}
	}
	s.bursting = s.bursting && !m.Last
	return nil
}

// end ends the burst, so that the device expects no more. Not all of them take an empty packet.
func (s *sender) end(m Marks) error {
	if !s.bursting {
		return nil
	}
	m.Last = true
	return s.send(s.silence[:], m)
}

// starved takes the device's reports, and tells whether it has lacked samples since the last call.
func (s *sender) starved() (starved bool, err error) {
	const most = 256 // so that a device that never stops reporting does not stop us
	for range most {
		status, err := s.stream.Status()
		if s.unreported = status == Unreported; err != nil || status == Nothing || s.unreported {
			return starved, err
		}
		starved = starved || status == Starved
	}
	return starved, nil
}

// close turns the transmitter down and off. Each step is tried, whatever came of those before.
func (s *sender) close() error {
	if s.device == nil {
		return nil
	}
	_, err := s.setGain(nil)
	if s.bursting {
		_, unsent := s.stream.Send(s.silence[:], Marks{Last: true})
		err = errors.Join(err, unsent)
	}
	s.device = nil
	return errors.Join(err, s.stream.Close())
}

// scaled appends iq to dst at the level at which it is sent.
func scaled(dst, iq []complex64) []complex64 {
	for _, v := range iq {
		dst = append(dst, complex(real(v)*check.TxScale, imag(v)*check.TxScale))
	}
	return dst
}

// patience runs from the first time that it is asked. Some devices time out at once, so counting
// their timeouts would not do.
type patience struct{ since time.Time }

func (p *patience) over() bool {
	if p.since.IsZero() {
		p.since = time.Now()
	}
	return time.Since(p.since) > flow.Patience
}
