package rig

import (
	"math"
	"slices"
	"time"
	"unsafe"
)

// soapyStreams is the buffers of a SoapySDR device.
type soapyStreams struct {
	received   []complex64
	receivedAt int64 // the time of the first of those
	overflowed bool

	queued   []complex64 // to be sent from the air's present on
	bursting bool
	untimed  bool // the burst is, so its writer keeps the buffer full
	full     bool
	reports  []int64
}

const (
	// epoch is the time on a device's clock when the air's begins. A float64 cannot hold it exactly.
	epoch = 1_700_000_000_123_456_789
	// The buffers hold so much.
	rxBuffer = 100 * time.Millisecond
	txBuffer = 3 * maxStep
)

func (s *soapy) timeOf(sample int64) int64 {
	return epoch + int64(math.Round(float64(sample)*1e9/s.rig.rate))
}

func (s *soapy) drop() { s.soapyStreams = soapyStreams{} }

func (s *soapy) switchStream(tx, on bool) {
	*either(tx, &s.state.Transmitting, &s.state.Receiving) = on
	if tx {
		s.bursting, s.untimed = false, false // what is queued goes out: UHD's module stops after each burst
	} else {
		s.received, s.receivedAt = nil, s.rig.now
	}
	s.rig.changed.Broadcast()
}

func (s *soapy) ready() bool { return !s.untimed || s.full || s.hung }

func (s *soapy) receive(iq []complex64) {
	kept := s.unstalled(iq)
	if len(kept) < len(iq) || len(s.received) > s.rig.samples(rxBuffer) {
		s.received, s.receivedAt, s.overflowed = s.received[:0], s.rig.now+int64(len(iq)-len(kept)), true
	}
	s.received = append(s.received, kept...)
}

func (s *soapy) read(n int) answer {
	if s.hung || !s.state.Receiving {
		s.rig.await(100*time.Millisecond, func() bool { return false })
		return answer{code: soapyTimeout}
	}
	n = min(n, s.frames[1])
	for need := n + s.rig.samples(s.Latency); len(s.received) < need; {
		if s.rig.advance(need - len(s.received)); !s.running() || !s.state.Receiving {
			return answer{code: soapyTimeout}
		}
	}
	if s.overflowed && !s.SilentLoss {
		s.overflowed = false
		return answer{code: soapyOverflow}
	}
	a := answer{code: int64(n), data: unsafe.Slice((*byte)(unsafe.Pointer(&s.received[0])), 8*n)}
	if s.FastStamps {
		a.value = s.timeOf(2 * s.receivedAt)
	} else if !s.Untimed {
		a.value = s.timeOf(s.receivedAt)
	}
	s.received, s.receivedAt = s.received[n:], s.receivedAt+int64(n)
	return a
}

// write drops a packet whose time has passed or is taken, as a USRP does.
func (s *soapy) write(data []byte, stamp int64, last bool) answer {
	iq := make([]complex64, min(len(data)/8, s.frames[0]))
	copy(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(iq))), 8*len(iq)), data)
	if !s.state.Transmitting {
		return answer{code: soapyStreamError}
	}
	if stamp != 0 && !s.Untimed {
		wait := int(math.Round(float64(stamp-epoch)*s.rig.rate/1e9)) - int(s.rig.now) - len(s.queued)
		if wait < 0 {
			s.state.LatePackets++
			s.reports, s.bursting = append(s.reports, soapyTimeError), false
			return answer{code: int64(len(iq))}
		}
		s.queued, s.untimed = append(s.queued, make([]complex64, wait)...), false
	} else if s.untimed = s.untimed || !s.bursting; s.untimed && !last && len(s.queued) >= txBuffer {
		s.full = true
		s.rig.changed.Broadcast()
		if !s.rig.await(100*time.Millisecond, func() bool { return !s.full }) || !s.plugged {
			return answer{code: soapyTimeout}
		}
	}
	s.queued, s.bursting = append(s.queued, iq...), !last
	if last {
		s.reports, s.untimed = append(s.reports, 0), false
		s.rig.changed.Broadcast()
	}
	return answer{code: int64(len(iq))}
}

func (s *soapy) send(iq []complex64) {
	n, from := min(len(iq), len(s.queued)), len(iq)-len(s.unstalled(iq))
	for i := from; i < n; i++ {
		iq[i] += s.queued[i]
	}
	if n < len(iq) && s.bursting {
		s.reports, s.bursting = append(s.reports, soapyUnderflow), false
	}
	s.queued = s.queued[n:]
	s.full = s.full && len(s.queued) >= txBuffer
}

func (s *soapy) stall(int) {
	if s.bursting {
		s.reports = append(s.reports, soapyUnderflow)
	}
}

func (s *soapy) status() answer {
	switch {
	case s.NoStatus:
		s.reports = nil
		return answer{code: soapyUnsupported}
	case len(s.reports) == 0:
		return answer{code: soapyTimeout}
	}
	code := s.reports[0]
	s.reports = slices.Delete(s.reports, 0, 1)
	return answer{code: code}
}
