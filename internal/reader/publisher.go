package reader

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/presence"
)

// publisher puts the stations' reports into one order, dates them by the wall clock, and adds
// arrivals, departures and what EPCs stand for.
type publisher struct {
	options Options
	inbox   chan report
	dropped prometheus.Counter

	batch  []event.Event
	seq    uint64
	reads  int64
	unique census
	epcs   identities
	beats  atomic.Int64 // rises with each report

	mutex   sync.Mutex // over what follows, and all in the sources
	reader  string
	timeout time.Duration
	sources []*source
}

// source is what the publisher knows of a radio.
type source struct {
	name      string
	realtime  bool
	zero      time.Time // when its clock read 0
	protocols []*tracked
	reason    string        // of its last radio event
	retired   chan struct{} // is closed once the publisher has let go of it
}

// tracked is one protocol at one radio.
type tracked struct {
	name    string
	metrics *metrics.Engine
	tags    *presence.Tracker
}

type report struct {
	kind    reportKind
	source  *source
	tracked *tracked
	event   event.Event // of any but an occurred, only the offset counts
}

type reportKind uint8

const (
	occurred reportKind = iota
	roundBegan
	ticked
	retired // the last report of a source that a reload removes
)

const (
	inboxReports, batchEvents = 16384, 1024
	// gatherTime lets a recording's reports add up, since each waking and each write costs more
	// than a read does to decode.
	gatherTime = 5 * time.Millisecond
	// maxClockError is how far a live radio's clock may stray from the wall clock before its
	// events are dated afresh. Until then the steps between their times are exact.
	maxClockError = 250 * time.Millisecond
)

func newPublisher(c *config.Config, o Options) *publisher {
	room := inboxReports
	if o.ReadsOnly { // a recording can wait, and the collector scans the whole inbox
		room = batchEvents / 2
	}
	p := &publisher{reader: c.Reader, timeout: c.Presence.Timeout, options: o, inbox: make(chan report, room)}
	p.dropped = o.Metrics.Sink("pipeline", func() float64 { return float64(len(p.inbox)) })
	return p
}

func (p *publisher) addSource(r config.Radio) *source {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	s := &source{name: r.Name, realtime: r.Live(), zero: p.options.WallClock().Round(0), retired: make(chan struct{})}
	for _, protocol := range r.Protocols {
		s.protocols = append(s.protocols, &tracked{protocol.Name, p.options.Metrics.Engine(r.Name, protocol.Name), presence.New(p.timeout)})
	}
	p.sources = append(p.sources, s)
	return s
}

// offer queues a report if there is room.
func (p *publisher) offer(r report) {
	select {
	case p.inbox <- r:
	default:
		if r.kind == occurred {
			p.dropped.Inc()
		}
	}
}

// send waits for room, until ctx ends.
func (p *publisher) send(ctx context.Context, r report) {
	select {
	case p.inbox <- r:
	case <-ctx.Done():
		p.offer(r)
	}
}

func (p *publisher) run() {
	for r := range p.inbox {
		p.mutex.Lock()
		p.take(&r)
		p.mutex.Unlock()
		if p.beats.Add(1); len(p.batch) >= batchEvents || len(p.batch) > 0 && len(p.inbox) == 0 {
			p.options.Publish(p.batch)
			if p.options.ReadsOnly && len(p.batch) < cap(p.inbox)/2 {
				time.Sleep(gatherTime)
			}
			p.batch = p.batch[:0]
		}
	}
}

func (p *publisher) take(r *report) {
	s, e := r.source, &r.event
	switch {
	case r.kind == roundBegan:
		r.tracked.tags.Round(e.OffsetS)
	case r.kind == ticked:
		if len(p.inbox) < batchEvents { // otherwise the report itself is late
			s.synchronise(e.OffsetS, p.options.WallClock())
		}
		p.expire(s, e.OffsetS, false)
	case r.kind == retired:
		p.emit(s, *e)
		p.expire(s, e.OffsetS, true)
		p.sources = slices.DeleteFunc(p.sources, func(other *source) bool { return other == s })
		close(s.retired)
	case e.Type == event.Read:
		p.reads++
		p.unique.add(e.Protocol, e.ID)
		p.takeRead(r)
	case e.Type != event.Radio:
		p.emit(s, *e)
	case !p.options.ReadsOnly:
		s.reason = e.State.Reason
		s.synchronise(e.OffsetS, p.options.WallClock())
		p.emit(s, *e)
		p.expire(s, e.OffsetS, !e.State.Up)
	}
}

func (p *publisher) takeRead(r *report) {
	p.epcs.add(&r.event)
	read := p.emit(r.source, r.event)
	if !p.options.ReadsOnly && r.tracked.tags.Read(read) {
		read.Type = event.Arrived
		p.emit(r.source, read)
		r.tracked.metrics.Present.Set(float64(r.tracked.tags.Len()))
	}
}

// expire lets the tags depart that are overdue, or all of a radio's.
func (p *publisher) expire(s *source, now float64, all bool) {
	depart := func(tag presence.Tag) {
		e := tag.Last
		e.Type, e.OffsetS, e.Reads = event.Departed, now, tag.Reads
		p.emit(s, e)
	}
	for _, t := range s.protocols {
		if t.tags.Expire(now, depart); all {
			t.tags.Clear(depart)
		}
		t.metrics.Present.Set(float64(t.tags.Len()))
	}
}

func (p *publisher) emit(s *source, e event.Event) event.Event {
	e.Reader, e.Radio, e.Time = p.reader, s.name, s.at(e.OffsetS)
	if e.Type != event.Frame {
		p.seq++
		e.Seq = p.seq
	}
	p.batch = append(p.batch, e)
	return e
}

func (s *source) at(offset float64) time.Time {
	return s.zero.Add(time.Duration(offset * float64(time.Second)))
}

// synchronise notes that the radio's clock reads offset now.
func (s *source) synchronise(offset float64, now time.Time) {
	if behind := now.Sub(s.at(offset)); s.realtime && behind.Abs() > maxClockError {
		s.zero = s.zero.Add(behind)
	}
}

func (p *publisher) tags() (present []presence.Tag) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, s := range p.sources {
		for _, t := range s.protocols {
			present = t.tags.AppendTo(present)
		}
	}
	return present
}
