package uhd

import (
	"errors"
	"runtime"
	"strconv"

	"github.com/rfidd/rfidd/hw/internal/clib"
	"github.com/rfidd/rfidd/hw/internal/stream"
)

// streamer is what the two directions have in common. The library writes its results to the fields.
type streamer struct {
	clib.Caller
	api          *api
	side         *side
	handle, meta handle
	frame, count uint64
	code         int32
	flag         bool
	seconds      int64
	fraction     float64
}

func (u *usrp) stream(s *streamer, d stream.Direction, frame int) error {
	s.api, s.side = u.api, u.side(d)
	if err := u.api.try("making a streamer", s.side.MakeStreamer(&s.handle)); err != nil {
		return err
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	var options string
	if frame > 0 {
		options = "spp=" + strconv.Itoa(frame)
	}
	args := streamArgs{cpu: pinned(&pins, "fc32"), wire: pinned(&pins, "sc16"), args: pinned(&pins, options), channels: new(uint64), channelCount: 1}
	pins.Pin(args.channels)
	err := u.try("starting a stream", s.side.Stream(u.handle, &args, s.handle))
	if err == nil {
		err = s.try("asking for the frame size", s.side.Frame(s.handle, &s.frame))
	}
	if err != nil {
		_ = s.free() // err is the cause
	}
	return err
}

func (s *streamer) try(doing string, code int32) error {
	if code == 0 {
		return nil
	}
	return tryOn(s.handle, s.side.Error, doing, code)
}

func (s *streamer) free() error { return s.api.try("ending a stream", s.side.FreeStreamer(&s.handle)) }

func (s *streamer) Frame() int { return int(s.frame) }

type receiver struct{ streamer }

func (u *usrp) Receiver(frame int) (stream.Receiver, error) {
	r := new(receiver)
	if err := u.stream(&r.streamer, stream.Rx, frame); err != nil {
		return nil, err
	}
	if err := u.api.try("making metadata", u.api.MakeRxMeta(&r.meta)); err != nil {
		_ = r.Close() // err is the cause
		return nil, err
	}
	return r, nil
}

func (r *receiver) Start() error { return r.command(startContinuous) }

func (r *receiver) command(mode int32) error {
	return r.try("commanding the receiver", r.api.Command(r.handle, &streamCommand{mode: mode, now: true}))
}

func (r *receiver) Receive(buf []complex64) (stream.Packet, error) {
	a := r.api
	code := r.CallFloat(a.Receive, stream.Timeout.Seconds(),
		uintptr(r.handle), r.Buffers(buf), uintptr(len(buf)), clib.Address(&r.meta), clib.Bool(true), clib.Address(&r.count))
	if code != 0 {
		return stream.Packet{}, r.try("receiving from the USRP, which may have been unplugged", code)
	}
	r.Call(a.RxCode, uintptr(r.meta), clib.Address(&r.code))
	r.Call(a.RxHasTime, uintptr(r.meta), clib.Address(&r.flag))
	r.Call(a.RxTime, uintptr(r.meta), clib.Address(&r.seconds), clib.Address(&r.fraction))
	// All but a timeout mean that samples are missing. The library starts the stream again itself.
	return stream.Packet{
		Len: int(r.count), Stamped: r.flag, Time: nanoseconds(r.seconds, r.fraction), Overflow: r.code != 0 && r.code != rxTimeout,
	}, nil
}

func (r *receiver) Close() error {
	err := r.command(stopContinuous)
	r.api.FreeRxMeta(&r.meta)
	return errors.Join(err, r.free())
}

type transmitter struct {
	streamer
	report handle
}

func (u *usrp) Transmitter(frame int) (stream.Transmitter, error) {
	t := new(transmitter)
	if err := u.stream(&t.streamer, stream.Tx, frame); err != nil {
		return nil, err
	}
	if err := u.api.try("making metadata", u.api.MakeReport(&t.report)); err != nil {
		_ = t.Close() // err is the cause
		return nil, err
	}
	return t, nil
}

// Start has nothing to do, since a burst starts itself.
func (*transmitter) Start() error { return nil }

// Send makes new metadata for each packet, because the C API cannot change any.
func (t *transmitter) Send(iq []complex64, m stream.Marks) (int, error) {
	a := t.api
	code := t.CallFloat(a.MakeTxMeta, float64(m.Time%1e9)/1e9,
		clib.Address(&t.meta), clib.Bool(m.Stamped), uintptr(m.Time/1e9), clib.Bool(m.First), clib.Bool(m.Last))
	if code != 0 {
		return 0, a.try("making metadata", code)
	}
	code = t.CallFloat(a.Send, stream.Timeout.Seconds(),
		uintptr(t.handle), t.Buffers(iq), uintptr(len(iq)), clib.Address(&t.meta), clib.Address(&t.count))
	t.Call(a.FreeTxMeta, clib.Address(&t.meta))
	return int(t.count), t.try("sending to the USRP, which may have been unplugged", code)
}

func (t *transmitter) Status() (stream.Status, error) {
	code := t.CallFloat(t.api.NextReport, 0, uintptr(t.handle), clib.Address(&t.report), clib.Address(&t.flag))
	if code != 0 || !t.flag {
		return stream.Nothing, t.try("asking for the USRP's reports", code)
	}
	t.Call(t.api.ReportCode, uintptr(t.report), clib.Address(&t.code))
	if t.code&^(reportBurstEnded|reportUser) != 0 { // the rest are underflows, late packets and lost ones
		return stream.Starved, nil
	}
	return stream.Harmless, nil
}

func (t *transmitter) Close() error {
	t.api.FreeReport(&t.report)
	return t.free()
}
