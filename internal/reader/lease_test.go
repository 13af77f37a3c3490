package reader

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// scribe writes much to every tag.
type scribe struct{ offered func() }

type scribing struct{ results []protocols.Result }

func (scribe) Grace() time.Duration { return time.Second }

func (s scribe) Offer(uint16, []byte) Work {
	s.offered()
	return &scribing{}
}

func (*scribing) Steps() []gen2.Step {
	return []gen2.Step{{Command: gen2.Write, Bank: gen2.UserBank, Data: make([]byte, 32)}}
}

func (w *scribing) Finish(results []protocols.Result) bool {
	w.results = results
	return true
}

// leased returns a reader whose only radio has an order from the start, and where its events go.
func leased(c *config.Config, o Options, order *Order) (*Reader, *Lease, *outcome) {
	out := &outcome{}
	o.Log, o.Metrics = zap.NewNop(), metrics.New("test")
	o.Publish = func(events []event.Event) { out.events = append(out.events, events...) }
	r := New(c, o)
	lease := r.Lease(c.Radios[0].Name)
	lease.Start(order)
	return r, lease, out
}

func TestAnOrderKeepsToThePlanAndLeavesOtherProtocolsTheirTurns(t *testing.T) {
	spy, opener := spyOn()
	c := configure(t, "sample_rate: 2e6, region: fcc, cycle: 500ms, protocols: {gen2: {share: 4}, iso18000-64: {}}, sim: {tags: [{count: 3}, {protocol: iso18000-64}]}")
	notes := make(chan Note, 4096)
	slow := gen2.Profiles()[0].Link
	r, _, out := leased(c, Options{Open: opener, Duration: 1800 * time.Millisecond}, &Order{Link: &slow, For: 1400 * time.Millisecond, Access: scribe{func() {}}, Notes: notes})
	if _, err := r.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	for i, v := range spy.visits(0) {
		if v.end-v.start > 0.4 {
			t.Errorf("visit %d lasts %.4f s", i, v.end-v.start)
		}
	}
	var seen int
	for close(notes); len(notes) > 0; {
		if n := <-notes; n.Kind == Seen && n.Work != nil {
			seen++
		}
	}
	reads := map[string]int{}
	for _, e := range out.of(event.Read) {
		if reads[e.Protocol]++; e.Protocol == gen2.Name && e.OffsetS > 1.5 {
			t.Errorf("a read at %.3f s, after the order's end", e.OffsetS)
		}
	}
	if seen < 3 || reads[gen2.Name] != seen || reads["iso18000-64"] == 0 {
		t.Fatalf("%d notes of work, and the reads %v", seen, reads)
	}
	other := out.of(event.Read)[slices.IndexFunc(out.of(event.Read), func(e event.Event) bool { return e.Protocol != gen2.Name })]
	spy.bursts = slices.DeleteFunc(spy.bursts, func(b burst) bool { return b.end > other.OffsetS }) // Type D has ramps of its own
	spy.checkRamps(t)
}

func TestAClientsAccessStaysOutOfCaptures(t *testing.T) {
	offers := 0
	order := &Order{For: time.Hour, Access: scribe{func() { offers++ }}, Notes: make(chan Note, 4096)}
	r, _, _ := leased(configure(t, cheap+", sim: {tags: [{count: 1}]}"), Options{Duration: time.Second}, order)
	c := &capturing{Capture: Capture{IQ: make([]complex64, 0, 250_000)}, full: make(chan struct{})}
	r.current()[0].capture.Store(c)
	if _, err := r.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	names := map[string]int{}
	l := NewListener(gen2.Name, c.SampleRate, protocols.Hooks{Frame: func(f protocols.Frame) { names[f.Name]++ }})
	if l.Feed(0, c.IQ); offers < 2 || names["ACK"] < 2 || names["Write"] > 0 {
		t.Errorf("after %d offers it has %v", offers, names)
	}
}

func TestNotesThatNobodyTakesCostTheAirNothing(t *testing.T) {
	reads := func(room int) (published, dropped int) {
		order := &Order{For: time.Hour, Notes: make(chan Note, room), Dropped: func() { dropped++ }}
		r, _, out := leased(configure(t, cheap+", sim: {tags: [{count: 5}]}"), Options{Duration: time.Second}, order)
		if _, err := r.Run(t.Context()); err != nil {
			t.Fatal(err)
		}
		return len(out.of(event.Read)), dropped
	}
	free, none := reads(4096)
	if stalled, dropped := reads(4); stalled != free || none != 0 || dropped < free-3 || free < 50 {
		t.Errorf("%d reads with room and %d dropped; %d without, and %d dropped", free, none, stalled, dropped)
	}
}

// brittle fails once it is told to.
type brittle struct {
	hw.Radio
	broken *bool
}

func (b brittle) Read(buf []complex64) (hw.Block, error) {
	if *b.broken {
		return hw.Block{}, errors.New("unplugged")
	}
	return b.Radio.Read(buf)
}

func TestAnOrderOutlastsAFailureAndOperationsAreFittedIn(t *testing.T) {
	const id = "AAAA00000000000000000001"
	var broken bool
	var once sync.Once
	notes := make(chan Note, 1<<14)
	order := &Order{For: time.Hour, Access: scribe{func() { once.Do(func() { broken = true }) }}, Notes: notes, Dropped: func() {}}
	r, lease, _ := leased(configure(t, cheap+", sim: {tags: [{id: "+id+"}]}"), Options{Open: func(c config.Radio) (hw.Radio, error) {
		broken = false
		return brittle{Simulate(c, SimConfig(c)), &broken}, nil
	}}, order)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { _, _ = r.Run(ctx) })

	var statuses []protocols.Status
	for len(statuses) < 2 {
		if n := <-notes; n.Work != nil {
			statuses = append(statuses, n.Work.(*scribing).results[0].Status)
		}
	}
	if !slices.Equal(statuses, []protocols.Status{protocols.Unknown, protocols.Done}) {
		t.Errorf("before and after the failure: %v", statuses)
	}
	request := Request{Protocol: gen2.Name, Operation: protocols.Operation{Action: protocols.ReadMemory, ID: id, Bank: "tid", Count: 2}, Timeout: time.Second}
	for _, next := range []func(){lease.Stop, lease.Close} { // with an order, and with none
		if _, data, err := r.Operate(ctx, request); len(data) != 4 || err != nil {
			t.Errorf("an operation gave %X, %v", data, err)
		}
		next()
	}
}
