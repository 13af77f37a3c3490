package soapy

import (
	"cmp"
	"math"
	"slices"
	"unsafe"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/clib"
	"github.com/rfidd/rfidd/hw/internal/stream"
)

// device is an open radio, of which the first channel is used. It implements stream.Device.
type device struct {
	*api
	handle handle
	name   string
}

func direction(d stream.Direction) int32 {
	if d == stream.Tx {
		return directionTx
	}
	return directionRx
}

func (d *device) Name() string { return d.name }

func (d *device) Describe(way stream.Direction) (*stream.Channel, error) {
	dir := direction(way)
	var channels uint64
	if err := d.try("counting channels", func() { channels = d.Channels(d.handle, dir) }); err != nil || channels == 0 {
		return nil, err
	}
	// What a plug-in fails to answer, it does not have.
	gains := d.Gains(d.handle, dir, 0)
	c := &stream.Channel{
		HalfDuplex: !d.FullDuplex(d.handle, dir, 0), Timed: d.HasTime(d.handle, ""), Antennas: d.antennas(dir),
	}
	if gains.Min < gains.Max {
		c.Gains, c.GainStep = hw.Range{Min: gains.Min, Max: gains.Max}, gains.Step
	}
	for i, s := range d.spans(d.Frequencies, dir) {
		if i == 0 {
			c.Frequencies.Min = s.Min
		}
		c.Frequencies = hw.Range{Min: min(c.Frequencies.Min, s.Min), Max: max(c.Frequencies.Max, s.Max)}
	}
	return c, nil
}

func (d *device) antennas(dir int32) (names []string) {
	var n uint64
	list := d.Antennas(d.handle, dir, 0, &n)
	if list == nil {
		return nil
	}
	defer d.FreeStrings(&list, n)
	for _, name := range unsafe.Slice(list, n) {
		names = append(names, clib.String(name))
	}
	return names
}

func (d *device) spans(get func(handle, int32, uint64, *uint64) *span, dir int32) []span {
	var n uint64
	list := get(d.handle, dir, 0, &n)
	if list == nil {
		return nil
	}
	defer d.Free(unsafe.Pointer(list))
	return slices.Clone(unsafe.Slice(list, n))
}

// SetRate also sets the narrowest analogue filter that passes the rate, which some plug-ins would
// leave wide open.
func (d *device) SetRate(way stream.Direction, rate float64) (float64, error) {
	dir := direction(way)
	err := cmp.Or(
		d.try("setting the rate", func() { d.api.SetRate(d.handle, dir, 0, rate) }),
		d.try("reading the rate", func() { rate = d.Rate(d.handle, dir, 0) }),
	)
	width := math.Inf(1)
	for _, s := range d.spans(d.Bandwidths, dir) {
		if s.Max >= rate {
			width = min(width, max(s.Min, rate))
		}
	}
	if err != nil || math.IsInf(width, 1) {
		return rate, err
	}
	return rate, d.try("setting the filter", func() { d.SetBandwidth(d.handle, dir, 0, width) })
}

func (d *device) SetGain(way stream.Direction, db float64) (float64, error) {
	err := cmp.Or(
		d.try("setting the gain", func() { d.api.SetGain(d.handle, direction(way), 0, db) }),
		d.try("reading the gain", func() { db = d.Gain(d.handle, direction(way), 0) }),
	)
	return db, err
}

func (d *device) SetFrequency(way stream.Direction, hz float64) error {
	return d.try("tuning the "+d.name, func() { d.api.SetFrequency(d.handle, direction(way), 0, hz, new(kwargs)) })
}

func (d *device) SetAntenna(way stream.Direction, name string) error {
	return d.try("choosing the antenna", func() { d.api.SetAntenna(d.handle, direction(way), 0, name) })
}

func (d *device) Steady() error {
	var gain, dc error
	if d.HasAutoGain(d.handle, directionRx, 0) {
		gain = d.try("turning automatic gain off", func() { d.SetAutoGain(d.handle, directionRx, 0, false) })
	}
	if d.HasAutoDC(d.handle, directionRx, 0) {
		dc = d.try("turning DC correction off", func() { d.SetAutoDC(d.handle, directionRx, 0, false) })
	}
	return cmp.Or(gain, dc)
}

func (d *device) Now() (ns int64, err error) {
	err = d.try("reading the radio's clock", func() { ns = d.Time(d.handle, "") })
	return ns, err
}

func (d *device) Close() error { return d.try("closing the "+d.name, func() { d.Unmake(d.handle) }) }
