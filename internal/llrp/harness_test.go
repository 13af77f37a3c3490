package llrp

import (
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/servicetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	tagA, tagB, tagC = "AAAA00000000000000000001", "AAAA00000000000000000002", "BBBB00000000000000000003"

	threeTags = "tags: [{id: " + tagA + "}, {id: " + tagB + "}, {id: " + tagC + "}]"
	// cheap is a radio that costs little to simulate. Its clock waits for a busy machine.
	cheap  = "sample_rate: 250e3, region: fcc, protocols: {gen2: {profile: slow-radio}}, sim: {realtime: false, "
	simple = cheap + threeTags + "}"
	// idle is the same for tests that are not about the air, which would only keep a processor busy.
	idle = "sample_rate: 250e3, region: fcc, protocols: {gen2: {profile: slow-radio}}, sim: {" + threeTags + "}"
)

// site is a server with its radios.
type site struct {
	t       testing.TB
	address string
	server  *Server
	reader  *reader.Reader
	metrics *metrics.Registry
	logs    *observer.ObservedLogs

	mutex  sync.Mutex
	events []event.Event
}

// configure loads the insides of YAML flow mappings.
func (s *site) configure(keys string, radios ...string) *config.Config {
	s.t.Helper()
	c, err := config.Load(servicetest.Write(s.t, "c.yaml", fmt.Sprintf("llrp: {listen: %q, %s}\nradios: [{%s}]", s.address, keys, strings.Join(radios, "}, {"))))
	if err != nil {
		s.t.Fatal(err)
	}
	return c
}

func start(t testing.TB, keys string, radios ...string) *site {
	t.Helper()
	return startWith(t, time.Minute, keys, radios...)
}

func startWith(t testing.TB, patience time.Duration, keys string, radios ...string) *site {
	t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	s := &site{t: t, address: servicetest.FreeAddress(t), metrics: metrics.New("test"), logs: logs}
	c := s.configure(keys, radios...)
	s.reader = reader.New(c, reader.Options{Log: zap.NewNop(), Metrics: s.metrics, Publish: func(events []event.Event) {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.events = append(s.events, events...)
	}})
	s.server = New(Options{Reader: s.reader, Log: zap.New(core), Metrics: s.metrics, Version: "1.2.3"})
	s.server.patience = patience
	if err := s.server.Apply(c); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if _, err := s.reader.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		cancel()
		running.Wait()
		s.server.Stop()
	})
	servicetest.Eventually(t, "the radios", func() bool { return len(s.reader.Down()) == 0 })
	return s
}

func (s *site) reload(keys string, radios ...string) {
	s.t.Helper()
	c := s.configure(keys, radios...)
	if err := s.server.Apply(c); err != nil {
		s.t.Fatal(err)
	}
	s.reader.Reload(c)
}

func (s *site) reads() []event.Event { return s.published(event.Read) }

func (s *site) published(kind event.Type) []event.Event {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.DeleteFunc(slices.Clone(s.events), func(e event.Event) bool { return e.Type != kind })
}

func (s *site) metric(prefix string) float64 {
	return servicetest.Metric(s.t, servicetest.Scrape(s.metrics), prefix)
}

// awaitAir waits until the radios have received so many more samples.
func (s *site) awaitAir(samples float64) {
	until := s.metric("rfidd_samples_total") + samples
	servicetest.Eventually(s.t, "the radios' clocks", func() bool { return s.metric("rfidd_samples_total") >= until })
}

func (s *site) awaitLog(text string, times int) {
	s.t.Helper()
	servicetest.Eventually(s.t, text, func() bool { return s.logs.FilterMessageSnippet(text).Len() >= times })
}

type client struct {
	net.Conn
	t       testing.TB
	lastID  uint32
	unasked []wire.Message // that came before an answer
}

func (s *site) dial() *client {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.address)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { _ = conn.Close() })
	return &client{Conn: conn, t: s.t, lastID: 1 << 30}
}

