package sink

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/journal"
	"github.com/rfidd/rfidd/internal/metrics"
)

// Group is the sinks of a daemon. One goroutine at a time may use it.
type Group struct {
	Journal   *journal.Journal
	Log       *zap.Logger
	Metrics   *metrics.Registry
	UserAgent string

	sinks   map[string]*sink
	reader  string
	mqtt    *config.MQTT
	webhook *config.Webhook
}

// The names of the sinks, in metrics and as cursors in the journal.
const mqttName, webhookName = "mqtt", "webhook"

// Apply starts the sinks of a configuration and stops all others. One whose settings are the same
// keeps its connection, and any keeps its cursor.
func (g *Group) Apply(c *config.Config) {
	renamed := c.Reader != g.reader
	if renamed || !same(c.MQTT, g.mqtt) {
		if g.remove(mqttName, c.MQTT == nil); c.MQTT != nil {
			g.add(plan{mqttName, c.MQTT.Sink, newBroker(*c.MQTT, c.Reader), mqttWindow, 0})
		}
	}
	if w := c.Webhook; renamed || !same(w, g.webhook) {
		if g.remove(webhookName, w == nil); w != nil {
			g.add(plan{webhookName, w.Sink, newWebhook(*w, c.Reader, g.UserAgent), w.BatchSize, w.BatchWait})
		}
	}
	g.reader, g.mqtt, g.webhook = c.Reader, c.MQTT, c.Webhook
}

func same[T comparable](a, b *T) bool { return a == b || a != nil && b != nil && *a == *b }

func (g *Group) add(p plan) {
	if g.sinks == nil {
		g.sinks = map[string]*sink{}
	}
	g.sinks[p.name] = start(p, g.Journal, g.Log, g.Metrics)
}

func (g *Group) remove(name string, forGood bool) {
	if s := g.sinks[name]; s != nil {
		if s.stop(); forGood {
			s.cursor.Leave()
			g.Metrics.ForgetDelivery(name)
		}
		delete(g.sinks, name)
	}
}

// grace is how long the sinks are given once the daemon has been told to stop.
const grace = 3 * time.Second

// Drain lets the sinks send the rest of the journal, and stops them. Each has until it has got no
// further for patience; once ctx has ended, only until its next failure, and for 3 s at most. The
// error says what was not delivered.
func (g *Group) Drain(ctx context.Context, patience time.Duration) error {
	var draining sync.WaitGroup
	for _, s := range g.sinks {
		draining.Go(func() { s.drain(ctx, patience) })
	}
	draining.Wait()
	var left []error
	for _, name := range []string{mqttName, webhookName} {
		if s := g.sinks[name]; s != nil && s.cursor.Backlog() > 0 {
			left = append(left, fmt.Errorf("%s: up to %d events were not delivered to %s: %s", name, s.cursor.Backlog(), s.config.Server, s.excuse()))
		}
	}
	g.sinks = nil
	return errors.Join(left...)
}

func (s *sink) drain(ctx context.Context, patience time.Duration) {
	defer s.stop()
	select {
	case <-s.progress: // is old news
	default:
	}
	close(s.ending)
	stalled := time.NewTimer(patience)
	defer stalled.Stop()
	var overdue <-chan time.Time
	for hurry := ctx.Done(); ; {
		select {
		case worked := <-s.progress:
			if worked {
				stalled.Reset(patience)
			} else if ctx.Err() != nil || s.cursor.Backlog() == 0 {
				return
			}
		case <-hurry:
			hurry, overdue = nil, time.After(grace)
		case <-s.done:
			return
		case <-stalled.C:
			return
		case <-overdue:
			return
		}
	}
}

// excuse says why a sink that has stopped is behind.
func (s *sink) excuse() string {
	if s.failure == "" {
		return "the time ran out"
	}
	return s.failure
}
