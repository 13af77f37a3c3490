// Package reader runs the radios and publishes what they find. Its goroutines are:
//
//	station, one a radio ─reports─▶ publisher ─events─▶ Options.Publish
//	    └─samples─▶ recorder
//
// A station owns its radio and its engines, so the path with the deadline stays on one goroutine.
// A live radio never waits for the others: what does not fit a queue is dropped and counted. A
// file, or a simulation that does not keep to the wall clock, waits and loses nothing.
package reader

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/diagnose"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/presence"
)

// Options is what a Reader is told beside its configuration.
type Options struct {
	Log     *zap.Logger
	Metrics *metrics.Registry
	// Publish takes the events in order, on one goroutine, and must not keep the slice.
	Publish func([]event.Event)

	Duration time.Duration // on each radio's clock; 0 for no end
	Record   string        // the base name of the recordings; "" for none
	Frames   bool          // listeners report every frame
	// ReadsOnly leaves out arrivals, departures and the state of radios.
	ReadsOnly bool
	// Watch, if set, follows the one radio, which must only listen.
	Watch *diagnose.Watch
	// Open, if set, takes the drivers' place.
	Open func(config.Radio) (hw.Radio, error)
	// WallClock, if set, takes the place of time.Now in dating events.
	WallClock func() time.Time

	leases *sync.Map // of *Lease, by the radio's name
}

// Refusal is a failure that only a change to the command, its configuration or its input can mend.
type Refusal struct{ Err error }

func (r Refusal) Error() string { return r.Err.Error() }
func (r Refusal) Unwrap() error { return r.Err }

// Reader is the radios of one configuration, and after Reload of the next.
type Reader struct {
	options   Options
	publisher *publisher
	posts     atomic.Pointer[[]*post] // is replaced, never changed
	reloads   chan reload
	ended     chan struct{} // a post has
	done      chan struct{} // Run has

	// Of Run's goroutine.
	config     *config.Config
	generation int           // 1, and one more for each reload
	past       event.Summary // of the posts that reloads have removed

	watch watch
}

// New returns a reader that has opened nothing yet.
func New(c *config.Config, o Options) *Reader {
	if o.Open == nil {
		o.Open = open
	}
	if o.WallClock == nil {
		o.WallClock = time.Now
	}
	o.leases = new(sync.Map)
	r := &Reader{
		options: o, publisher: newPublisher(c, o), config: c, generation: 1,
		reloads: make(chan reload), ended: make(chan struct{}, 1), done: make(chan struct{}),
	}
	var posts []*post
	for i := range c.Radios {
		posts = append(posts, newPost(newStation(c, i, o, r.publisher)))
	}
	r.posts.Store(&posts)
	return r
}

// Run returns when ctx ends, when every radio has come to its end, or when one of the first
// configuration cannot be run at all. By then every carrier is off and every event is published.
func (r *Reader) Run(ctx context.Context) (event.Summary, error) {
	defer close(r.done)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var publishing sync.WaitGroup
	publishing.Go(r.publisher.run)
	for _, p := range *r.posts.Load() {
		r.start(ctx, p, func(own context.Context, failure error) {
			if own.Err() == nil && !errors.Is(failure, errNeverUp) {
				cancel()
			}
		})
	}
	for slices.ContainsFunc(*r.posts.Load(), (*post).running) {
		select {
		case <-r.ended:
		case request := <-r.reloads:
			r.apply(ctx, request.config)
			close(request.done)
		}
	}
	close(r.publisher.inbox)
	publishing.Wait()

	summary := r.past
	summary.Reads, summary.Unique = r.publisher.reads, r.publisher.unique.count()
	var failures []error
	for _, p := range *r.posts.Load() {
		p.addTo(&summary)
		failures = append(failures, p.failure)
	}
	return summary, errors.Join(failures...)
}

// current returns the stations. Any goroutine may call it.
func (r *Reader) current() (stations []*station) {
	for _, p := range *r.posts.Load() {
		stations = append(stations, p.station)
	}
	return stations
}

// Reason returns why a radio is down, or its device while it is up. Any goroutine may call it.
func (r *Reader) Reason(radio string) string {
	r.publisher.mutex.Lock()
	defer r.publisher.mutex.Unlock()
	for _, s := range r.publisher.sources {
		if s.name == radio {
			return s.reason
		}
	}
	return ""
}

// Tags returns the tags that are present. Any goroutine may call it.
func (r *Reader) Tags() []presence.Tag { return r.publisher.tags() }

// Down lists the radios that are not working. Any goroutine may call it.
func (r *Reader) Down() (names []string) {
	for _, s := range r.current() {
		if !s.up.Load() {
			names = append(names, s.config.Name)
		}
	}
	return names
}
