package stream

import (
	"errors"
	"math"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

// receiver is a radio that only receives.
type receiver struct {
	*side
	stream Receiver

	packet []complex64
	unread []complex64 // of packet
	next   int64       // the time of the first of those

	// The last stamp, and its sample. Each packet is placed from the one before, so the size of the
	// device's times costs no precision.
	stamped      bool
	stamp, begin int64
	// A jump in the stamps means a loss only once they have agreed with the count of samples. Those
	// of Debian 12's SoapyRTLSDR never do: they run twice as fast.
	trusted bool
}

// maxFrame bounds a frame, whatever a device claims.
const maxFrame = 1 << 20

func newReceiver(s *side, frame int) (*receiver, error) {
	stream, err := s.device.Receiver(frame)
	if err != nil {
		return nil, err
	}
	s.info.BlockLen = min(max(stream.Frame(), 1), maxFrame)
	return &receiver{side: s, stream: stream, packet: make([]complex64, s.info.BlockLen)}, nil
}

func (r *receiver) Info() hw.Info { return r.info }

func (r *receiver) Read(buf []complex64) (hw.Block, error) {
	if len(r.unread) == 0 && len(buf) > 0 {
		if err := r.fetch(); err != nil {
			return hw.Block{Start: r.next}, err
		}
	}
	block := hw.Block{Start: r.next, Len: copy(buf, r.unread)}
	r.unread, r.next = r.unread[block.Len:], r.next+int64(block.Len)
	return block, nil
}

// fetch replaces the unread samples with the next packet.
func (r *receiver) fetch() error {
	r.next, r.unread = r.next+int64(len(r.unread)), nil
	p, overflowed, err := r.await()
	if err != nil {
		return err
	}
	var gap int64
	if p.Stamped && r.stamped {
		gap = r.sampleAt(p.Time) - r.next
		if r.trusted = r.trusted || gap == 0; !r.trusted && !overflowed {
			gap = 0
		}
	} else if overflowed {
		gap = int64(len(r.packet)) // a guess, which tells the owner that there is a gap
	}
	if gap != 0 {
		r.next += max(gap, 1) // the device's clock may have been set back
		r.info.Overflows++
	}
	r.unread = r.packet[:p.Len]
	if p.Stamped {
		r.stamped, r.stamp, r.begin = true, p.Time, r.next
	}
	return nil
}

// await receives a packet with samples in it.
func (r *receiver) await() (p Packet, overflowed bool, err error) {
	if r.device == nil {
		return p, false, flow.ErrClosed
	}
	var wait patience
	for {
		if p, err = r.stream.Receive(r.packet); err != nil || p.Len > 0 {
			return p, overflowed || p.Overflow, err
		}
		overflowed = overflowed || p.Overflow
		if wait.over() {
			return p, overflowed, flow.ErrSilent
		}
	}
}

func (r *receiver) sampleAt(ns int64) int64 { return r.begin + r.samples(float64(ns-r.stamp)/1e9) }

func (r *receiver) timeOf(sample int64) int64 {
	return r.stamp + int64(math.Round(float64(sample-r.begin)*1e9/r.info.SampleRate))
}

func (r *receiver) Write(int64, []complex64) error { return hw.ErrReceiveOnly }

func (r *receiver) SetRxGain(db float64) error {
	switch {
	case r.device == nil:
		return flow.ErrClosed
	case r.Gains.Min == r.Gains.Max:
		return hw.ErrFixedGain
	}
	got, err := r.setGain(&db)
	if err == nil {
		r.info.RxGainDB = got
	}
	return err
}

func (r *receiver) Close() error {
	d := r.device
	if d == nil {
		return nil
	}
	r.device, r.unread = nil, nil
	return errors.Join(r.stream.Close(), d.Close())
}
