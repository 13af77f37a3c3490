package reader

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/protocols"
)

// station keeps one radio working: it opens it, runs it until it fails, and opens it again.
type station struct {
	config    config.Radio
	key       string // of its part of the configuration
	options   Options
	log       *zap.Logger
	metrics   *metrics.Radio
	publisher *publisher
	source    *source
	hoppers   []*hopper // by protocol; they outlast a failure, so that channels stay equally used

	delay   time.Duration // as last measured
	methods []method      // by protocol, as last chosen

	recordAs string
	recorder *recorder

	jobs        chan *job
	waitingJobs atomic.Int32
	modes       atomic.Pointer[[]Mode] // nil unless it is an antenna

	capture atomic.Pointer[capturing]
	beats   atomic.Int64 // rises for as long as the station is not stuck
	up      atomic.Bool
	everUp  bool
	reason  string  // why it is down
	elapsed float64 // seconds on its clock, up to the present opening
	samples int64   // the same in samples
	waited  time.Duration
	slots   int64
}

const (
	leastBackOff, mostBackOff = 500 * time.Millisecond, 15 * time.Second
	// A radio that has worked this long starts again from the least back-off.
	settledSeconds = 10
)

var errNeverUp = errors.New("never came up")

func newStation(c *config.Config, index int, o Options, p *publisher) *station {
	r := c.Radios[index]
	s := &station{
		config: r, key: fmt.Sprintf("radios[%d]", index), options: o, log: o.Log.With(zap.String("radio", r.Name)),
		metrics: o.Metrics.Radio(r.Name), publisher: p, source: p.addSource(r), hoppers: newHoppers(c.Reader, r),
		methods: make([]method, len(r.Protocols)), jobs: make(chan *job, 2*maxJobs),
	}
	s.listModes(loop{sampleRate: r.Device.SampleRate}) // until the delay is known
	if s.recordAs = o.Record; o.Record != "" && len(c.Radios) > 1 {
		s.recordAs = recordingName(o.Record, r.Name)
	}
	return s
}

func (s *station) run(ctx context.Context) (err error) {
	defer func() {
		s.up.Store(false)
		s.metrics.Up.Set(0)
		err = errors.Join(err, s.recorder.close())
	}()
	for backOff := leastBackOff; ; backOff = min(2*backOff, mostBackOff) {
		before := s.elapsed
		s.beats.Add(1)
		failure := s.serve(ctx)
		if failure == nil || errors.Is(failure, io.EOF) {
			return nil
		}
		if fatal := s.fatal(failure); fatal != nil || ctx.Err() != nil {
			return fatal
		}
		if s.up.Load() && s.elapsed-before > settledSeconds {
			backOff = leastBackOff
		}
		s.setState(ctx, false, failure.Error())
		if !s.wait(ctx, backOff) {
			if !s.everUp && ctx.Err() == nil {
				return fmt.Errorf("radio %s %w: %w", s.config.Name, errNeverUp, failure)
			}
			return nil
		}
	}
}

// fatal returns an error for a failure that opening the radio again cannot mend.
func (s *station) fatal(failure error) error {
	_, refused := errors.AsType[Refusal](failure)
	_, wrong := errors.AsType[*hw.SettingError](failure)
	_, lacking := errors.AsType[noLibrary](failure)
	switch {
	case refused:
		return failure
	case s.config.Device.Driver == "file" && !wrong:
		return Refusal{failure}
	case s.everUp: // the other radios go on, whatever has been plugged in since
		return nil
	case wrong:
		return Refusal{fmt.Errorf("%s.%w", s.key, failure)}
	case lacking:
		return fmt.Errorf("radio %s: %w", s.config.Name, failure)
	}
	return nil
}

// remaining is the seconds until Options.Duration is up. Time spent down counts, or it might never be.
func (s *station) remaining() float64 {
	if s.options.Duration == 0 {
		return 1e9
	}
	return (s.options.Duration - s.waited).Seconds() - s.elapsed
}

// wait sleeps, and reports whether there is reason to go on afterwards.
func (s *station) wait(ctx context.Context, d time.Duration) bool {
	left := time.Duration(s.remaining() * float64(time.Second))
	select {
	case <-ctx.Done():
		return false
	case <-time.After(min(d, left)):
		s.waited += d
		return d < left
	}
}

// serve runs the radio from its opening to its closing, which stops the transmitter however it ends.
func (s *station) serve(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("the pipeline crashed", zap.Stack("stack"))
			err = fmt.Errorf("internal error: %v", cause)
		}
	}()
	radio, err := s.options.Open(s.config)
	if err != nil {
		return err
	}
	st := newStream(ctx, s, radio)
	defer func() {
		s.elapsed, s.samples = st.offset(float64(st.now)), s.samples+st.now
		if closing := radio.Close(); closing != nil && err == nil {
			s.log.Warn("closing the radio failed", zap.Error(closing))
		}
	}()
	if s.recordAs != "" && s.recorder == nil {
		if s.recorder, err = newRecorder(s, radio.Info()); err != nil {
			return Refusal{err}
		}
	}
	if s.config.Listen {
		return st.listen()
	}
	return st.interrogate()
}

// setState announces a radio's coming up or going down, and a new reason for its staying down.
func (s *station) setState(ctx context.Context, up bool, reason string) {
	if s.up.Swap(up) == up && reason == s.reason {
		return
	}
	if s.reason, s.everUp = reason, s.everUp || up; up {
		s.metrics.Up.Set(1)
		s.log.Info("radio up", zap.String("device", reason))
	} else {
		s.metrics.Up.Set(0)
		s.log.Error("radio down; it will be opened again", zap.String("reason", reason))
	}
	// This waits even for a live radio: it is not streaming yet, or no longer.
	s.publisher.send(ctx, report{source: s.source, event: event.Event{
		Type: event.Radio, OffsetS: s.elapsed, State: &event.RadioState{Up: up, Reason: reason},
	}})
}

// refuse makes a Refusal of an engine's objection to its settings.
func (s *station) refuse(protocol string, err error) error {
	if _, wrong := errors.AsType[*protocols.SettingError](err); wrong && !s.everUp {
		return Refusal{fmt.Errorf("%s.protocols.%s.%w", s.key, protocol, err)}
	}
	return err
}
