package hw

import "time"

// Driver opens the radios of one family. It loads its vendor's library when it is first needed.
type Driver interface {
	// Check returns a *SettingError for settings that no radio of the family can serve. It touches
	// neither library nor device.
	Check(Settings) error

	// List loads the library and finds the radios. Of the settings it heeds only Library, Device
	// and Address, and without an address it does not use the network.
	List(Settings) (Listing, error)

	// Open starts a radio streaming. It returns a *SettingError if this very radio cannot serve
	// the settings.
	Open(Settings) (Radio, error)
}

// Settings says which radio to open, and how. A zero value leaves the choice to the driver.
type Settings struct {
	Library string // the vendor library's path
	Device  string // which of several: a serial number, or the library's own arguments
	Address string // of a radio on the network

	Receive, Transmit bool
	SampleRate        float64
	FrequencyHz       float64
	PPM               float64 // how fast the radio's crystal runs, in parts per million

	RxGainDB, TxGainDB   *float64 // nil for the lowest
	RxAntenna, TxAntenna string
	Amplifier            bool // the HackRF's
	DirectSampling       bool // the RTL-SDR's, for frequencies below its tuner's

	// TxLead is how far ahead of the receiver the transmitter is fed. It is most of the loop delay.
	TxLead time.Duration
}

// Listing is what a driver finds.
type Listing struct {
	Library string // its file and version
	Devices []Device
}

// Device is a radio that is attached.
type Device struct {
	ID          string // the value of Settings.Device that picks it
	Description string
}

// SettingError says which setting a radio cannot serve, why, and what to do.
type SettingError struct {
	Key    string // as the configuration file spells it, such as "sample_rate"
	Reason string
}

func (e *SettingError) Error() string { return e.Key + ": " + e.Reason }
