// Package event defines what rfidd publishes, and prints it for programs and for people.
package event

import (
	"time"

	"github.com/rfidd/rfidd/protocols"
)

// Type tells events apart.
type Type string

// The types of event.
const (
	Read      Type = "read"
	Arrived   Type = "arrived"
	Departed  Type = "departed"
	Radio     Type = "radio"
	Frame     Type = "frame"
	Operation Type = "operation"
)

// Event is something that happened at one radio.
type Event struct {
	Type    Type
	Seq     uint64 // 0 for a frame
	Time    time.Time
	OffsetS float64 // on the radio's sample clock
	Reader  string
	Radio   string

	// Of all types but Radio.
	Protocol    string
	FrequencyHz float64 // 0 if unknown
	Details     []protocols.Field

	// Of Read and Arrived, and of Departed, where they are the last read's.
	ID     string
	Signal protocols.Signal
	Reads  int64 // of Departed: since the tag arrived

	State     *RadioState    // of Radio
	Frame     *FrameBody     // of Frame
	Operation *OperationBody // of Operation, which has an ID too
}

// RadioState says whether a radio is working, and why.
type RadioState struct {
	Up     bool
	Reason string
}

// FrameBody is a command or a reply.
type FrameBody struct {
	Direction protocols.Direction
	Name      string
	Bits      protocols.Bits
	CRC       protocols.Check
	DurationS float64
}

// OperationBody is what was asked of a tag, and how that ended. It holds no memory, since that may
// be a password.
type OperationBody struct {
	Action   protocols.Action
	Bank     string
	Offset   int
	Lock     protocols.LockState
	NewID    []byte
	Status   protocols.Status
	Done     int
	TagError string
}

// Summary counts up a whole run.
type Summary struct {
	Reads, Unique, Slots int64
	AirS                 float64 // of the radio that ran longest
}

// Printer writes events to a stream. It buffers them until Flush.
type Printer interface {
	Print(e *Event) error
	Summarise(s Summary) error
	Flush() error
}
