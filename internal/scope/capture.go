package scope

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// Samples is a stretch of what a radio has received.
type Samples struct {
	IQ          []complex64
	OffsetS     float64 // of the first
	SampleRate  float64
	FrequencyHz float64
}

// Tally counts what was heard in all of some Samples.
type Tally struct{ Commands, Replies, Reads int }

// feedBlock is how many samples a listener is given at a time.
const feedBlock = 16384

// Examine listens to samples for one protocol. Of the exchanges that got furthest it returns the
// one nearest the middle, which is the least likely to be cut short.
func Examine(s Samples, protocol string, newListener NewListener) (Waveform, Tally) {
	t := newTranscript(newListener, protocol, s.SampleRate)
	for start := 0; start < len(s.IQ); start += feedBlock {
		t.Feed(int64(start), s.IQ[start:min(start+feedBlock, len(s.IQ))])
	}
	t.Flush()
	tally := Tally{Reads: len(t.reads)}
	t.collate()

	best := -1
	distance := func(i int) float64 { return math.Abs(t.marks[i].Start + t.marks[i].End - float64(len(s.IQ))) }
	for i := range t.marks {
		if t.marks[i].Direction == protocols.FromReader {
			tally.Commands++
		} else {
			tally.Replies++
		}
		if o := t.marks[i].outcome(); best < 0 || o > t.marks[best].outcome() || o == t.marks[best].outcome() && distance(i) < distance(best) {
			best = i
		}
	}

	e := excerpt{hz: s.FrequencyHz}
	if best < 0 {
		e.start, e.iq = liveliest(s.IQ)
	} else {
		from, to := exchange(t.marks, best)
		to = min(max(to, 0), int64(len(s.IQ)))
		from = min(max(from, 0), to)
		e.anchor, e.marks, e.start, e.iq = t.marks[best], within(t.marks, from, to), from, s.IQ[from:to]
	}
	return e.waveform(s.SampleRate, s.OffsetS), tally
}

func liveliest(iq []complex64) (start int64, stretch []complex64) {
	at, most := int64(0), -1.0
	for chunk := range slices.Chunk(iq, blindSamples) {
		if l := liveliness(chunk); l > most {
			start, stretch, most = at, chunk, l
		}
		at += blindSamples
	}
	return start, stretch
}
