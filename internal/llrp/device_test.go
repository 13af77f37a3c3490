package llrp

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/servicetest"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// bench returns a maker of devices without goroutines, whose two radios are down and whose client
// keeps what it is sent.
func bench(tb testing.TB) func() *device {
	c, err := config.Load(servicetest.Write(tb, "c.yaml", "llrp: {listen: '127.0.0.1:0', allow_changes: true}\nradios: [{region: fcc}, {}]"))
	if err != nil {
		tb.Fatal(err)
	}
	registry := metrics.New("test")
	s := New(Options{Reader: reader.New(c, reader.Options{Log: zap.NewNop(), Metrics: registry}), Log: zap.NewNop()})
	s.dropped = registry.Sink("llrp", func() float64 { return 0 })
	return func() *device {
		d := &device{server: s, log: zap.NewNop(), polled: time.Now()}
		d.configure(c)
		d.client = &connection{}
		return d
	}
}

func (d *device) hear(requests ...wire.Message) {
	for _, m := range requests {
		f, _ := wire.Encode(1, m)
		d.receive(d.client, f)
		d.schedule()
	}
}

// said empties a connection's outbox.
func (c *connection) said(tb testing.TB) (all []wire.Message) {
	for r := bytes.NewReader(slices.Concat(c.outbox...)); r.Len() > 0; {
		f, err := wire.ReadFrame(r, maxWaitingBytes)
		m, fault := wire.Decode(f)
		if all = append(all, m); err != nil || fault != nil {
			tb.Fatal(err, fault)
		}
	}
	c.outbox, c.unsent = nil, 0
	return all
}

func TestAnROSpecEndsOnTimeWithItsRadiosDown(t *testing.T) {
	d := bench(t)()
	d.hear(&wire.AddROSpec{ROSpec: roSpecOf(lasting(1000))}, &wire.EnableROSpec{}, &wire.StartROSpec{ROSpecID: 1})
	for _, running := range []bool{true, false} {
		d.poll(d.polled.Add(600 * time.Millisecond))
		d.schedule()
		expect(t, "running", d.run != nil, running)
	}
}

func TestAFullBufferWarnsAndKeepsWhatItHas(t *testing.T) {
	const tags = 60_000
	d := bench(t)()
	d.settings.events[bufferWarnings] = true
	entry := func(i int) {
		d.accumulate(fmt.Sprintf("%032d", i), wire.TagReportData{EPCParameter: &wire.EPC96{}, TagSeenCount: new(wire.TagSeenCount(1))})
	}
	for i := range tags {
		entry(i)
	}
	entry(0)
	events, kept := d.client.said(t), len(d.reports.entries)
	if len(events) != 2 || !d.accessSpecs.paused.Load() || kept < 50_000 || kept == tags {
		t.Fatalf("%d entries were kept, with the events %+v", kept, events)
	}
	expect(t, "warning", events[0].(*wire.ReaderEventNotification).ReaderEventNotificationData.ReportBufferLevelWarningEvent.ReportBufferPercentageFull, 80)
	expect(t, "overflow", events[1].(*wire.ReaderEventNotification).ReaderEventNotificationData.ReportBufferOverflowErrorEvent != nil, true)
	d.hear(&wire.GetReport{})
	var got []wire.TagReportData
	for _, m := range d.client.said(t) {
		got = append(got, m.(*wire.ROAccessReport).TagReportData...)
	}
	if len(got) != kept || *got[0].TagSeenCount != 2 || d.accessSpecs.paused.Load() {
		t.Errorf("%d of %d entries were reported", len(got), kept)
	}
}

func TestEveryProfileHasAMode(t *testing.T) {
	for _, p := range gen2.Profiles() {
		if !slices.Contains(modeNames, p.Name) {
			t.Error(p.Name)
		}
	}
}

// FuzzRequests checks that any run of requests is answered soundly, and that what it sets can be run.
func FuzzRequests(f *testing.F) {
	antenna := commanding(wire.C1G2InventoryCommand{
		C1G2Filter: []wire.C1G2Filter{{
			C1G2TagInventoryMask:                   wire.C1G2TagInventoryMask{MB: epcBank, TagMask: bitArray("AA")},
			C1G2TagInventoryStateAwareFilterAction: &wire.C1G2TagInventoryStateAwareFilterAction{}, C1G2TagInventoryStateUnawareFilterAction: &wire.C1G2TagInventoryStateUnawareFilterAction{},
		}},
		C1G2RFControl: &wire.C1G2RFControl{}, C1G2SingulationControl: &wire.C1G2SingulationControl{},
	})
	antenna.RFTransmitter = &wire.RFTransmitter{TransmitPower: 1}
	spec := roSpecOf(lasting(10, antenna), onePass())
	spec.ROBoundarySpec.ROSpecStartTrigger = wire.ROSpecStartTrigger{ROSpecStartTriggerType: periodicStart, PeriodicTriggerValue: &wire.PeriodicTriggerValue{Period: 1}}
	var seed []byte
	for _, m := range []wire.Message{
		&wire.SetReaderConfig{AntennaConfiguration: []wire.AntennaConfiguration{antenna}, ReaderEventNotificationSpec: &wire.ReaderEventNotificationSpec{
			EventNotificationState: []wire.EventNotificationState{{EventType: 2, NotificationState: true}},
		}},
		&wire.AddAccessSpec{AccessSpec: accessSpecOf(1, 1, target(tidBank, 3, "E2"), &wire.C1G2Lock{C1G2LockPayload: []wire.C1G2LockPayload{{}}}, &wire.C1G2Write{WriteData: []uint16{1}})},
		&wire.AddROSpec{ROSpec: spec}, &wire.EnableAccessSpec{}, &wire.EnableROSpec{}, &wire.GetReaderConfig{}, &wire.GetROSpecs{}, &wire.DeleteROSpec{},
	} {
		frame, _ := wire.Encode(1, m)
		seed = append(seed, frame.Bytes()...)
	}
	f.Add(seed)
	newDevice := bench(f)
	f.Fuzz(func(t *testing.T, stream []byte) {
		d := newDevice()
		for r, c := bytes.NewReader(stream), d.client; d.client != nil; {
			frame, err := wire.ReadFrame(r, maxRequestBytes)
			if err != nil {
				return
			}
			d.receive(c, frame)
			if silent := []uint16{64, 72, errorMessage}; len(c.said(t)) == 0 && !slices.Contains(silent, frame.Type) {
				t.Fatalf("a message of type %d got no answer", frame.Type)
			}
			d.poll(d.polled.Add(time.Second))
			d.schedule()
			d.accessor(1, 1).Offer(0x3000, make([]byte, 12))
			c.said(t)
		}
	})
}
