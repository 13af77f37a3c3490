package reader

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/protocols"
)

// Request is an operation on one tag.
type Request struct {
	Radio    string // "" for whichever can reach the tag
	Protocol string
	protocols.Operation
	// Timeout is how long, on a radio's clock, the tag may stay out of reach.
	Timeout time.Duration
}

// Why a request was not tried. Nothing was changed. A wrong operation gives a *protocols.SettingError.
var (
	ErrUnable      = errors.New("cannot do it")
	ErrUnavailable = errors.New("cannot do it just now")
)

// job is a request at one station.
type job struct {
	Request
	protocol int // its place among the radio's
	claimed  atomic.Bool
	done     chan struct{} // the fields below are then final
	err      error
	event    event.Event

	engine   protocols.Operator // that had the last spell
	result   protocols.Result
	rest     protocols.Operation
	deadline int64
}

// maxJobs is how many operations may wait at one radio.
const maxJobs = 32

// Operate carries a request out between inventories, and returns the event that tells how it
// ended. Radios that see the tag are tried first. If ctx ends before one has begun, none does; once
// begun, it is seen through. Any goroutine may call it.
func (r *Reader) Operate(ctx context.Context, request Request) (event.Event, []byte, error) {
	stations := slices.DeleteFunc(r.current(), func(s *station) bool {
		return request.Radio != "" && s.config.Name != request.Radio || s.protocolIndex(request.Protocol) < 0
	})
	if len(stations) == 0 {
		if request.Radio != "" {
			return event.Event{}, nil, fmt.Errorf("rfidd %w: no radio named %q has %s", ErrUnable, request.Radio, request.Protocol)
		}
		return event.Event{}, nil, fmt.Errorf("rfidd %w: no radio has %s", ErrUnable, request.Protocol)
	}
	if len(stations) > 1 {
		seen := map[string]time.Time{}
		for _, tag := range r.Tags() {
			if tag.Last.ID == request.ID && tag.Last.Protocol == request.Protocol {
				seen[tag.Last.Radio] = tag.Last.Time
			}
		}
		slices.SortStableFunc(stations, func(a, b *station) int { return seen[b.config.Name].Compare(seen[a.config.Name]) })
	}

	var best *job
	for _, s := range stations {
		j := s.submit(ctx, request)
		if best == nil || j.err == nil {
			best = j
		}
		if j.err == nil && j.result.Status != protocols.NotFound {
			break
		}
	}
	return best.event, best.result.Data, best.err
}

func (s *station) protocolIndex(name string) int {
	return slices.IndexFunc(s.config.Protocols, func(p config.Protocol) bool { return p.Name == name })
}

// submit returns a job that has ended.
func (s *station) submit(ctx context.Context, request Request) *job {
	j := &job{Request: request, protocol: s.protocolIndex(request.Protocol), rest: request.Operation, done: make(chan struct{})}
	refuse := func(kind error, why string) *job { return &job{err: s.cannot(kind, why)} }
	switch {
	case s.config.Listen:
		return refuse(ErrUnable, "it only listens")
	case !s.up.Load():
		return refuse(ErrUnavailable, "it is down")
	case s.waitingJobs.Add(1) > maxJobs:
		s.waitingJobs.Add(-1)
		return refuse(ErrUnavailable, fmt.Sprintf("%d operations are waiting already", maxJobs))
	}
	defer s.waitingJobs.Add(-1)
	select {
	case s.jobs <- j:
	default:
		return refuse(ErrUnavailable, "too many operations are waiting")
	}

	look := time.NewTicker(100 * time.Millisecond)
	defer look.Stop()
	for {
		select {
		case <-j.done:
			return j
		case <-look.C:
		}
		if (ctx.Err() != nil || !s.up.Load()) && j.claimed.CompareAndSwap(false, true) {
			return refuse(ErrUnavailable, "it went down, or the client went away, before the operation began")
		}
	}
}

func (s *station) cannot(kind error, why string) error {
	return fmt.Errorf("radio %s %w: %s", s.config.Name, kind, why)
}
