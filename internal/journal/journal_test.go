package journal

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/rfidd/rfidd/internal/servicetest"
)

func TestEventsAndCursorsOutlastARestart(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "not", "yet")
	b := open(t, dir, roomy)
	b.commit(300)
	b.Follow("old", true).Advance(120)
	b.Follow("new", false)
	b.append(50) // Close commits these
	b.close()

	b = open(t, dir, roomy)
	b.commit(10)
	if read, missed := b.readAll(0); read != 360 || missed != 0 || b.logs.Len() > 0 {
		t.Errorf("%d read and %d missed; %v", read, missed, b.logs.All())
	}
	for name, want := range map[string]uint64{"old": 120, "new": 300, "newer": 0} {
		if c := b.Follow(name, true); c.Seq() != want || c.Backlog() != 360-want {
			t.Errorf("%s is at %d, with %d to go", name, c.Seq(), c.Backlog())
		}
	}
}

func TestRetentionBySize(t *testing.T) {
	eachStore(t, func(t *testing.T, dir string) {
		const most = 4 << 20
		b := open(t, dir, Limits{MaxBytes: most})
		b.commit(40_000)
		read, missed := b.readAll(0)
		if first, _ := b.Extent(); read+missed != 40_000 || missed != first-1 || b.metric("rfidd_journal_events") != float64(read) {
			t.Errorf("%d read and %d missed, with %d first", read, missed, first)
		}
		if held := b.metric("rfidd_journal_size_bytes"); held < 0.75*most || held > most {
			t.Errorf("it holds %v bytes", held)
		}
		if dir != "" && len(readFile(t, dir, journalName)) > most {
			t.Errorf("the file has %d bytes", len(readFile(t, dir, journalName)))
		}
	})
}

func TestAgeIsCountedWhileTheJournalIsOpen(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		limits := Limits{MaxBytes: 1 << 30, MaxAge: time.Minute}
		b := open(t, dir, limits)
		expect := func(after time.Duration, want uint64) {
			t.Helper()
			if time.Sleep(after); b.extent().First != want {
				t.Errorf("the first event is %d, want %d", b.extent().First, want)
			}
		}
		b.commit(10)
		expect(40*time.Second, 1)
		b.commit(10)
		expect(25*time.Second, 11)
		b.close()

		time.Sleep(1000 * time.Hour)
		b = open(t, dir, limits)
		expect(30*time.Second, 11)
		expect(10*time.Second, 21)
		if b.commit(1); b.extent().Last != 21 {
			t.Errorf("after emptying: %+v", b.extent())
		}
	})
}

func TestCommitsAreBatched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, "", Limits{MaxBytes: 1 << 30, Interval: 50 * time.Millisecond})
		for i, step := range []struct {
			events int
			wait   time.Duration
			want   int64
		}{{1, 0, 1}, {5, 49 * time.Millisecond, 1}, {5, time.Millisecond, 11}, {mostBatch, 0, 11 + mostBatch}} {
			b.append(step.events)
			time.Sleep(step.wait)
			if synctest.Wait(); b.committed.Load() != step.want {
				t.Errorf("step %d: %d are committed, want %d", i, b.committed.Load(), step.want)
			}
		}
	})
}

func TestALosslessJournalWaitsForItsSinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const events = 3 * patientPending
		b := open(t, "", Limits{MaxBytes: 256 << 10, MaxAge: time.Second, Lossless: true})
		cursor := b.Follow("slow", true)
		go func() {
			for range events / 128 {
				b.append(128)
			}
		}()
		for time.Sleep(time.Minute); cursor.Seq() < events; synctest.Wait() {
			page, err := b.Read(cursor.Seq(), 500)
			if err != nil || page.Missed > 0 || len(page.Records) == 0 || b.extent().Bytes > 256<<10 {
				t.Fatalf("at %d: %d missed, in %+v: %v", cursor.Seq(), page.Missed, b.extent(), err)
			}
			cursor.Advance(page.Through)
		}
	})
}

