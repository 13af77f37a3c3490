package reader

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/servicetest"
	"github.com/rfidd/rfidd/protocols"
)

// gatedRadio asks before each read, and so lets a test hold the sample clock or break the radio.
type gatedRadio struct {
	hw.Radio
	gate func() error
}

func (r gatedRadio) Read(iq []complex64) (hw.Block, error) {
	if err := r.gate(); err != nil {
		return hw.Block{}, err
	}
	return r.Radio.Read(iq)
}

// operating runs a reader until the test ends. Its radios stand still from when they are up until an
// operation waits for one of them, so that comes early however busy the machine. From then on each
// read first asks during, unless that is nil.
func operating(t *testing.T, during func(*station) error, radios ...string) *Reader {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	var r *Reader
	r = New(configure(t, radios...), Options{
		Log: zap.NewNop(), Metrics: metrics.New("test"), Publish: func([]event.Event) {},
		Open: func(c config.Radio) (hw.Radio, error) {
			radio, err := Open(c)
			s, begun := r.current()[slices.IndexFunc(r.current(), func(s *station) bool { return s.config.Name == c.Name })], false
			return gatedRadio{radio, func() error {
				for !begun && s.up.Load() && ctx.Err() == nil {
					begun = s.waitingJobs.Load() > 0
					time.Sleep(time.Millisecond) // in which the job is handed over
				}
				if begun && during != nil {
					return during(s)
				}
				return nil
			}}, err
		},
	})
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = r.Run(ctx)
	}()
	t.Cleanup(func() { stop(); <-ended })
	servicetest.Eventually(t, "the radios", func() bool { return len(r.current()) > 0 && len(r.Down()) == 0 })
	return r
}

func onUserMemory(action protocols.Action, words int) Request {
	r := Request{Protocol: "gen2", Timeout: 300 * time.Millisecond, Operation: protocols.Operation{Action: action, ID: "0001", Bank: "user", Count: words}}
	if action == protocols.WriteMemory {
		r.Count, r.Data = 0, slices.Repeat([]byte{0xA5, 0x5A}, words)
	}
	return r
}

func TestAnOperationOutlastsHopsAndOtherProtocolsTurns(t *testing.T) {
	r := operating(t, nil, `sample_rate: 2e6, region: fcc, cycle: 400ms, protocols: {gen2: {profile: slow-radio}, iso18000-64: {}}, sim: {tags: [{id: "0001"}]}`)
	const next = "3074257BF7194E4000001A8500010002"
	rename := onUserMemory(protocols.WriteID, 0)
	rename.Bank, rename.Data = "", []byte("\x30\x74\x25\x7B\xF7\x19\x4E\x40\x00\x00\x1A\x85\x00\x01\x00\x02")
	write, read := onUserMemory(protocols.WriteMemory, 20), onUserMemory(protocols.ReadMemory, 0)
	write.ID, read.ID = next, next
	for i, request := range []Request{rename, write, read} {
		request.Timeout = 2 * time.Second
		e, data, err := r.Operate(t.Context(), request)
		if err != nil || e.Operation.Status != protocols.Done || e.Operation.Done != [...]int{8, 20, 32}[i] {
			t.Fatalf("%s: %+v, %v", request.Action, e.Operation, err)
		}
		if want := slices.Concat(write.Data, make([]byte, 24)); i == 2 && !slices.Equal(data, want) {
			t.Errorf("it holds %X", data)
		}
	}
}

func TestAReadOfATagThatLeavesIsPartial(t *testing.T) {
	r := operating(t, nil, cheap+`, sim: {tags: [{id: "0001", user_words: 4096, leave: 2s}]}`)
	e, data, err := r.Operate(t.Context(), onUserMemory(protocols.ReadMemory, 4096))
	if err != nil || e.Operation.Status != protocols.Partial || e.Operation.Done < 100 || len(data) != 2*e.Operation.Done {
		t.Errorf("%+v with %d bytes, %v", e.Operation, len(data), err)
	}
}

func TestARadioThatFailsLeavesAWriteUnknown(t *testing.T) {
	reads := 0
	r := operating(t, func(s *station) error {
		if reads += 1 - len(s.jobs); reads == 500 {
			return errors.New("unplugged")
		}
		return nil
	}, cheap+`, sim: {tags: [{id: "0001", user_words: 4096}]}`)
	if e, _, err := r.Operate(t.Context(), onUserMemory(protocols.WriteMemory, 4096)); err != nil || e.Operation.Status != protocols.Unknown {
		t.Errorf("%+v, %v", e.Operation, err)
	}
}

func TestEachRadioIsTriedUntilOneHasTheTag(t *testing.T) {
	r := operating(t, nil, "name: a, "+cheap, "name: b, "+cheap+`, sim: {tags: [{id: "0001"}]}`)
	request := onUserMemory(protocols.ReadMemory, 1)
	for name, want := range map[string]string{"": "b done", "a": "a not_found"} {
		request.Radio = name
		if e, _, err := r.Operate(t.Context(), request); err != nil || e.Radio+" "+string(e.Operation.Status) != want {
			t.Errorf("radio %q: %+v at %s, %v", name, e.Operation, e.Radio, err)
		}
	}
}

