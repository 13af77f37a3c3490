// Package sink delivers the journal's events to servers, in order and at least once. A sink's
// cursor moves only when its server has acknowledged an event, so an outage loses nothing that
// the journal still holds.
package sink

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
	"github.com/rfidd/rfidd/internal/metrics"
)

// destination is a server, as one goroutine sees it.
type destination interface {
	// connect returns a channel that yields why the connection was lost, or nil if none is kept.
	connect(ctx context.Context) (lost <-chan error, err error)
	// send returns how many of the records, from the first, were acknowledged.
	send(ctx context.Context, records []journal.Record) (int, error)
	// disconnect lets go of any connection. If last, the server is told that this is meant.
	disconnect(last bool)
}

// plan is what a sink is made from.
type plan struct {
	name        string
	config      config.Sink
	destination destination
	batch       int           // the most events to send at once
	linger      time.Duration // how long to wait for a batch to fill
}

// sink is a goroutine that follows the journal.
type sink struct {
	plan
	journal *journal.Journal
	cursor  journal.Cursor
	log     *zap.Logger
	metrics *metrics.Delivery

	backOff  time.Duration
	failure  string // the last, until a success
	loggedAt time.Time
	missedAt time.Time

	cancel   context.CancelFunc
	ending   chan struct{} // no more events will come, so it is to end when it has sent all
	progress chan bool     // whether an attempt worked; nobody need listen
	done     chan struct{}
}

const (
	leastBackOff, mostBackOff = 250 * time.Millisecond, 10 * time.Second
	logPeriod                 = time.Minute
	// scanEvents is how many are read from the journal at a time.
	scanEvents = 512
	// farewell is how long a sink that is told to stop waits to hear of what it has sent.
	farewell    = time.Second
	contentType = "application/json"
)

// outlast returns a context that ends a little after ctx. What is under way may then finish, and
// is not sent twice.
func outlast(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	work, abort := context.WithCancelCause(context.Background())
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(farewell, func() { abort(ctx.Err()) }) })
	return work, func(cause error) {
		stop()
		abort(cause)
	}
}

func start(p plan, j *journal.Journal, log *zap.Logger, registry *metrics.Registry) *sink {
	s := &sink{
		plan: p, journal: j, cursor: j.Follow(p.name, p.config.Backfill), backOff: leastBackOff,
		log:    log.With(zap.String("sink", p.name), zap.String("server", p.config.Server)),
		ending: make(chan struct{}), progress: make(chan bool, 1), done: make(chan struct{}),
	}
	cursor := s.cursor
	s.metrics = registry.Delivery(p.name, func() float64 { return float64(cursor.Backlog()) })
	s.metrics.Up.Set(1)
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	go s.run(ctx)
	return s
}

func (s *sink) stop() {
	s.cancel()
	<-s.done
}

func (s *sink) run(ctx context.Context) {
	defer close(s.done)
	defer s.destination.disconnect(true)
	for ending := s.ending; ; {
		err := s.serve(ctx)
		if err == nil || ctx.Err() != nil {
			return
		}
		s.destination.disconnect(false)
		s.failed(err)
		pause := s.backOff
		if asked, ok := errors.AsType[refusal](err); ok {
			pause = max(pause, asked.retryAfter)
		}
		select {
		case <-time.After(pause):
			s.backOff = min(2*s.backOff, mostBackOff)
		case <-ending: // there is little time left
			ending, s.backOff = nil, leastBackOff
		case <-ctx.Done():
			return
		}
	}
}

// serve delivers until the first failure, or until there is nothing more to do.
func (s *sink) serve(ctx context.Context) error {
	lost, err := s.destination.connect(ctx)
	for err == nil && ctx.Err() == nil {
		after := s.cursor.Seq()
		var records []journal.Record
		var through uint64
		if records, through, err = s.gather(ctx, after); err != nil {
			break
		}
		if through > after {
			err = s.deliver(ctx, records, through)
			continue
		}
		var steady <-chan time.Time // a connection that holds shows that all is well, with nothing to send
		if s.failure != "" && lost != nil {
			steady = time.After(time.Second)
		}
		select {
		case <-s.journal.Beyond(after):
		case <-steady:
			s.succeeded()
		case err = <-lost:
		case <-ctx.Done():
		case <-s.ending:
			if _, last := s.journal.Extent(); last <= after {
				return nil
			}
		}
	}
	return err
}

// gather returns the next batch, and the seq up to which the journal was searched for it.
func (s *sink) gather(ctx context.Context, after uint64) (records []journal.Record, through uint64, err error) {
	var linger <-chan time.Time
	for through = after; len(records) < s.batch; {
		limit := scanEvents
		if !s.config.PresenceOnly {
			limit = min(limit, s.batch-len(records))
		}
		page, err := s.journal.Read(through, limit)
		switch {
		case err != nil:
			return nil, after, err
		case page.Missed > 0 && through > after: // it is counted once the cursor has come to it
			return records, through, nil
		case page.Missed > 0:
			s.missed(page.Missed)
			return nil, after + page.Missed, nil
		}
		records = append(records, slices.DeleteFunc(page.Records, s.unwanted)...)
		if len(records) > s.batch {
			return records[:s.batch], records[s.batch-1].Seq, nil
		}
		idle := page.Through == through
		if through = page.Through; len(records) == 0 || idle && s.linger == 0 {
			break
		}
		if !idle {
			continue
		}
		if linger == nil {
			linger = time.After(s.linger)
		}
		select {
		case <-s.journal.Beyond(through):
			continue
		case <-linger:
		case <-s.ending:
		case <-ctx.Done():
		}
		break
	}
	return records, through, nil
}

func (s *sink) unwanted(r journal.Record) bool {
	return s.config.PresenceOnly && r.Type() != event.Arrived && r.Type() != event.Departed
}

func (s *sink) deliver(ctx context.Context, records []journal.Record, through uint64) error {
	for len(records) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, err := s.destination.send(ctx, records)
		if n > 0 {
			s.cursor.Advance(records[n-1].Seq)
			s.metrics.Delivered.Add(float64(n))
		}
		if records = records[n:]; err != nil {
			return err
		}
		s.succeeded()
	}
	s.cursor.Advance(through)
	s.tell(true)
	return nil
}

func (s *sink) tell(worked bool) {
	select {
	case <-s.progress:
	default:
	}
	s.progress <- worked
}

func (s *sink) succeeded() {
	if s.failure != "" {
		s.log.Info("delivering again", zap.Uint64("backlog", s.cursor.Backlog()))
	}
	s.failure, s.backOff = "", leastBackOff
	s.metrics.Up.Set(1)
}

func (s *sink) failed(err error) {
	s.metrics.Up.Set(0)
	s.metrics.Errors.Inc()
	if s.failure == "" || time.Since(s.loggedAt) > logPeriod {
		s.loggedAt = time.Now()
		s.log.Error("events cannot be delivered; they wait in the journal", zap.Error(err), zap.Uint64("backlog", s.cursor.Backlog()))
	}
	s.failure = err.Error()
	s.tell(false)
}

func (s *sink) missed(n uint64) {
	s.metrics.Dropped.Add(float64(n))
	if s.missedAt.IsZero() || time.Since(s.missedAt) > logPeriod {
		s.missedAt = time.Now()
		s.log.Error("events left the journal before they were delivered; raise journal.max_size or journal.max_age", zap.Uint64("events", n))
	}
}
