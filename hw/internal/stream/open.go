package stream

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/flow"
	"github.com/rfidd/rfidd/hw/pair"
)

// Check refuses what no radio of a wide family can serve.
func Check(s hw.Settings, radio string) error {
	gains := hw.Range{Min: -100, Max: 150}
	return cmp.Or(
		check.Common(s), check.Lacks(s, radio, "amplifier", "direct_sampling"),
		check.Rate(radio, s.SampleRate, hw.Range{Min: 50e3, Max: 250e6}),
		check.Frequency(radio, s.FrequencyHz, hw.Range{Max: 100e9}, "correct it"),
		check.Gain("rx_gain", radio, s.RxGainDB, gains), check.Gain("tx_gain", radio, s.TxGainDB, gains),
	)
}

// Frame is how many samples a packet should hold, or 0 if delay does not matter. A long lead
// needs long frames, because a device queues only so many of them.
func Frame(s hw.Settings) int {
	if !s.Receive || !s.Transmit {
		return 0
	}
	const shortest = 50e-6
	return min(max(int(math.Round(max(shortest, s.TxLead.Seconds()/16)*s.SampleRate)), 32), 2000)
}

// Open sets a device up and starts it streaming. It closes the device if it fails.
func Open(d Device, s hw.Settings) (_ hw.Radio, err error) {
	var rx *receiver
	var tx *sender
	defer func() {
		if err == nil {
			return
		}
		// err is the cause, and says more than those of closing.
		if tx != nil {
			_ = tx.close()
		}
		if rx != nil {
			_ = rx.stream.Close()
		}
		_ = d.Close()
	}()
	in, out, err := setUp(d, s)
	if err != nil {
		return nil, err
	}
	// Some devices cannot set a stream up while another runs.
	if s.Receive {
		rx, err = newReceiver(in, Frame(s))
	}
	if s.Transmit && err == nil {
		tx, err = newSender(out, Frame(s))
	}
	if s.Receive && err == nil {
		err = rx.stream.Start()
	}
	if s.Transmit && err == nil {
		err = tx.stream.Start()
	}
	switch {
	case err != nil:
		return nil, err
	case !s.Receive:
		return newPump(tx, s.TxLead, d.Close)
	case !s.Transmit:
		return rx, nil
	}
	if in.Timed && out.Timed {
		if err = rx.fetch(); err != nil {
			return nil, err
		}
		if rx.stamped {
			return newDuplex(rx, tx, s.TxLead)
		}
	}
	fifo, err := newPump(tx, s.TxLead, func() error { return nil })
	if err != nil {
		return nil, err
	}
	return pair.New(fifo, rx) // which cannot fail, as setUp has compared the rates
}

// side is one direction of a device, as it is set.
type side struct {
	Channel
	device    Device
	direction Direction
	ppm       float64
	info      hw.Info
}

func setUp(d Device, s hw.Settings) (in, out *side, err error) {
	if s.Receive {
		if in, err = newSide(d, Rx, s); err != nil {
			return nil, nil, err
		}
		if err := d.Steady(); err != nil {
			return nil, nil, err
		}
		in.info.RxGains = in.Gains
		if in.info.RxGainDB, err = in.setGain(s.RxGainDB); err != nil {
			return nil, nil, err
		}
	}
	if s.Transmit {
		if out, err = newSide(d, Tx, s); err != nil {
			return nil, nil, err
		}
		if in != nil && math.Abs(in.info.SampleRate/out.info.SampleRate-1) > 1e-9 {
			return nil, nil, check.Refuse("sample_rate", fmt.Sprintf("%s would receive at %g MS/s and transmit at %g MS/s; choose a rate that it has in both directions",
				d.Name(), in.info.SampleRate/1e6, out.info.SampleRate/1e6))
		}
		out.info.Transmits = true
		if _, err = out.setGain(s.TxGainDB); err != nil {
			return nil, nil, err
		}
	}
	return in, out, nil
}

func newSide(d Device, direction Direction, s hw.Settings) (*side, error) {
	name, prefix, verb, antenna, gain := d.Name(), "rx", "receive", s.RxAntenna, s.RxGainDB
	if direction == Tx {
		prefix, verb, antenna, gain = "tx", "transmit", s.TxAntenna, s.TxGainDB
	}
	c, err := d.Describe(direction)
	switch {
	case err != nil:
		return nil, err
	case c == nil:
		return nil, check.Refuse("device", name, " cannot ", verb, "; give another radio under ", prefix, ":")
	case c.HalfDuplex && s.Receive && s.Transmit:
		return nil, check.Refuse("device", name, " cannot receive while it transmits; give one radio under tx: and another under rx:, or only listen")
	case antenna != "" && !slices.Contains(c.Antennas, antenna):
		return nil, check.Refuse(prefix+"_antenna", name, " has ", strings.Join(c.Antennas, ", "), ", got ", strconv.Quote(antenna))
	}
	if err := check.Gain(prefix+"_gain", name, gain, c.Gains); err != nil {
		return nil, err
	}
	rate, err := d.SetRate(direction, s.SampleRate)
	if err != nil {
		return nil, check.Refuse("sample_rate", fmt.Sprintf("%s refuses %g MS/s (%v); choose another rate", name, s.SampleRate/1e6, err))
	}
	if !(math.Abs(rate/s.SampleRate-1) <= 0.05) {
		return nil, check.Refuse("sample_rate", fmt.Sprintf("%s does not have %g MS/s; its nearest is %g MS/s", name, s.SampleRate/1e6, rate/1e6))
	}
	sd := &side{Channel: *c, device: d, direction: direction, ppm: s.PPM, info: hw.Info{Device: name, SampleRate: rate, Live: true}}
	if s.FrequencyHz != 0 {
		err = sd.Tune(s.FrequencyHz)
	}
	if err == nil && antenna != "" { // after tuning, at which some devices choose one themselves
		err = d.SetAntenna(direction, antenna)
	}
	return sd, err
}

// Tune checks the frequency first, since a device would go to its nearest and say nothing.
func (s *side) Tune(hz float64) error {
	if s.device == nil {
		return flow.ErrClosed
	}
	if s.Frequencies != (hw.Range{}) {
		if err := check.Frequency(s.info.Device, hz, s.Frequencies, "use a radio or daughterboard for that band"); err != nil {
			return err
		}
	}
	if err := s.device.SetFrequency(s.direction, check.Corrected(hz, s.ppm)); err != nil {
		return err
	}
	s.info.FrequencyHz = hz
	return nil
}

// setGain sets the highest gain up to db. A device rounds to its nearest step, so one that does
// not say what its steps are is asked for less until it has gone low enough.
func (s *side) setGain(db *float64) (float64, error) {
	if s.Gains.Min == s.Gains.Max {
		return s.Gains.Min, nil
	}
	const slack, retreat = 1e-6, 0.25
	most := check.Within(db, s.Gains)
	want := most
	if s.GainStep > 0 {
		want = s.Gains.Min + s.GainStep*math.Floor((most-s.Gains.Min)/s.GainStep+slack)
	}
	for {
		got, err := s.device.SetGain(s.direction, want)
		if err != nil || got <= most+slack || want <= max(s.Gains.Min, most-12) {
			return got, err
		}
		want = max(want-retreat, s.Gains.Min)
	}
}

func (s *side) samples(seconds float64) int64 { return int64(math.Round(seconds * s.info.SampleRate)) }