func TestARadioThatCannotDoItSaysSo(t *testing.T) {
	for _, c := range []struct{ keys, protocol, want string }{
		{"sample_rate: 250e3, protocols: {gen2: {inventory: early-ack}}", "gen2", "(early-ack, fm0 at 40 kHz) only takes inventories"},
		{"sample_rate: 250e3, protocols: {gen2: {}}, sim: {latency: 5ms}", "gen2", "only takes inventories: the loop delay is over"},
		{"sample_rate: 250e3, protocols: {gen2: {inventory: ack}}, sim: {latency: 5ms}", "gen2", "tags will not wait"},
		{cheap + ", region: fcc, dwell: 110ms", "gen2", "dwell of 110ms is too short for operations"},
		{cheap, "iso14223", "no radio has iso14223"},
		{"sample_rate: 2e6, protocols: {iso18000-64: {}}", "iso18000-64", "the tags talk first"},
		{"sample_rate: 1e6, protocols: {iso18000-4-mode2: {}}", "iso18000-4-mode2", "needs two carriers"},
	} {
		t.Run(c.want, func(t *testing.T) {
			request := onUserMemory(protocols.ReadMemory, 1)
			request.Protocol = c.protocol
			if _, _, err := operating(t, nil, c.keys).Operate(t.Context(), request); !errors.Is(err, ErrUnable) || !strings.Contains(err.Error(), c.want) {
				t.Error(err)
			}
		})
	}
}

func TestARadioThatListensOrIsDownIsNotWaitedFor(t *testing.T) {
	for listens, want := range map[bool]error{true: ErrUnable, false: ErrUnavailable} {
		c := configure(t, cheap)
		c.Radios[0].Listen = listens
		idle := New(c, Options{Log: zap.NewNop(), Metrics: metrics.New("test")})
		if _, _, err := idle.Operate(t.Context(), onUserMemory(protocols.ReadMemory, 1)); !errors.Is(err, want) || !strings.HasPrefix(err.Error(), "radio ") {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

// The page shows captures to those who may only read.
func TestAPasswordStaysOutOfCaptures(t *testing.T) {
	for _, password := range [][]byte{nil, {0xAC, 0xCE, 0xC0, 0xDE}} {
		r := operating(t, nil, "name: uhf, "+cheap+`, sim: {tags: [{id: "0001", access_password: ACCEC0DE}]}`)
		captured := make(chan Capture)
		go func() {
			c, _ := r.Capture(t.Context(), "uhf", 125_000)
			captured <- c
		}()
		servicetest.Eventually(t, "the capture", func() bool { return r.current()[0].capture.Load() != nil })
		request := onUserMemory(protocols.ReadMemory, 1)
		request.Password = password
		if _, _, err := r.Operate(t.Context(), request); err != nil {
			t.Fatal(err)
		}
		c, names := <-captured, map[string]bool{}
		l := NewListener("gen2", c.SampleRate, protocols.Hooks{Frame: func(f protocols.Frame) { names[f.Name] = true }})
		if l.Feed(0, c.IQ); !names["Query"] || names["Access"] || names["Read"] != (password == nil) {
			t.Errorf("with the password %X it has %v", password, names)
		}
	}
}

func TestSpellsAddUp(t *testing.T) {
	type spell = protocols.Result
	var (
		absent  = spell{Status: protocols.NotFound}
		some    = spell{Status: protocols.Partial, Done: 1}
		doubt   = spell{Status: protocols.Unknown}
		refusal = spell{Status: protocols.Refused}
	)
	for want, spells := range map[string][]spell{
		"not_found 0 false": {doubt, {Status: protocols.NotFound, Settled: true}},
		"partial 0 false":   {{Status: protocols.Partial}, absent},
		"partial 1 false":   {some, doubt, {Status: protocols.NotFound, Settled: true}},
		"partial 2 false":   {some, doubt, some, absent},
		"unknown 1 false":   {some, doubt, absent},
		"unknown 0 true":    {doubt, refusal},
		"unknown 1 true":    {some, {Status: protocols.Unknown, Final: true}},
		"refused 0 true":    {doubt, {Status: protocols.Refused, Settled: true}},
		"refused 1 true":    {some, refusal},
		"done 4 true":       {some, doubt, {Status: protocols.Done, Done: 3}},
	} {
		j := &job{Request: onUserMemory(protocols.WriteMemory, 4), result: absent}
		j.rest = j.Operation
		final := false
		for _, s := range spells {
			final = j.absorb(s, 2)
		}
		if got := fmt.Sprint(j.result.Status, " ", j.result.Done, final); got != want || j.rest.Offset != j.result.Done || len(j.rest.Data) != 8-2*j.result.Done {
			t.Errorf("%+v give %s and leave %+v, want %s", spells, got, j.rest, want)
		}
	}
}
