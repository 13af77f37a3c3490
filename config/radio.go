package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/drivers"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
)

// Radio is one pipeline: a device or a pair of them, and the protocols that share it.
type Radio struct {
	Name   string
	Listen bool    // it only receives
	Device Device  // the receiver, and the transmitter too unless TX is set
	TX     *Device // the transmitter of a pair

	Protocols []Protocol
	Cycle     time.Duration // in which each protocol has one turn
	Sim       *Sim          // if the driver is "sim"
}

// Device is a driver and its settings. Without an RxGainDB the gain follows the signal.
type Device struct {
	Driver string
	hw.Settings
}

const (
	simDriver, fileDriver = "sim", "file"
	leastRate, mostRate   = 1e3, 64e6
	leastHz, mostHz       = 1e3, 7e9
)

// placed is a device and where its keys are.
type placed struct {
	*Device
	keys section
}

func readRadio(s section, index int) Radio {
	r := Radio{Name: fmt.Sprint("radio", index), Cycle: time.Second}
	before := len(s.problems)
	s.name("name", &r.Name)
	devices := r.readDevices(s)
	var rate float64
	parse(s, "sample_rate", &rate, within(units.Hertz, leastRate, mostRate, units.FormatRate))
	s.duration("cycle", &r.Cycle, 50*time.Millisecond, time.Hour)

	if r.Device.Driver == simDriver {
		r.Sim = readSim(s.child("sim"))
	} else if s.has("sim") {
		s.reject("sim", "is only for driver: sim")
	}
	place := readPlace(s)
	needs := r.readProtocols(s, place.region)
	if len(s.problems) > before { // what follows would only echo them
		return r
	}

	if rate == 0 && r.Device.Driver != fileDriver {
		rate = chooseRate(needs, devices)
	}
	for i := range r.Protocols {
		if p := &r.Protocols[i]; !r.Listen {
			p.Plan = place.transmitPlan(&r, p.Name, needs[i], rate)
			r.checkNeeds(s, p, needs[i], rate)
		} else {
			p.Plan = place.listenPlan(&r)
		}
	}
	place.rejectUnused()
	for _, d := range devices {
		d.SampleRate = rate
		r.checkDevice(s, d)
	}
	return r
}

func (r *Radio) checkNeeds(s section, p *Protocol, n needs, rate float64) {
	err := n.checkRate(rate)
	if wrong, ok := errors.AsType[*protocols.SettingError](err); ok && wrong.Key == "sample_rate" {
		s.check(err)
	} else {
		n.keys.check(err)
	}
	turn := cmp.Or(p.Plan.Dwell, forever)
	if len(r.Protocols) > 1 {
		turn = min(turn, time.Duration(p.Share*float64(r.Cycle)))
	}
	if turn < n.leastTurn {
		s.warn("protocols", fmt.Sprintf("%s has the carrier for %v at a time, and some tags may need %v to be heard; raise its share, the cycle or the dwell",
			p.Name, turn.Round(time.Millisecond), n.leastTurn.Round(time.Millisecond)))
	}
}

func (r *Radio) readDevices(s section) []placed {
	r.Device.Driver = simDriver
	devices := []placed{{&r.Device, s}}
	switch tx, rx := s.has("tx"), s.has("rx"); {
	case tx && rx:
		r.TX = &Device{Settings: hw.Settings{Transmit: true}}
		devices = []placed{{&r.Device, s.child("rx")}, {r.TX, s.child("tx")}}
	case rx:
		devices[0].keys = s.child("rx")
	case tx:
		s.reject("tx", "needs an rx beside it, to hear the tags")
	}
	for _, d := range devices {
		named := d.read()
		if d.keys != s && (!named || d.Driver == simDriver) {
			d.keys.reject("driver", "must name a real radio; to simulate a pair, use driver: sim with sim.latency and sim.clock_ppm")
		}
	}

	mode := "interrogate"
	if r.TX == nil && (devices[0].keys != s || r.Device.Driver == fileDriver || r.Device.Driver == "rtlsdr") {
		mode = "listen"
	}
	choice(s, "mode", &mode, "interrogate", "listen")
	r.Listen = mode == "listen"
	switch {
	case r.Listen && r.TX != nil:
		s.reject("mode", "listen has no use for a tx; remove one of them")
	case r.Listen && r.Device.Driver == simDriver:
		s.reject("mode", "the simulated radio has no other reader to listen to; make a recording with --record, and decode that")
	}
	r.Device.Receive, r.Device.Transmit = true, !r.Listen && r.TX == nil
	return devices
}

