// Package scope turns samples into what a person looks at: a spectrum, and the waveform of one
// exchange with its frames marked. It knows no protocol, only what listeners report.
package scope

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// Waveform is one stretch of the air, ready to be drawn.
type Waveform struct {
	Outcome     Outcome
	Protocol    string  // of the frame that it was chosen for; "" if there is none
	ID          string  // of the tag that was read, if one was
	OffsetS     float64 // of its start, on the radio's sample clock
	DurationS   float64
	SampleRate  float64
	FrequencyHz float64 // 0 if unknown

	// Envelope is the magnitude of the samples, or the samples themselves if they are real.
	Envelope Trace
	// Reply is what is left when the carrier is taken away. It has gaps where the reader modulates.
	Reply  Trace
	Frames []Frame // in order of time; the first and last may reach beyond the waveform
	Chosen int     // which of them it was chosen for
}

// Trace is a signal in columns of equal time, with full scale at 1.
type Trace struct {
	Low, High []float32 // each column's extremes, or NaN in a gap
	Min, Max  float64   // the range in which to draw it
}

// Frame is a command or a reply, with Start and End in seconds from the start of its waveform.
type Frame struct {
	protocols.Frame
	Protocol string
	ID       string // of the tag, if the frame was a read
}

// Outcome says how far an exchange got. A greater one is more worth showing.
type Outcome int

// The outcomes.
const (
	Nothing Outcome = iota
	Unanswered
	Garbled
	Answered
	Read
)

func (o Outcome) String() string {
	return [...]string{"nothing", "unanswered", "garbled", "answered", "read"}[o]
}

// Verdict says what the waveform shows, in a few words. A read's goes on with its ID.
func (o Outcome) Verdict() string {
	return [...]string{
		"No command or reply was recognised", "The reader is heard, but no tag answers",
		"A tag answers, but its reply fails the CRC", "A tag answers, but none was read", "A tag answers:",
	}[o]
}

// The most columns that the traces have: enough to zoom in on the edges of one frame.
const envelopeColumns, replyColumns = 4096, 16384

// excerpt is the samples and frames of a waveform that has yet to be traced.
type excerpt struct {
	anchor mark // what it was chosen for; the zero value if nothing was heard
	marks  []mark
	start  int64
	iq     []complex64
	hz     float64
}

func (e *excerpt) waveform(rate, zeroS float64) Waveform {
	w := Waveform{
		Outcome: e.anchor.outcome(), Protocol: e.anchor.protocol, ID: e.anchor.id, SampleRate: rate, FrequencyHz: e.hz,
		OffsetS: zeroS + float64(e.start)/rate, DurationS: float64(len(e.iq)) / rate,
	}
	if len(e.iq) == 0 {
		return w
	}
	var commands, replies []burst
	for _, m := range e.marks {
		f := Frame{m.Frame, m.protocol, m.id}
		from, to := m.Start-float64(e.start), m.End-float64(e.start)
		f.Start, f.End = from/rate, to/rate
		if m.Start == e.anchor.Start && m.Name == e.anchor.Name {
			w.Chosen = len(w.Frames)
		}
		w.Frames = append(w.Frames, f)

		b := burst{from: max(int(from), 0), to: min(int(to), len(e.iq)), bit: (to - from) / float64(max(m.Bits.Len(), leastBits))}
		switch {
		case b.to <= b.from:
		case m.Direction == protocols.FromReader:
			commands = append(commands, b)
		default:
			replies = append(replies, b)
		}
	}
	iq := slices.Clone(e.iq)
	for i, v := range iq {
		iq[i] = sane(v)
	}
	w.Envelope, w.Reply = envelope(iq), reply(iq, commands, replies)
	return w
}

// sane puts 0 in the place of what no radio gives, but a damaged file may.
func sane(v complex64) complex64 {
	const limit = 1e15
	if real(v) < limit && real(v) > -limit && imag(v) < limit && imag(v) > -limit {
		return v
	}
	return 0
}

func envelope(iq []complex64) Trace {
	values := make([]float32, len(iq))
	isReal := !slices.ContainsFunc(iq, func(v complex64) bool { return imag(v) != 0 })
	for i, v := range iq {
		if values[i] = real(v); !isReal {
			values[i] = float32(math.Sqrt(power(complex128(v))))
		}
	}
	t := columns(values, envelopeColumns)
	const headroom = 1.08
	t.Min, t.Max = headroom*float64(min(slices.Min(t.Low), 0)), headroom*float64(max(slices.Max(t.High), 0))
	if t.Min == t.Max {
		t.Max = 1
	}
	return t
}

// columns keeps the extremes of each column, so that no pulse is lost between two of them.
func columns(values []float32, most int) Trace {
	n := min(len(values), most)
	t := Trace{Low: make([]float32, n), High: make([]float32, n)}
	for i := range n {
		column := values[i*len(values)/n : (i+1)*len(values)/n]
		t.Low[i], t.High[i] = slices.Min(column), slices.Max(column) // NaN if any is
	}
	return t
}

func power(v complex128) float64 { return real(v)*real(v) + imag(v)*imag(v) }
