package scope

import (
	"cmp"
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// NewListener returns a listener for the named protocol.
type NewListener func(protocol string, sampleRate float64, hooks protocols.Hooks) protocols.Listener

// mark is a frame that a listener has reported, with its times in samples.
type mark struct {
	protocols.Frame
	protocol, id string
}

func (m *mark) length() float64 { return m.End - m.Start }

func (m *mark) outcome() Outcome {
	switch {
	case m.id != "":
		return Read
	case m.Direction == "":
		return Nothing
	case m.Direction == protocols.FromReader:
		return Unanswered
	case m.CRC == protocols.CRCBad:
		return Garbled
	}
	return Answered
}

// transcript is what one protocol's listener has heard.
type transcript struct {
	protocols.Listener
	marks []mark
	reads []protocols.Read // not yet matched with their frames
	read  int              // how many have been
}

func newTranscript(newListener NewListener, protocol string, rate float64) *transcript {
	t := new(transcript)
	t.Listener = newListener(protocol, rate, protocols.Hooks{
		Read: func(r protocols.Read) { t.reads = append(t.reads, r) },
		Frame: func(f protocols.Frame) {
			if f.End > f.Start {
				t.marks = append(t.marks, mark{Frame: f, protocol: protocol})
			}
		},
	})
	return t
}

// collate makes the transcripts' marks ready to choose from. One protocol's listener may take
// another's traffic for spoilt frames of its own, so those are dropped.
func collate(transcripts []*transcript) {
	for _, t := range transcripts {
		t.matchReads()
		for _, other := range transcripts {
			t.marks = slices.DeleteFunc(t.marks, func(m mark) bool {
				return other != t && m.id == "" && m.CRC == protocols.CRCBad && other.busyNear(&m)
			})
		}
	}
}

// busyNear tells whether a sound frame lies within twice a mark's length of it.
func (t *transcript) busyNear(m *mark) bool {
	from, to := m.Start-2*m.length(), m.End+2*m.length()
	return slices.ContainsFunc(t.marks, func(near mark) bool { return near.CRC != protocols.CRCBad && near.End > from && near.Start < to })
}

// matchReads puts the marks in order, and gives each read's id to the reply that begins nearest to it.
func (t *transcript) matchReads() {
	slices.SortStableFunc(t.marks, func(a, b mark) int { return cmp.Compare(a.Start, b.Start) })
	for _, r := range t.reads {
		best, least := -1, math.Inf(1)
		for i := range t.marks {
			if d := math.Abs(t.marks[i].Start - float64(r.Time)); t.marks[i].Direction == protocols.FromTag && d < least {
				best, least = i, d
			}
		}
		if best >= 0 {
			t.marks[best].id = r.ID
		}
	}
	t.read, t.reads = t.read+len(t.reads), t.reads[:0]
}

// exchange returns the stretch to show for marks[at]: that frame, those that led up to it, and a
// little of what follows.
func exchange(marks []mark, at int) (from, to int64) {
	const mostBefore, mostAfter = 3, 3
	anchor := &marks[at]
	start, end := anchor.Start, anchor.End
	for i := at - 1; i >= max(at-mostBefore, 0); i-- {
		m, next := &marks[i], &marks[i+1]
		leadsIn := m.Direction != next.Direction || m.Direction == protocols.FromTag && m.Name != next.Name
		if !leadsIn || m.id != "" || next.Start-m.End > 2*max(anchor.length(), m.length()) {
			break
		}
		start = m.Start
	}

	reach := anchor.End + (end-start)/4
	if anchor.Direction == protocols.FromReader { // the silence after it is what there is to see
		end, reach = end+2*anchor.length(), end+16*anchor.length()
	}
	for _, m := range marks[at+1 : min(at+1+mostAfter, len(marks))] {
		if m.End <= reach {
			end = max(end, m.End)
		}
	}
	return withMargin(marks, start, end, max((end-start)/25, anchor.length()/6))
}

// withMargin widens a stretch, but not into the frames beside it.
func withMargin(marks []mark, start, end, margin float64) (from, to int64) {
	before, after := start-margin, end+margin
	for i := range marks {
		if m := &marks[i]; m.Start < start {
			before = max(before, min(m.End, start))
		} else if m.End > end {
			after = min(after, max(m.Start, end))
		}
	}
	return int64(math.Floor(before)), int64(math.Ceil(after))
}

// within returns the marks that lie in a stretch, wholly or for a noticeable part of it.
func within(marks []mark, from, to int64) []mark {
	return slices.DeleteFunc(slices.Clone(marks), func(m mark) bool {
		return min(m.End, float64(to))-max(m.Start, float64(from)) < min(m.End-m.Start, float64(to-from)/100)
	})
}

// blindSamples is the most that is shown when no frame says where to look.
const blindSamples = 1 << 17

// liveliness measures how much a signal's power varies, from some of its samples.
func liveliness(iq []complex64) float64 {
	const stride = 7
	var n, sum, squares float64
	for i := 0; i < len(iq); i += stride {
		p := power(complex128(sane(iq[i])))
		n, sum, squares = n+1, sum+p, squares+p*p
	}
	return max(squares-sum*sum/max(n, 1), 0)
}