func (s *site) connect() *client {
	s.t.Helper()
	c := s.dial()
	if status := c.attempt(); status != accepted {
		s.t.Fatalf("the connection attempt had status %d", status)
	}
	return c
}

func (c *client) attempt() uint16 {
	c.t.Helper()
	return c.event(func(e eventData) bool { return e.ConnectionAttemptEvent != nil }).ConnectionAttemptEvent.Status
}

func (c *client) frame() (wire.Frame, error) {
	_ = c.SetReadDeadline(time.Now().Add(time.Minute))
	return wire.ReadFrame(c, 1<<24)
}

func (c *client) receive() (wire.Frame, wire.Message) {
	c.t.Helper()
	f, err := c.frame()
	if err != nil {
		c.t.Fatal(err)
	}
	m, fault := wire.Decode(f)
	if fault != nil {
		c.t.Fatal(fault)
	}
	return f, m
}

func (c *client) next() (m wire.Message) {
	c.t.Helper()
	if len(c.unasked) > 0 {
		m, c.unasked = c.unasked[0], c.unasked[1:]
	} else {
		_, m = c.receive()
	}
	return m
}

type eventData = wire.ReaderEventNotificationData

func (c *client) event(wanted func(eventData) bool) eventData {
	c.t.Helper()
	for {
		if n, ok := c.next().(*wire.ReaderEventNotification); ok && wanted(n.ReaderEventNotificationData) {
			return n.ReaderEventNotificationData
		}
	}
}

func (c *client) send(m wire.Message) {
	c.t.Helper()
	c.lastID++
	f, _ := wire.Encode(c.lastID, m)
	if _, err := c.Write(f.Bytes()); err != nil {
		c.t.Fatal(err)
	}
}

func (c *client) answer() (wire.Frame, wire.Message) {
	c.t.Helper()
	for {
		f, m := c.receive()
		if f.ID == c.lastID {
			return f, m
		}
		c.unasked = append(c.unasked, m)
	}
}

func (c *client) ask(m wire.Message) wire.Message {
	c.t.Helper()
	c.send(m)
	_, answer := c.answer()
	return answer
}

func statusOf(m wire.Message) wire.LLRPStatus {
	return reflect.ValueOf(m).Elem().Field(0).Interface().(wire.LLRPStatus)
}

// do makes requests that must succeed.
func (c *client) do(requests ...wire.Message) {
	c.t.Helper()
	for _, m := range requests {
		if status := statusOf(c.ask(m)); status.StatusCode != wire.Success {
			c.t.Fatalf("%T: %s", m, status.ErrorDescription)
		}
	}
}

func (c *client) config() *wire.GetReaderConfigResponse {
	return c.ask(&wire.GetReaderConfig{}).(*wire.GetReaderConfigResponse)
}

func (c *client) capabilities() *wire.GetReaderCapabilitiesResponse {
	return c.ask(&wire.GetReaderCapabilities{}).(*wire.GetReaderCapabilitiesResponse)
}

func (c *client) subscribe(kinds ...eventKind) {
	spec := &wire.ReaderEventNotificationSpec{}
	for _, kind := range kinds {
		spec.EventNotificationState = append(spec.EventNotificationState, wire.EventNotificationState{EventType: uint16(kind), NotificationState: true})
	}
	c.do(&wire.SetReaderConfig{ReaderEventNotificationSpec: spec})
}

