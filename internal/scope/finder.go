package scope

import (
	"slices"
)

// Finder looks through a stream of any length for the first exchange that holds a read. Failing
// that it keeps the first of those that got furthest, and failing that the liveliest stretch.
type Finder struct {
	rate        float64
	transcripts []*transcript

	ring       []complex64 // holds the samples from first to end, each at its time modulo the length
	first, end int64
	hz         float64
	judged     int64 // the samples before this have had their liveliness measured

	best   excerpt
	lively float64 // of best, while no frame has been heard
}

const (
	// A Finder remembers historySeconds, which is several times what the slowest listener lags by.
	historySeconds            = 0.75
	leastHistory, mostHistory = 4 * blindSamples, 1 << 22
)

// NewFinder returns a finder that listens for some protocols.
func NewFinder(sampleRate float64, names []string, newListener NewListener) *Finder {
	f := &Finder{rate: sampleRate, lively: -1, ring: make([]complex64, int(min(max(historySeconds*sampleRate, leastHistory), mostHistory)))}
	for _, name := range names {
		f.transcripts = append(f.transcripts, newTranscript(newListener, name, sampleRate))
	}
	return f
}

// Feed takes the samples that begin at time start, and were received at a frequency. It costs
// nothing once a read has been found.
func (f *Finder) Feed(start int64, frequencyHz float64, iq []complex64) {
	if start != f.end || frequencyHz != f.hz {
		f.flush()
		f.first, f.end, f.judged, f.hz = start, start, start, frequencyHz
	}
	for block := range slices.Chunk(iq, feedBlock) {
		if f.done() {
			return
		}
		copy(f.ring, block[copy(f.ring[f.end%int64(len(f.ring)):], block):])
		for _, t := range f.transcripts {
			t.Feed(f.end, block)
		}
		f.end += int64(len(block))
		f.first = max(f.first, f.end-int64(len(f.ring)))
		if f.end-f.judged >= blindSamples {
			f.review(float64(f.end - int64(len(f.ring)/3)))
		}
	}
}

// Finish ends the stream, and returns what was found.
func (f *Finder) Finish() Waveform {
	f.flush()
	return f.best.waveform(f.rate, 0)
}

func (f *Finder) done() bool { return f.best.anchor.outcome() == Read }

func (f *Finder) flush() {
	if f.done() || f.end == f.first {
		return
	}
	for _, t := range f.transcripts {
		t.Flush()
	}
	f.review(float64(f.end))
	for _, t := range f.transcripts {
		t.marks = t.marks[:0]
	}
}

// review looks for a better exchange among the frames that begin before a time. By then every
// listener has reported them and their neighbours.
func (f *Finder) review(before float64) {
	collate(f.transcripts)
	for _, t := range f.transcripts {
		t.marks = slices.DeleteFunc(t.marks, func(m mark) bool { return m.End <= float64(f.first) })
		for i := 0; i < len(t.marks) && t.marks[i].Start < before; i++ {
			m, best := &t.marks[i], &f.best.anchor
			if m.outcome() > best.outcome() || m.outcome() == best.outcome() && m.Start < best.Start {
				f.best = f.cut(exchange(t.marks, i))
				f.best.anchor, f.best.marks = *m, within(t.marks, f.best.start, f.best.start+int64(len(f.best.iq)))
			}
		}
	}
	if f.best.anchor.outcome() == Nothing {
		head, tail := f.parts(f.judged, f.end)
		if l := liveliness(head) + liveliness(tail); l > f.lively {
			f.best, f.lively = f.cut(f.judged, f.end), l
		}
	}
	f.judged = f.end
}

// cut copies as much of a stretch as is remembered.
func (f *Finder) cut(from, to int64) excerpt {
	from = min(max(from, f.first), f.end)
	return excerpt{start: from, iq: slices.Concat(f.parts(from, min(max(to, from), f.end))), hz: f.hz}
}

// parts returns a stretch that is remembered, which may wrap round the end of the ring.
func (f *Finder) parts(from, to int64) (head, tail []complex64) {
	head = f.ring[from%int64(len(f.ring)):]
	head = head[:min(int64(len(head)), to-from)]
	return head, f.ring[:int(to-from)-len(head)]
}
