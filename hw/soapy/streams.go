package soapy

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/rfidd/rfidd/hw/internal/clib"
	"github.com/rfidd/rfidd/hw/internal/devargs"
	"github.com/rfidd/rfidd/hw/internal/stream"
)

// streamer is a stream in either direction. The library writes its results to the fields.
type streamer struct {
	clib.Caller
	device   *device
	handle   handle
	frame    int
	flags    int32
	ns       int64
	channels uint64
	starved  bool // as Send has found
}

func (d *device) Receiver(frame int) (stream.Receiver, error) { return d.stream(directionRx, frame) }

func (d *device) Transmitter(frame int) (stream.Transmitter, error) {
	return d.stream(directionTx, frame)
}

// shortFrames returns the stream arguments that ask a plug-in for little delay. There is no common
// one, and a plug-in ignores those that it does not know.
func shortFrames(frame int) devargs.Args {
	if frame == 0 {
		return nil
	}
	return devargs.Args{"latency": "0", "spp": strconv.Itoa(frame)} // for the LimeSDR, and for a USRP
}

func (d *device) stream(dir int32, frame int) (*streamer, error) {
	s := &streamer{device: d}
	err := d.try("setting up a stream", func() {
		d.with(shortFrames(frame), func(k *kwargs) { s.handle = d.SetUpStream(d.handle, dir, "CF32", new(uint64), 1, k) })
	})
	if err != nil {
		return nil, advised(err)
	}
	s.frame = int(d.MTU(d.handle, s.handle))
	return s, nil
}

func (s *streamer) Start() error {
	if result := s.device.Activate(s.device.handle, s.handle, 0, 0, 0); result != 0 {
		return s.failure("starting a stream of", result)
	}
	return nil
}

func (s *streamer) failure(doing string, result int32) error {
	return fmt.Errorf("%s the %s: %s; it may have been unplugged", doing, s.device.name, s.device.ResultName(result))
}

func (s *streamer) Frame() int { return s.frame }

func (s *streamer) Receive(buf []complex64) (stream.Packet, error) {
	s.flags = 0
	n := s.Call(s.device.Read, uintptr(s.device.handle), uintptr(s.handle), s.Buffers(buf), uintptr(len(buf)),
		clib.Address(&s.flags), clib.Address(&s.ns), uintptr(stream.Timeout.Microseconds()))
	switch {
	case n >= 0:
		return stream.Packet{Len: int(n), Stamped: s.flags&flagHasTime != 0, Time: s.ns, Overflow: s.flags&flagEndAbrupt != 0}, nil
	case n == resultTimeout:
		return stream.Packet{}, nil
	case n == resultOverflow || n == resultCorruption || n == resultTimeError:
		return stream.Packet{Overflow: true}, nil
	}
	return stream.Packet{}, s.failure("receiving from", n)
}

func (s *streamer) Send(iq []complex64, m stream.Marks) (int, error) {
	s.flags = int32(flagHasTime*clib.Bool(m.Stamped) | flagEndBurst*clib.Bool(m.Last))
	n := s.Call(s.device.Write, uintptr(s.device.handle), uintptr(s.handle), s.Buffers(iq), uintptr(len(iq)),
		clib.Address(&s.flags), uintptr(m.Time), uintptr(stream.Timeout.Microseconds()))
	switch {
	case n >= 0:
		return int(n), nil
	case n == resultTimeout:
		return 0, nil
	case n == resultUnderflow: // some plug-ins say so here, and take the samples at the next try
		s.starved = true
		return 0, nil
	case n == resultTimeError:
		s.starved = true
		return len(iq), nil
	}
	return 0, s.failure("sending to", n)
}

// Status leaves it to Send to find that the device has gone, since plug-ins also report a lost
// packet as a stream error.
func (s *streamer) Status() (stream.Status, error) {
	if s.starved {
		s.starved = false
		return stream.Starved, nil
	}
	s.flags = 0
	switch s.Call(s.device.ReadStatus, uintptr(s.device.handle), uintptr(s.handle),
		clib.Address(&s.channels), clib.Address(&s.flags), clib.Address(&s.ns), 0) {
	case resultTimeout:
		return stream.Nothing, nil
	case resultUnsupported:
		return stream.Unreported, nil
	case 0:
		return stream.Harmless, nil
	}
	return stream.Starved, nil
}

func (s *streamer) Close() error {
	d := s.device
	return errors.Join(
		d.try("stopping a stream", func() { d.Deactivate(d.handle, s.handle, 0, 0) }),
		d.try("closing a stream", func() { d.CloseStream(d.handle, s.handle) }),
	)
}
