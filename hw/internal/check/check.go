// Package check holds the refusals and defaults that the drivers share.
package check

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/rfidd/rfidd/hw"
)

// TxScale is the share of full scale at which a magnitude of 1 is sent. The rest is room for the
// overshoot of interpolation, which is 18 % after an abrupt reversal of phase.
const TxScale = 0.8

const (
	defaultRate = 2e6
	maxPPM      = 1000
	maxLead     = time.Second / 2
)

// Filled returns s with the drivers' choices in the place of zero values.
func Filled(s hw.Settings) hw.Settings {
	s.SampleRate = cmp.Or(s.SampleRate, defaultRate)
	s.Receive = s.Receive || !s.Transmit
	return s
}

// Refuse returns a *hw.SettingError.
func Refuse(key string, reason ...string) error {
	return &hw.SettingError{Key: key, Reason: strings.Join(reason, "")}
}

// Common checks what is wrong for any radio.
func Common(s hw.Settings) error {
	for _, f := range [...][2]string{
		{"library", s.Library}, {"device", s.Device}, {"address", s.Address}, {"rx_antenna", s.RxAntenna}, {"tx_antenna", s.TxAntenna},
	} {
		if strings.ContainsFunc(f[1], unicode.IsControl) {
			return Refuse(f[0], strconv.Quote(f[1]), " has a control character in it; remove that")
		}
	}
	switch {
	case strings.ContainsAny(s.Address, ",= "):
		return Refuse("address", "must be a host's name or IP address, got ", strconv.Quote(s.Address))
	case !(hw.Range{Min: -maxPPM, Max: maxPPM}).Holds(s.PPM):
		return Refuse("ppm", fmt.Sprintf("must be from %d to %d, got %g", -maxPPM, maxPPM, s.PPM))
	case s.TxLead < 0 || s.TxLead > maxLead:
		return Refuse("tx_lead", fmt.Sprintf("must be from 0 to %v, got %v", maxLead, s.TxLead))
	}
	return nil
}

// Lacks refuses those of the keys that are set, as being of no use to a radio.
func Lacks(s hw.Settings, radio string, keys ...string) error {
	set := map[string]bool{
		"address": s.Address != "", "rx_antenna": s.RxAntenna != "", "tx_antenna": s.TxAntenna != "",
		"amplifier": s.Amplifier, "direct_sampling": s.DirectSampling,
		"library": s.Library != "", "ppm": s.PPM != 0, "rx_gain": s.RxGainDB != nil,
	}
	for _, key := range keys {
		if set[key] {
			return Refuse(key, radio, " has no such setting; leave it out")
		}
	}
	return nil
}

// Rate refuses a sample rate that a radio does not have.
func Rate(radio string, rate float64, r hw.Range) error {
	if r.Holds(rate) {
		return nil
	}
	return Refuse("sample_rate", fmt.Sprintf("%s runs at %g to %g MS/s, got %g MS/s; choose a rate in that range",
		radio, r.Min/1e6, r.Max/1e6, rate/1e6))
}

// Frequency refuses a frequency that a radio cannot reach, and names a way out.
func Frequency(radio string, hz float64, r hw.Range, wayOut string) error {
	if r.Holds(hz) {
		return nil
	}
	return Refuse("frequency", fmt.Sprintf("%s tunes from %g to %g MHz, got %g MHz; %s", radio, r.Min/1e6, r.Max/1e6, hz/1e6, wayOut))
}

// Unless returns err unless hz is 0, which leaves a receiver where it is.
func Unless(hz float64, err error) error {
	if hz == 0 {
		return nil
	}
	return err
}

// Tuned refuses to open a transmitter at whatever frequency it last had.
func Tuned(s hw.Settings) error {
	if s.Transmit && s.FrequencyHz == 0 {
		return Refuse("frequency", "a transmitter needs one; set a region")
	}
	return nil
}

// Gain refuses a gain that a radio does not have. db may be nil.
func Gain(key, radio string, db *float64, r hw.Range) error {
	if db == nil || r.Holds(*db) {
		return nil
	}
	return Refuse(key, fmt.Sprintf("%s has %g to %g dB, got %g dB; choose a gain in that range", radio, r.Min, r.Max, *db))
}

// Within returns the gain in r that is nearest to db, or the lowest if db is nil or no number.
func Within(db *float64, r hw.Range) float64 {
	if db == nil || !(*db > r.Min) {
		return r.Min
	}
	return min(*db, r.Max)
}

// Corrected returns what a radio whose crystal is ppm fast must be told, to be at hz.
func Corrected(hz, ppm float64) float64 { return hz / (1 + ppm/1e6) }

// What to do about a USB device that cannot be had.
const (
	NoPermission = "this user may not open it; install its udev rules, add the user to the group plugdev, and plug it in again"
	Busy         = "another program, or another radio in this configuration, is using it; stop that, or choose another device"
)
