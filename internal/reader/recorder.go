package reader

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/iqfile"
)

// recorder takes samples to the disk on a goroutine of its own. A nil one records nothing.
type recorder struct {
	free, full chan *chunk
	filling    *chunk
	live       bool
	unrecorded prometheus.Counter
	done       chan error
}

// chunk is a run of samples at one frequency.
type chunk struct {
	start int64
	hz    float64
	iq    []complex64
}

// The queue holds 32 MiB, which is 2 s at 2 MS/s.
const chunks, chunkSamples = 128, 1 << 15

// recordingName returns the base name of one radio's recording among several.
func recordingName(base, radio string) string {
	for _, ending := range []string{".sigmf-data", ".sigmf-meta", ".sigmf"} {
		if strings.HasSuffix(strings.ToLower(base), ending) {
			base = base[:len(base)-len(ending)]
		}
	}
	var name strings.Builder
	for _, r := range radio {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("-_. ", r) {
			name.WriteRune(r)
		} else {
			fmt.Fprintf(&name, "%%%02X", r)
		}
	}
	return base + "-" + name.String()
}

func newRecorder(s *station, info hw.Info) (*recorder, error) {
	file, err := iqfile.Create(s.recordAs, info.SampleRate, info.FrequencyHz)
	if err != nil {
		return nil, err
	}
	r := &recorder{
		free: make(chan *chunk, chunks), full: make(chan *chunk, chunks), done: make(chan error, 1),
		live: info.Live, unrecorded: s.metrics.Unrecorded,
	}
	for range chunks {
		r.free <- &chunk{iq: make([]complex64, 0, chunkSamples)}
	}
	go r.drain(file, info.FrequencyHz, s.log)
	return r, nil
}

// drain goes on emptying the queue after a failure, so that reading goes on too.
func (r *recorder) drain(file *iqfile.Writer, hz float64, log *zap.Logger) {
	var failure error
	for c := range r.full {
		if c.hz != hz {
			file.Retune(c.start, c.hz)
			hz = c.hz
		}
		if failure != nil {
			r.unrecorded.Add(float64(len(c.iq)))
		} else if failure = file.Write(c.start, c.iq); failure != nil {
			log.Error("the recording has stopped", zap.Error(failure))
		}
		r.free <- c
	}
	r.done <- file.Close()
}

func (r *recorder) write(start int64, hz float64, iq []complex64) {
	for r != nil && len(iq) > 0 {
		if c := r.filling; c != nil && (len(c.iq) == cap(c.iq) || c.hz != hz || c.start+int64(len(c.iq)) != start) {
			r.full <- c
			r.filling = nil
		}
		if r.filling == nil {
			if r.live && len(r.free) == 0 {
				r.unrecorded.Add(float64(len(iq)))
				return
			}
			r.filling = <-r.free
			*r.filling = chunk{start, hz, r.filling.iq[:0]}
		}
		n := min(len(iq), cap(r.filling.iq)-len(r.filling.iq))
		r.filling.iq = append(r.filling.iq, iq[:n]...)
		start, iq = start+int64(n), iq[n:]
	}
}

func (r *recorder) close() error {
	if r == nil {
		return nil
	}
	if r.filling != nil {
		r.full <- r.filling
	}
	close(r.full)
	return <-r.done
}
