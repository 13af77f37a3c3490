package typedtags

import (
	"math"
	"time"
)

// The values of table 8. Times are in seconds of the tag's own clock.
const (
	firstListen   = 5e-3
	symbolDetect  = 125e-6
	wakeUpTimeout = 25e-3
	leastHoldOff  = 30 * time.Millisecond
	tolerance     = 0.2
)

// state is a state of figure 5. These tags have no command decoder, so none has TOTAL EXECUTE.
type state uint8

const (
	off state = iota
	pause
	transmit
	quiet
)

// tag is one tag. Times are in samples.
type tag struct {
	id    []byte
	chips []int8

	second          float64 // by its own clock
	holdOff         float64 // the most, in those seconds
	drift, duty     float64
	half            complex64 // of the step between its two states
	arrives, leaves float64

	state     state
	due       float64 // when it leaves this state, if nothing is heard
	listening float64 // since when
}

// powerUp notes that the field has come on.
func (t *tag) powerUp(now float64) { t.state, t.due = off, max(now, t.arrives) }

// expire makes the change of state that is due (6.2.4).
func (p *Population) expire(t *tag) {
	now := t.due
	holdOff := func(least float64) {
		t.state, t.due = pause, now+(least+(t.holdOff-least)*p.random.Float64())*t.second
	}
	switch {
	case now >= t.leaves:
		t.state, t.due = off, math.Inf(1)
	case t.state == off:
		t.listening = now
		holdOff(firstListen)
	case t.state == pause:
		t.state, t.due = transmit, p.backscatter(t, now)
	case t.state == transmit:
		t.listening = now
		holdOff(symbolDetect)
	case t.state == quiet:
		holdOff(symbolDetect)
	}
}

// hear takes the five pulses from first to last, with the longest time between two of them. A tag
// that has listened to all of a mute sequence falls quiet (6.2.10).
func (t *tag) hear(first, last, longest float64) {
	if (t.state == pause || t.state == quiet) && first >= t.listening && longest <= symbolDetect*t.second {
		t.state, t.due = quiet, last+wakeUpTimeout*t.second
	}
}
