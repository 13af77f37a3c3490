// Package stream makes a hw.Radio of a device with blocking, stamped streams, which is what UHD
// and SoapySDR both offer. What it is asked for decides which:
//
//	receive                      receiver
//	transmit                     pump, which feeds the device from a FIFO
//	both, with hardware time     duplex, which stamps every packet
//	both, without                a pair of a pump and a receiver
package stream

import (
	"time"

	"github.com/rfidd/rfidd/hw"
)

// Direction is receive or transmit.
type Direction int

// The directions.
const (
	Rx Direction = iota
	Tx
)

// Timeout is how long one call to a stream may wait.
const Timeout = 100 * time.Millisecond

// Device is an open radio. Its times are its own, in nanoseconds.
type Device interface {
	Name() string
	// Describe returns what the first channel in a direction can do, or nil if there is none.
	Describe(Direction) (*Channel, error)

	// SetRate and SetGain return the value that the device took.
	SetRate(Direction, float64) (float64, error)
	SetGain(Direction, float64) (float64, error)
	SetFrequency(Direction, float64) error
	SetAntenna(Direction, string) error
	// Steady turns off automatic gain and DC correction, which would fight the tags' replies.
	Steady() error

	// Receiver and Transmitter set a stream up, in frames of about so many samples if it can, or
	// with 0 in the device's usual ones.
	Receiver(frame int) (Receiver, error)
	Transmitter(frame int) (Transmitter, error)
	Now() (int64, error)

	// Close releases the device, after its streams have been closed.
	Close() error
}

// Channel is what one direction of a device can do.
type Channel struct {
	Frequencies, Gains hw.Range
	GainStep           float64 // 0 if it is not known
	Antennas           []string
	HalfDuplex, Timed  bool
}

// Receiver is a receive stream, for one goroutine.
type Receiver interface {
	Frame() int
	Start() error
	// Receive waits up to Timeout for one packet.
	Receive(buf []complex64) (Packet, error)
	Close() error
}

// Packet is the outcome of a Receive. With a Len of 0 and no Overflow it is a timeout.
type Packet struct {
	Len      int
	Stamped  bool
	Time     int64
	Overflow bool
}

// Transmitter is a transmit stream, for one goroutine.
type Transmitter interface {
	Frame() int
	Start() error
	// Send waits up to Timeout for room, and returns how many samples the device took.
	Send(iq []complex64, m Marks) (int, error)
	// Status takes the device's oldest report, and does not wait.
	Status() (Status, error)
	Close() error
}

// Marks is what goes with the samples of a Send.
type Marks struct {
	Stamped     bool
	Time        int64
	First, Last bool // of a burst
}

// Status is a transmitter's report.
type Status int

// The reports.
const (
	Nothing    Status = iota // there is no more to report
	Harmless                 // such as the end of a burst
	Starved                  // a packet was late or lost, or none came
	Unreported               // this device makes no reports
)
