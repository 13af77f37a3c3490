package reader

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
)

// post is a station and the goroutine that runs it.
type post struct {
	*station
	stop    context.CancelFunc
	done    chan struct{}
	failure error       // may be read once it is done
	parked  atomic.Bool // it cannot be run, and waits for the next reload
	seenUp  bool        // by Stuck
}

func newPost(s *station) *post { return &post{station: s, done: make(chan struct{})} }

func (p *post) running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

func (p *post) addTo(s *event.Summary) { s.Slots, s.AirS = s.Slots+p.slots, max(s.AirS, p.elapsed) }

// start runs a post, and calls failed on its goroutine if it ends with an error.
func (r *Reader) start(ctx context.Context, p *post, failed func(context.Context, error)) {
	ctx, p.stop = context.WithCancel(ctx)
	go func() {
		if p.failure = p.run(ctx); p.failure != nil {
			failed(ctx, p.failure)
		}
		close(p.done)
		select {
		case r.ended <- struct{}{}:
		default:
		}
	}()
}

// park keeps a radio that a reload has broken from ending the run, since the next may mend it.
func (p *post) park(ctx context.Context, failure error) {
	p.parked.Store(true)
	p.log.Error("the radio cannot be run as it is now set, and stays down until the next reload", zap.Error(failure))
	p.publisher.send(ctx, p.downReport(occurred, failure.Error()))
	if p.options.Duration == 0 {
		<-ctx.Done()
		p.failure = nil
	}
}

func (p *post) downReport(kind reportKind, reason string) report {
	return report{kind: kind, source: p.source, event: event.Event{Type: event.Radio, OffsetS: p.elapsed, State: &event.RadioState{Reason: reason}}}
}

type reload struct {
	config *config.Config
	done   chan struct{}
}

// Reload puts another configuration in force, unless Run has ended. Radios go by their names. One
// whose settings are the same runs on, with its tags present; the others are stopped and started.
// Any goroutine may call it.
func (r *Reader) Reload(c *config.Config) {
	request := reload{c, make(chan struct{})}
	select {
	case r.reloads <- request:
		<-request.done
	case <-r.done:
	}
}

func (r *Reader) apply(ctx context.Context, c *config.Config) {
	if ctx.Err() != nil {
		return
	}
	kept, replaced := map[string]*post{}, map[string]*post{}
	var leaving []*post
	for _, p := range *r.posts.Load() {
		same := slices.ContainsFunc(c.Radios, func(radio config.Radio) bool { return reflect.DeepEqual(radio, p.config) })
		if same && c.Presence == r.config.Presence && !p.parked.Load() {
			kept[p.config.Name] = p
		} else {
			leaving, replaced[p.config.Name] = append(leaving, p), p
			p.stop()
		}
	}
	// All stop before any starts, since a device may pass from one radio to another.
	for _, p := range leaving {
		r.retire(p, c)
	}

	r.config = c
	r.generation++
	r.publisher.mutex.Lock()
	r.publisher.reader, r.publisher.timeout = c.Reader, c.Presence.Timeout
	r.publisher.mutex.Unlock()
	posts := make([]*post, len(c.Radios))
	for i, radio := range c.Radios {
		if posts[i] = kept[radio.Name]; posts[i] == nil {
			posts[i] = r.succeed(replaced[radio.Name], i)
			r.start(ctx, posts[i], posts[i].park)
		}
	}
	r.posts.Store(&posts)
}

// retire waits for a post's end, has its tags depart, and removes the metrics that c has no use for.
func (r *Reader) retire(p *post, c *config.Config) {
	if <-p.done; p.failure != nil {
		p.log.Error("the radio ended with an error", zap.Error(p.failure))
	}
	p.addTo(&r.past)
	var protocols []config.Protocol
	reason := "its configuration has changed"
	if i := slices.IndexFunc(c.Radios, func(radio config.Radio) bool { return radio.Name == p.config.Name }); i >= 0 {
		protocols = c.Radios[i].Protocols
	} else {
		reason = "it is no longer in the configuration"
		r.options.Metrics.ForgetRadio(p.config.Name)
	}
	p.log.Info("radio stopped", zap.String("reason", reason))
	r.publisher.inbox <- p.downReport(retired, reason)
	<-p.source.retired
	for _, old := range p.config.Protocols {
		if !slices.ContainsFunc(protocols, func(now config.Protocol) bool { return now.Name == old.Name }) {
			r.options.Metrics.ForgetEngine(p.config.Name, old.Name)
		}
	}
}

// succeed returns a post for a radio of a reloaded configuration. Its clock goes on from that of
// its forerunner, if it has one.
func (r *Reader) succeed(old *post, index int) *post {
	s := newStation(r.config, index, r.options, r.publisher)
	if r.options.Record != "" {
		s.recordAs = recordingName(r.options.Record, fmt.Sprint(s.config.Name, ".", r.generation))
	}
	if old != nil {
		s.elapsed, s.waited = old.elapsed, old.waited
		s.source.zero = s.source.zero.Add(-time.Duration(s.elapsed * float64(time.Second)))
	}
	return newPost(s)
}
