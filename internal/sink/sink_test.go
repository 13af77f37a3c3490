package sink

import (
	"encoding/json"
	"fmt"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/servicetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bench is a journal in memory and its sinks.
type bench struct {
	Group
	t    testing.TB
	logs *observer.ObservedLogs
}

func newBench(t testing.TB, maxBytes int64) *bench {
	core, logs := observer.New(zap.DebugLevel)
	b := &bench{Group{Log: zap.New(core), Metrics: metrics.New("test"), UserAgent: "rfidd/test"}, t, logs}
	var err error
	if b.Journal, err = journal.Open(journal.Options{
		Limits: journal.Limits{MaxBytes: maxBytes}, Log: b.Log, Metrics: b.Metrics, Committed: func([]event.Event) {},
	}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		b.apply("reader: none")
		_ = b.Journal.Close()
	})
	return b
}

func (b *bench) apply(format string, args ...any) {
	b.t.Helper()
	b.Apply(servicetest.Config(b.t, fmt.Sprintf(format, args...)))
}

func (b *bench) add(n int) {
	b.t.Helper()
	_, last := b.Journal.Extent()
	if b.Journal.Append(servicetest.Events(int(last)+1, n)); b.Journal.Flush() != nil {
		b.t.Fatal("the journal failed")
	}
}

func (b *bench) metric(name string) float64 {
	b.t.Helper()
	return servicetest.Metric(b.t, servicetest.Scrape(b.Metrics), "rfidd_"+name)
}

// caughtUp waits until a sink's server has acknowledged all.
func (b *bench) caughtUp(name string) {
	b.t.Helper()
	servicetest.Eventually(b.t, name+" to catch up", func() bool { return b.sinks[name].cursor.Backlog() == 0 })
}

// complaint waits for a sink's first failure, and returns all that is logged.
func (b *bench) complaint() (text string) {
	b.t.Helper()
	servicetest.Eventually(b.t, "a failure", func() bool { return b.logs.FilterMessageSnippet("cannot be delivered").Len() > 0 })
	for _, entry := range b.logs.TakeAll() {
		text += fmt.Sprintln(entry.Message, entry.ContextMap())
	}
	return text
}

func seqOf(t *testing.T, text []byte) int {
	t.Helper()
	var e struct{ Seq int }
	if err := json.Unmarshal(text, &e); err != nil {
		t.Errorf("%s: %v", text, err)
	}
	return e.Seq
}

func span(first, last, step int) (seqs []int) {
	for seq := first; seq <= last; seq += step {
		seqs = append(seqs, seq)
	}
	return seqs
}
