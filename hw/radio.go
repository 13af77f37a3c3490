// Package hw defines the radio that the rest of rfidd talks to. The packages below it are the drivers.
package hw

import (
	"errors"
	"time"
)

// What a radio answers when it is asked for something that it cannot do.
var (
	ErrReceiveOnly  = errors.New("this radio cannot transmit")
	ErrTransmitOnly = errors.New("this radio was not opened to receive")
	ErrFixedGain    = errors.New("this radio's gain cannot be set")
)

// Radio is an open, streaming device. Samples are complex baseband with full scale at 1, and time
// is their count since the radio was opened.
//
// One goroutine owns a Radio and makes every call. A transmitting owner works in lock step: it
// writes the samples up to time t before it reads those up to t. What it writes for time t shows
// in the received stream at t plus the loop delay, which the owner measures.
//
// A radio that only transmits has no clock to show. It sends what is written back to back, whatever
// its start, and silence when it has run dry. Write waits only if seconds of samples are queued.
//
// Lost samples are no error, in either direction. After an error from Read or Write the radio is
// of no more use: close it, and open it afresh.
type Radio interface {
	// Info describes the radio as it is now set. It neither blocks nor allocates.
	Info() Info

	// Read waits for samples and copies up to len(buf) of them into buf, which stays the caller's.
	// A finite source ends with io.EOF. A live one that has fallen silent fails within seconds.
	Read(buf []complex64) (Block, error)

	// Write queues iq for transmission from time start on, and does not keep iq. Writes come in
	// order of time. The radio is silent wherever none covers.
	Write(start int64, iq []complex64) error

	// Tune moves both directions to a new centre frequency. The carrier must be off. A radio with
	// timed transmission stops its count meanwhile, so that what is written next is not late.
	Tune(hz float64) error

	// SetRxGain sets the receiver to the highest gain that it has up to db, or else to its lowest.
	SetRxGain(db float64) error

	// Close stops the transmitter at once and releases the device. Ramp the carrier down first.
	Close() error
}

// Info is what a radio can do and how it is set.
type Info struct {
	Device      string  // its make and serial number, for people
	SampleRate  float64 // samples a second, as the device reports it
	FrequencyHz float64 // centre frequency; 0 if unknown
	Transmits   bool    // it was opened to transmit
	// Live says that the clock runs whether or not the owner keeps up. A source that is not live,
	// such as a file, waits for its owner, so nothing downstream of it need ever be dropped.
	Live bool
	// SeparateClocks says that transmitter and receiver each have their own, so that the loop
	// delay creeps.
	SeparateClocks bool

	RxGainDB float64
	RxGains  Range // in dB; empty if the gain is fixed

	// Overflows counts the times that received samples were lost, and Underflows the times that
	// samples to be sent came too late. Either may have changed the loop delay.
	Overflows, Underflows int64

	// TxLead is Settings.TxLead as it now stands, or 0 if the radio leaves it open.
	TxLead time.Duration
	// BlockLen is how many samples the device moves at a time, or 0 if that is not known.
	BlockLen int
	// Queued is how many written samples a radio that only transmits has yet to take.
	Queued int
}

// Block places the samples of one Read on the radio's clock. If Start is later than the end of
// the previous block, the samples between were lost. Len may be 0.
type Block struct {
	Start int64
	Len   int
}

// Range is the values from Min to Max. It is empty if they are equal.
type Range struct{ Min, Max float64 }

// Holds tells whether v lies within the range.
func (r Range) Holds(v float64) bool { return v >= r.Min && v <= r.Max }