func TestAFolderServesOneJournal(t *testing.T) {
	dir := t.TempDir()
	open(t, dir, roomy)
	if _, err := tryOpen(t, dir, roomy); err == nil || !strings.Contains(err.Error(), dir+" is in use by another rfidd") {
		t.Error(err)
	}
	if _, err := tryOpen(t, servicetest.Write(t, "file", ""), roomy); err == nil || !strings.Contains(err.Error(), "not a directory") {
		t.Error(err)
	}
}

// format1 returns a journal as the first release wrote it. It must never be made again.
func format1(tb testing.TB) []byte {
	tb.Helper()
	packed, err := gzip.NewReader(bytes.NewReader(readFile(tb, "testdata", "format-1.db.gz")))
	if err != nil {
		tb.Fatal(err)
	}
	content, err := io.ReadAll(packed)
	if err != nil {
		tb.Fatal(err)
	}
	return content
}

func TestFormat1OpensWhole(t *testing.T) {
	dir := t.TempDir()
	writeJournal(t, dir, format1(t))
	b := open(t, dir, roomy)
	page, err := b.Read(0, 1000)
	sum := sha256.New()
	for _, r := range page.Records {
		_, _ = fmt.Fprintf(sum, "%s\n", r.JSON)
	}
	// That of the lines that the daemon printed as it wrote them.
	const printed = "9c53570bc103af6f0f1b9eeb5beee7f84ad2449e699e71be6189cd435da9a14d"
	if got := fmt.Sprintf("%x", sum.Sum(nil)); err != nil || got != printed || page.Missed != 127 || page.Through != 300 || b.logs.Len() > 0 {
		t.Errorf("%d missed, and up to %d, with the sum %s: %v %v", page.Missed, page.Through, got, err, b.logs.All())
	}
	if c := b.Follow("webhook", false); c.Seq() != 205 {
		t.Errorf("the cursor is at %d", c.Seq())
	}
	b.commit(1)
	if read, _ := b.readAll(page.Through); read != 1 {
		t.Errorf("%d new events", read)
	}
}

func TestALaterFormatIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	writeJournal(t, dir, format1(t))
	db, err := bolt.Open(filepath.Join(dir, journalName), 0, nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := db.Update(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }); err != nil || db.Close() != nil {
		t.Fatal(err)
	}
	before := readFile(t, dir, journalName)
	if _, err := tryOpen(t, dir, roomy); err == nil || !strings.Contains(err.Error(), "has format 2, from a later rfidd") {
		t.Error(err)
	}
	if !bytes.Equal(before, readFile(t, dir, journalName)) {
		t.Error("the file was changed")
	}
}

// BenchmarkFigureJournal takes reads through a journal on disk to a client, as fast as they go, with
// retention at work. Beside it is the time that the same JSON takes to be written and synchronised.
func BenchmarkFigureJournal(b *testing.B) {
	const events, burst = 1_000_000, 100
	dir, reads := b.TempDir(), servicetest.Events(1, burst)
	j := open(b, dir, Limits{MaxBytes: 128 << 20, Interval: 50 * time.Millisecond, Lossless: true})
	cursor, began := j.Follow("client", true), time.Now()
	go func() {
		for range events / burst {
			j.Append(reads)
		}
	}()
	for cursor.Seq() < events {
		<-j.Beyond(cursor.Seq())
		page, err := j.Read(cursor.Seq(), 512)
		if err != nil || page.Missed > 0 {
			b.Fatal(page.Missed, err)
		}
		cursor.Advance(page.Through)
	}
	took := time.Since(began)

	plain, err := os.Create(filepath.Join(dir, "plain"))
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = plain.Close() }()
	batch := bytes.Repeat(reads[0].AppendJSON(nil), mostBatch)
	began = time.Now()
	for range events / mostBatch {
		if _, err := plain.Write(batch); err != nil || plain.Sync() != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(events/took.Seconds(), "events/s")
	b.ReportMetric(took.Seconds()/time.Since(began).Seconds(), "x-plain-file")
	b.ReportMetric(float64(len(readFile(b, dir, journalName)))/(128<<20), "file/max_size")
	b.ReportMetric(j.metric("rfidd_journal_events")*8, "events/GiB")
}