// read takes a device's keys, and reports whether they name its driver.
func (d placed) read() bool {
	s := d.keys
	named := choice(s, "driver", &d.Driver, append(drivers.Names(), simDriver)...)
	if d.Driver == fileDriver {
		s.file("device", &d.Device.Device)
	} else {
		s.text("device", &d.Device.Device)
	}
	s.text("address", &d.Address)
	s.text("library", &d.Library)
	s.number("ppm", &d.PPM, -1000, 1000, "ppm")
	if text, _, _ := s.scalar(s.ask("rx_gain")); !strings.EqualFold(text, "auto") {
		d.RxGainDB = s.optional("rx_gain", -100, 150, "db")
	}
	d.TxGainDB = s.optional("tx_gain", -100, 150, "db")
	s.text("rx_antenna", &d.RxAntenna)
	s.text("tx_antenna", &d.TxAntenna)
	s.flag("amplifier", &d.Amplifier)
	s.flag("direct_sampling", &d.DirectSampling)
	s.duration("tx_lead", &d.TxLead, 0, time.Second/2)
	return named
}

// checkDevice asks the driver about the ends of each plan, and leaves the device on the first channel.
func (r *Radio) checkDevice(s section, d placed) {
	driver := drivers.Named(d.Driver)
	for _, p := range slices.Backward(r.Protocols) {
		if len(p.Plan.ChannelsHz) == 0 {
			return
		}
		for _, d.FrequencyHz = range []float64{slices.Max(p.Plan.ChannelsHz), slices.Min(p.Plan.ChannelsHz)} {
			if driver == nil {
				continue
			}
			wrong, ok := errors.AsType[*hw.SettingError](driver.Check(d.Settings))
			if ok && slices.Contains(d.keys.asked[d.keys.path], wrong.Key) {
				d.keys.reject(wrong.Key, wrong.Reason)
			} else if ok {
				s.reject(wrong.Key, wrong.Reason)
			}
		}
	}
	if driver != nil && d.Transmit && d.TxGainDB == nil {
		d.keys.warn("tx_gain", "is not set, so the transmitter runs at its lowest, which is too little to power most tags")
	}
}

// chooseRate returns the rate that suits the protocols best among those that the devices take.
func chooseRate(all []needs, devices []placed) float64 {
	var least, best float64
	for _, n := range all {
		least, best = max(least, n.leastRate), max(best, n.bestRate)
	}
	common := []float64{250e3, 1e6, 2e6, 2.4e6, 4e6, 8e6, 16e6, 20e6}
	slices.SortStableFunc(common, func(a, b float64) int { // upwards from the best, then downwards
		if a < best || b < best {
			return cmp.Compare(b, a)
		}
		return cmp.Compare(a, b)
	})
	for _, rate := range append([]float64{best}, common...) {
		if rate >= least && !slices.ContainsFunc(devices, func(d placed) bool { return d.refuses(rate) }) {
			return rate
		}
	}
	return best
}

func (d placed) refuses(rate float64) bool {
	driver := drivers.Named(d.Driver)
	if driver == nil {
		return false
	}
	// Only the rate is in question, so the rest is what any radio can do.
	err := driver.Check(hw.Settings{Device: d.Device.Device, Address: d.Address, Receive: true, SampleRate: rate, FrequencyHz: uhf.centreHz})
	wrong, ok := errors.AsType[*hw.SettingError](err)
	return ok && wrong.Key == "sample_rate"
}

// Live says that the radio's clock runs with the wall clock.
func (r *Radio) Live() bool {
	return r.Device.Driver != fileDriver && (r.Sim == nil || r.Sim.Realtime)
}
