package uhd

import (
	"cmp"
	"math"
	"runtime"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/stream"
)

// usrp is an open device, of which the first channel is used. It implements stream.Device.
type usrp struct {
	api    *api
	handle handle
	name   string
}

func (u *usrp) try(doing string, code int32) error {
	return tryOn(u.handle, u.api.Error, doing, code)
}

func (u *usrp) side(d stream.Direction) *side {
	if d == stream.Tx {
		return &u.api.Tx
	}
	return &u.api.Rx
}

func (u *usrp) Name() string { return u.name }

func (u *usrp) Describe(d stream.Direction) (*stream.Channel, error) {
	s := u.side(d)
	var channels uint64
	if err := u.try("counting channels", s.Channels(u.handle, &channels)); err != nil || channels == 0 {
		return nil, err
	}
	c := &stream.Channel{Timed: true}
	var errs [3]error
	c.Frequencies, _, errs[0] = u.span("frequencies", func(r handle) int32 { return s.Frequencies(u.handle, 0, r) })
	c.Gains, c.GainStep, errs[1] = u.span("gains", func(r handle) int32 { return s.Gains(u.handle, "", 0, r) })
	c.Antennas, errs[2] = u.api.strings(
		func(v *handle) int32 { return s.Antennas(u.handle, 0, v) },
		func(code int32) error { return u.try("listing antennas", code) })
	return c, cmp.Or(errs[:]...)
}

func (u *usrp) span(of string, fill func(r handle) int32) (span hw.Range, step float64, err error) {
	a := u.api
	var r handle
	if err := a.try("making a range", a.MakeRange(&r)); err != nil {
		return span, 0, err
	}
	defer a.FreeRange(&r)
	if err := u.try("asking for the range of "+of, fill(r)); err != nil {
		return span, 0, err
	}
	// These fail for a range that is empty, and leave it so.
	a.RangeStart(r, &span.Min)
	a.RangeStop(r, &span.Max)
	a.RangeStep(r, &step)
	return span, step, nil
}

func (u *usrp) SetRate(d stream.Direction, rate float64) (float64, error) {
	if err := u.try("setting the rate", u.side(d).SetRate(u.handle, rate, 0)); err != nil {
		return 0, err
	}
	err := u.try("reading the rate", u.side(d).Rate(u.handle, 0, &rate))
	return rate, err
}

func (u *usrp) SetGain(d stream.Direction, db float64) (float64, error) {
	if err := u.try("setting the gain", u.side(d).SetGain(u.handle, db, 0, "")); err != nil {
		return 0, err
	}
	err := u.try("reading the gain", u.side(d).Gain(u.handle, 0, "", &db))
	return db, err
}

func (u *usrp) SetFrequency(d stream.Direction, hz float64) error {
	var pins runtime.Pinner
	defer pins.Unpin()
	request := tuneRequest{target: hz, rfPolicy: tuneAuto, dspPolicy: tuneAuto, args: pinned(&pins, "")}
	return u.try("tuning the USRP", u.side(d).SetFrequency(u.handle, &request, 0, new(tuneResult)))
}

func pinned(pins *runtime.Pinner, s string) *byte {
	p := &append([]byte(s), 0)[0]
	pins.Pin(p)
	return p
}

func (u *usrp) SetAntenna(d stream.Direction, name string) error {
	return u.try("choosing the antenna", u.side(d).SetAntenna(u.handle, name, 0))
}

// Steady leaves automatic gain alone, which is off unless it is asked for.
func (u *usrp) Steady() error {
	return u.try("turning DC correction off", u.api.SetAutoDC(u.handle, false, 0))
}

func (u *usrp) Now() (int64, error) {
	var seconds int64
	var fraction float64
	err := u.try("reading the USRP's clock", u.api.Now(u.handle, 0, &seconds, &fraction))
	return nanoseconds(seconds, fraction), err
}

func nanoseconds(seconds int64, fraction float64) int64 {
	return seconds*1e9 + int64(math.Round(fraction*1e9))
}

func (u *usrp) Close() error { return u.api.try("closing the USRP", u.api.Free(&u.handle)) }
