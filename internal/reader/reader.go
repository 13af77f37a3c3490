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
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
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
	// Open, if set, takes the drivers' place.
	Open func(config.Radio) (hw.Radio, error)
}

// Refusal is a failure that only a change to the command, its configuration or its input can mend.
type Refusal struct{ Err error }

func (r Refusal) Error() string { return r.Err.Error() }
func (r Refusal) Unwrap() error { return r.Err }

// Reader is the radios of one configuration.
type Reader struct {
	stations  []*station
	publisher *publisher
}

// New returns a reader that has opened nothing yet.
func New(c *config.Config, o Options) *Reader {
	if o.Open == nil {
		o.Open = open
	}
	r := &Reader{publisher: newPublisher(c, o)}
	for i := range c.Radios {
		r.stations = append(r.stations, newStation(c, i, o, r.publisher))
	}
	return r
}

// Run returns when ctx ends, when every radio has come to its end, or when one cannot be run at
// all. By then every carrier is off and every event is published.
func (r *Reader) Run(ctx context.Context) (event.Summary, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var publishing, running sync.WaitGroup
	publishing.Go(r.publisher.run)
	failures := make([]error, len(r.stations))
	for i, s := range r.stations {
		running.Go(func() {
			if failures[i] = s.run(ctx); failures[i] != nil && !errors.Is(failures[i], errNeverUp) {
				cancel()
			}
		})
	}
	running.Wait()
	close(r.publisher.inbox)
	publishing.Wait()

	summary := event.Summary{Reads: r.publisher.reads, Unique: r.publisher.unique.count()}
	for _, s := range r.stations {
		summary.Slots, summary.AirS = summary.Slots+s.slots, max(summary.AirS, s.elapsed)
	}
	return summary, errors.Join(failures...)
}

// current returns the stations. Any goroutine may call it.
func (r *Reader) current() []*station { return r.stations }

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
