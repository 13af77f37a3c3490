package journal

import (
	"bytes"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/servicetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var roomy = Limits{MaxBytes: 1 << 30}

// bench is a journal whose nth event is always the same, and what it has given out.
type bench struct {
	*Journal
	tb        testing.TB
	registry  *metrics.Registry
	logs      *observer.ObservedLogs
	appended  int
	committed atomic.Int64
	gaveUp    atomic.Bool
	close     func()
}

func tryOpen(tb testing.TB, dir string, limits Limits) (*bench, error) {
	core, logs := observer.New(zap.InfoLevel)
	b := &bench{tb: tb, registry: metrics.New("test"), logs: logs}
	var err error
	if b.Journal, err = Open(Options{
		Dir: dir, Limits: limits, Log: zap.New(core), Metrics: b.registry,
		Committed: func(events []event.Event) { b.committed.Add(int64(len(events))) }, Failed: func() { b.gaveUp.Store(true) },
	}); err != nil {
		return nil, err
	}
	b.appended = int(b.extent().Last)
	b.close = sync.OnceFunc(func() {
		if err := b.Close(); err != nil {
			tb.Error(err)
		}
	})
	tb.Cleanup(b.close)
	return b, nil
}

func open(tb testing.TB, dir string, limits Limits) *bench {
	tb.Helper()
	b, err := tryOpen(tb, dir, limits)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func (b *bench) append(n int) {
	b.Append(servicetest.Events(b.appended+1, n))
	b.appended += n
}

func (b *bench) commit(n int) {
	b.tb.Helper()
	b.append(n)
	if err := b.Flush(); err != nil {
		b.tb.Fatal(err)
	}
}

// readAll checks every event after a seq, and counts them and those that are said to be gone.
func (b *bench) readAll(after uint64) (read, missed uint64) {
	b.tb.Helper()
	for {
		page, err := b.Read(after, 100)
		if err != nil {
			b.tb.Fatal(err)
		} else if page.Through == after {
			return read, missed
		}
		after, missed = after+page.Missed, missed+page.Missed
		for _, r := range page.Records {
			after, read = after+1, read+1
			want := servicetest.Events(int(after), 1)[0]
			if want.Seq = after; r.Seq != after || !bytes.Equal(r.JSON, want.AppendJSON(nil)) || r.Type() != want.Type {
				b.tb.Fatalf("event %d is %d: %s", after, r.Seq, r.JSON)
			}
		}
		if after != page.Through {
			b.tb.Fatalf("a page ends at %d, and says %d", after, page.Through)
		}
	}
}

func (b *bench) metric(prefix string) float64 {
	b.tb.Helper()
	return servicetest.Metric(b.tb, servicetest.Scrape(b.registry), prefix)
}

// eachStore runs a test on disk and in memory.
func eachStore(t *testing.T, test func(t *testing.T, dir string)) {
	t.Run("disk", func(t *testing.T) { test(t, t.TempDir()) })
	t.Run("memory", func(t *testing.T) { test(t, "") })
}

func readFile(tb testing.TB, path ...string) []byte {
	tb.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		tb.Fatal(err)
	}
	return content
}

func writeJournal(tb testing.TB, dir string, content []byte) {
	tb.Helper()
	if err := os.WriteFile(filepath.Join(dir, journalName), content, 0o600); err != nil {
		tb.Fatal(err)
	}
}
