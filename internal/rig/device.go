package rig

import (
	"time"

	"github.com/rfidd/rfidd/hw"
)

// Device is an imitation radio. It is plugged in when it is made.
type Device struct {
	rig    *Rig
	serial string
	model  model

	id      int // new each time that it is plugged in
	plugged bool
	refusal Refusal
	process int // that has it open
	state   State

	hung      bool
	stalled   int   // samples that are still to be lost
	delivered int64 // to the library since the stream began, at the air's rate
}

// State is how a device has been set, as read from what its library sent it.
type State struct {
	Open, Receiving, Transmitting bool

	SampleRate, FilterHz float64
	RxHz, TxHz           float64
	RxGainDB, TxGainDB   float64
	RxAntenna, TxAntenna string
	AutoGain, AutoDC     bool

	Amplifier      bool    // a HackRF's
	DirectSampling bool    // an RTL-SDR's, from its Q input
	PPM            float64 // by which an RTL-SDR corrects its sample rate
	Arguments      string  // with which a SoapySDR device was made
	LatePackets    int     // that a SoapySDR device has dropped
}

// Refusal is why a device cannot be opened. A SoapySDR device throws any other text as it is.
type Refusal string

// The refusals of a USB device.
const (
	NoPermission Refusal = "Access denied (insufficient permissions)"
	Busy         Refusal = "Resource busy"
	KernelDriver Refusal = "kernel driver"
)

// model is what a kind of device does. It is called with the rig's lock held.
type model interface {
	handle(request) answer
	// ready tells whether the library has done all that it can before the clock moves.
	ready() bool
	// send adds what the device transmits in the next stretch of time to iq.
	send(iq []complex64)
	receive(iq []complex64)
	// stall reports a loss of so many samples, in the device's own way.
	stall(n int)
	// drop ends the streams, for the library has let go or the plug is out.
	drop()
}

func (r *Rig) plug(serial string, of func(*Device) model) *Device {
	d := &Device{rig: r, serial: serial}
	d.model = of(d)
	d.Replug()
	d.locked(func() { r.devices = append(r.devices, d) })
	return d
}

func (d *Device) locked(change func()) {
	d.rig.mu.Lock()
	defer d.rig.mu.Unlock()
	change()
	d.rig.changed.Broadcast()
}

func (d *Device) running() bool { return d.plugged && !d.hung }

// release leaves the transmitter as it is, as hardware does when its program dies.
func (d *Device) release() {
	d.model.drop()
	d.state.Open = false
}

// State returns how the device is now set.
func (d *Device) State() (s State) {
	d.locked(func() { s = d.state })
	return s
}

// Unplug takes the device off its bus, which also takes its power.
func (d *Device) Unplug() {
	d.locked(func() {
		d.model.drop()
		d.plugged, d.state = false, State{}
	})
}

// Replug puts it back.
func (d *Device) Replug() {
	d.locked(func() {
		d.rig.lastID++
		d.id, d.plugged, d.hung = d.rig.lastID, true, false
	})
}

// Refuse makes opening fail, until it is called with "".
func (d *Device) Refuse(why Refusal) { d.locked(func() { d.refusal = why }) }

// Hang stops the streams with no error, until the device is plugged in again.
func (d *Device) Hang() { d.locked(func() { d.hung = true }) }

// Stall makes the device lose what it receives for a while, or run out of samples to send.
func (d *Device) Stall(span time.Duration) {
	d.locked(func() {
		d.stalled = d.rig.samples(span)
		d.model.stall(d.stalled)
	})
}

// unstalled returns the part of a stretch that follows a stall.
func (d *Device) unstalled(iq []complex64) []complex64 { return iq[min(d.stalled, len(iq)):] }

func (d *Device) tuned(hz float64) { _ = d.rig.source.Tune(hz) } // a recording refuses it

func (d *Device) setRxGain(db float64) {
	d.state.RxGainDB = db
	_ = d.rig.source.SetRxGain(db) // its gain may be fixed
}

// Settle waits until the libraries have done all that they can before the clock moves.
func (d *Device) Settle() { d.rig.Advance(0) }

// Streaming tells whether a library has transfers waiting at this USB device.
func (d *Device) Streaming() (streaming bool) {
	d.locked(func() { streaming = d.streaming() })
	return streaming
}

func (d *Device) streaming() bool {
	u, ok := d.model.(interface{ waiting() int })
	return ok && u.waiting() > 0
}

// Stepped returns a radio whose Read moves the clock on until this USB device, which must be
// the radio's receiver, has delivered samples. That puts a driver in the test's own process on the
// sample clock.
func (d *Device) Stepped(radio hw.Radio) hw.Radio { return &stepped{Radio: radio, device: d} }

type stepped struct {
	hw.Radio
	device *Device
	read   int64
}

func (s *stepped) Read(buf []complex64) (hw.Block, error) {
	d := s.device
	d.rig.mu.Lock()
	// A driver may start its stream on another goroutine.
	for d.delivered <= s.read && d.running() && d.rig.await(patience, d.streaming) {
		d.rig.advance(maxStep / 2)
	}
	d.rig.mu.Unlock()
	block, err := s.Radio.Read(buf)
	s.read += int64(block.Len)
	return block, err
}
