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

// Finding is what some Samples hold of one protocol.
type Finding struct {
	Waveform
	Tally Tally
}

// Examine listens to samples, and returns a finding for each protocol that is named.
func Examine(s Samples, names []string, newListener NewListener) []Finding {
	transcripts := make([]*transcript, len(names))
	for i, name := range names {
		transcripts[i] = newTranscript(newListener, name, s.SampleRate)
		for start := 0; start < len(s.IQ); start += feedBlock {
			transcripts[i].Feed(int64(start), s.IQ[start:min(start+feedBlock, len(s.IQ))])
		}
		transcripts[i].Flush()
	}
	collate(transcripts)
	findings := make([]Finding, len(names))
	for i, t := range transcripts {
		findings[i] = t.finding(s)
	}
	return findings
}

// finding shows, of the exchanges that got furthest, the one nearest the middle. That is the least
// likely to be cut short.
func (t *transcript) finding(s Samples) Finding {
	tally := Tally{Reads: t.read}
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
	return Finding{e.waveform(s.SampleRate, s.OffsetS), tally}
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