// untilEnd returns the tags that are reported before an ROSpec ends, and the story of all that came.
func (c *client) untilEnd() (tags []wire.TagReportData, story string) {
	c.t.Helper()
	for {
		switch m := c.next().(type) {
		case *wire.ROAccessReport:
			tags, story = append(tags, m.TagReportData...), story+fmt.Sprint("report:", len(m.TagReportData), " ")
		case *wire.ReaderEventNotification:
			switch e := m.ReaderEventNotificationData; {
			case e.AISpecEvent != nil:
				story += fmt.Sprint("step:", e.AISpecEvent.SpecIndex, " ")
			case e.ReaderExceptionEvent != nil:
				story += "exception "
			case e.ROSpecEvent != nil:
				story += fmt.Sprint([]string{"start:", "end:", "preempted:"}[e.ROSpecEvent.EventType], e.ROSpecEvent.ROSpecID, " ")
				if e.ROSpecEvent.EventType == roSpecEnded {
					return tags, strings.TrimSpace(story)
				}
			}
		}
	}
}

// run executes an ROSpec once.
func (c *client) run(spec wire.ROSpec) ([]wire.TagReportData, string) {
	c.t.Helper()
	c.subscribe(roSpecEvents, aiSpecEvents)
	c.do(&wire.AddROSpec{ROSpec: spec}, &wire.EnableROSpec{ROSpecID: spec.ROSpecID}, &wire.StartROSpec{ROSpecID: spec.ROSpecID})
	defer c.do(&wire.DeleteROSpec{ROSpecID: spec.ROSpecID})
	return c.untilEnd()
}

var everything = wire.TagReportContentSelector{
	EnableROSpecID: true, EnableSpecIndex: true, EnableInventoryParameterSpecID: true, EnableAntennaID: true, EnableChannelIndex: true,
	EnablePeakRSSI: true, EnableFirstSeenTimestamp: true, EnableLastSeenTimestamp: true, EnableTagSeenCount: true, EnableAccessSpecID: true,
	C1G2EPCMemorySelector: []wire.C1G2EPCMemorySelector{{EnableCRC: true, EnablePCBits: true}},
}

// roSpecOf returns ROSpec 1, which waits to be started and reports everything at its end.
func roSpecOf(steps ...wire.SpecParameter) wire.ROSpec {
	return wire.ROSpec{ROSpecID: 1, SpecParameter: steps, ROReportSpec: &wire.ROReportSpec{ROReportTrigger: reportAtROSpecEnd, TagReportContentSelector: everything}}
}

// lasting returns an AISpec for all antennas, which has no end if ms is 0.
func lasting(ms uint32, c ...wire.AntennaConfiguration) *wire.AISpec {
	return &wire.AISpec{
		AntennaIDs: []uint16{0}, AISpecStopTrigger: wire.AISpecStopTrigger{AISpecStopTriggerType: uint8(min(ms, durationStop)), DurationTrigger: ms},
		InventoryParameterSpec: []wire.InventoryParameterSpec{{InventoryParameterSpecID: 7, ProtocolID: gen2Protocol, AntennaConfiguration: c}},
	}
}

func observing(o wire.TagObservationTrigger, c ...wire.AntennaConfiguration) *wire.AISpec {
	spec := lasting(0, c...)
	spec.AISpecStopTrigger = wire.AISpecStopTrigger{AISpecStopTriggerType: observationStop, TagObservationTrigger: &o}
	return spec
}

func commanding(c wire.C1G2InventoryCommand) wire.AntennaConfiguration {
	return wire.AntennaConfiguration{C1G2InventoryCommand: []wire.C1G2InventoryCommand{c}}
}

func bitArray(digits string) wire.BitArray {
	b, _ := hex.DecodeString(digits)
	return wire.BitArray{Len: 8 * len(b), Bytes: b}
}

func idOf(tag wire.TagReportData) string {
	if epc, ok := tag.EPCParameter.(*wire.EPC96); ok {
		return fmt.Sprintf("%X", epc[:])
	}
	return fmt.Sprintf("%X", tag.EPCParameter.(*wire.EPCData).EPC.Bytes)
}

// idsOf returns the distinct ones, in order.
func idsOf(tags []wire.TagReportData) (ids []string) {
	for _, tag := range tags {
		ids = append(ids, idOf(tag))
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func expect[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}
