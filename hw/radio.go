// Package hw defines the radio that the rest of rfidd talks to. The packages below it are the drivers.
package hw

import "errors"

// ErrReceiveOnly is what Write returns on a radio that cannot transmit.
var ErrReceiveOnly = errors.New("this radio cannot transmit")

// Radio is an open, streaming device. Samples are complex baseband with full scale at 1, and time
// is their count since the radio was opened.
//
// One goroutine owns a Radio and makes every call. A transmitting owner works in lock step: it
// writes the samples up to time t before it reads those up to t. What it writes for time t shows
// in the received stream at t plus the loop delay, which the owner measures.
type Radio interface {
	// Info describes the radio as it is now set. It does not block.
	Info() Info

	// Read waits for samples and copies up to len(buf) of them into buf, which stays the caller's.
	// A finite source ends with io.EOF.
	Read(buf []complex64) (Block, error)

	// Write queues iq for transmission from time start on, and does not keep iq. Writes come in
	// order of time. The radio is silent wherever none covers.
	Write(start int64, iq []complex64) error

	// Tune moves both directions to a new centre frequency.
	Tune(hz float64) error

	// Close stops the transmitter at once and releases the device. Ramp the carrier down first.
	Close() error
}

// Info is what a radio can do and how it is set.
type Info struct {
	SampleRate  float64 // samples a second, as the device reports it
	FrequencyHz float64 // centre frequency; 0 if unknown
	Transmits   bool    // it can transmit while it receives
	// Live says that the clock runs whether or not the owner keeps up. A source that is not live,
	// such as a file, waits for its owner, so nothing downstream of it need ever be dropped.
	Live bool
}

// Block places the samples of one Read on the radio's clock. If Start is later than the end of
// the previous block, the samples between were lost. Len may be 0.
type Block struct {
	Start int64
	Len   int
}
