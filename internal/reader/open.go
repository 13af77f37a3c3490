package reader

import (
	"errors"
	"slices"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/pair"
	"github.com/rfidd/rfidd/internal/drivers"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/internal/units"
)

// Open starts a configured radio: a simulation, a device or a pair of them.
func Open(r config.Radio) (hw.Radio, error) { return open(r) }

func open(r config.Radio) (hw.Radio, error) {
	if r.Sim != nil {
		return Simulate(r, SimConfig(r)), nil
	}
	rx, err := openDevice(r.Device)
	if err != nil || r.TX == nil {
		return rx, err
	}
	tx, err := openDevice(*r.TX)
	if err != nil {
		return nil, errors.Join(err, rx.Close())
	}
	both, err := pair.New(tx, rx)
	if err != nil {
		return nil, errors.Join(err, tx.Close(), rx.Close())
	}
	return both, nil
}

// noLibrary is a failure to open a radio that plugging it in cannot mend.
type noLibrary struct{ error }

func openDevice(d config.Device) (hw.Radio, error) {
	radio, err := drivers.Named(d.Driver).Open(d.Settings)
	remote := d.Driver == "rtlsdr" && d.Address != "" // which needs no library
	if err != nil && !remote && drivers.Look(d.Driver, d.Settings).NoLibrary() {
		return nil, noLibrary{err}
	}
	return radio, err
}

// SimConfig returns the channel of a radio whose driver is the simulator.
func SimConfig(r config.Radio) sim.Config {
	s := r.Sim
	return sim.Config{
		SampleRate: r.Device.SampleRate, FrequencyHz: r.Device.FrequencyHz,
		Seed: s.Seed, Realtime: s.Realtime, Latency: s.Latency, DropRate: s.DropRate, ClockPPM: s.ClockPPM,
		CarrierOffsetHz: s.CarrierOffsetHz, LeakageDBFS: s.LeakageDBFS, NoiseDBFS: s.NoiseDBFS,
		PhaseNoiseDBcHz: s.PhaseNoiseDBcHz, ADCBits: s.ADCBits,
	}
}

// Simulate returns a simulated radio with the configured tags in the given channel, and with any
// more that are given.
func Simulate(r config.Radio, c sim.Config, populations ...sim.Population) *sim.Radio {
	for _, name := range config.ProtocolNames(0) {
		tags := r.Sim.Populate(name, c)
		if tags == nil {
			continue
		}
		if i := slices.IndexFunc(r.Protocols, func(p config.Protocol) bool { return p.Name == name }); i >= 0 {
			channels := r.Protocols[i].Plan.ChannelsHz
			tags = sim.Within(hw.Range{Min: 0.8 * slices.Min(channels), Max: 1.2 * slices.Max(channels)}, tags)
		}
		populations = append(populations, tags)
	}
	return sim.New(c, populations...)
}

func describe(info hw.Info) string { return info.Device + " at " + units.FormatRate(info.SampleRate) }
