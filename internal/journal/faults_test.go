package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

const damagedMetric = `rfidd_journal_errors_total{kind="damaged"}`

// filled returns a folder whose journal was given 300 events in three commits, with a cursor at 42.
func filled(t *testing.T) string {
	dir := t.TempDir()
	b := open(t, dir, roomy)
	b.Follow("sink", true).Advance(42)
	for range 3 {
		b.commit(100)
	}
	b.close()
	return dir
}

func setAside(t *testing.T, dir string) []string {
	t.Helper()
	names, err := filepath.Glob(filepath.Join(dir, "*.damaged-*"))
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func TestADamagedJournalIsSetAsideAndSeqGoesOn(t *testing.T) {
	spoil := func(text string) func([]byte) []byte {
		return func(file []byte) []byte { return bytes.ReplaceAll(file, []byte(text), []byte(strings.ToUpper(text))) }
	}
	wipeHead := func(file []byte) []byte {
		clear(file[:2*os.Getpagesize()])
		return file
	}
	for name, c := range map[string]struct {
		damage       func([]byte) []byte
		noMark       bool
		read, cursor uint64
	}{
		"an event within":       {damage: spoil(`"seq":150,`), read: 299, cursor: 42},
		"the first event":       {damage: spoil(`"seq":1,`), read: 299, cursor: 42},
		"the last event":        {damage: spoil(`"seq":300,`), read: 299, cursor: 42},
		"the state":             {damage: spoil(`"cursors"`), read: 300},
		"the head":              {damage: wipeHead},
		"the head and the mark": {damage: wipeHead, noMark: true},
		"emptied":               {damage: func([]byte) []byte { return nil }},
		"cut short":             {damage: func(file []byte) []byte { return file[:3*os.Getpagesize()] }},
		"another file":          {damage: func([]byte) []byte { return []byte("not a journal") }},
	} {
		t.Run(name, func(t *testing.T) {
			dir := filled(t)
			damaged := c.damage(readFile(t, dir, journalName))
			if writeJournal(t, dir, damaged); c.noMark {
				_ = os.Remove(filepath.Join(dir, markName))
			}
			b := open(t, dir, roomy)
			if read, missed := b.readAll(0); read != c.read || read+missed != 300 || b.Follow("sink", true).Backlog() != min(300-c.cursor, 300-b.extent().First+1) {
				t.Errorf("%d read and %d missed; the cursor is at %d", read, missed, b.Follow("sink", true).Seq())
			}
			if b.commit(5); b.extent().Last != 305 || b.metric(damagedMetric) != 1 || b.logs.FilterMessageSnippet("set aside").Len() != 1 {
				t.Errorf("%+v, %v", b.extent(), b.logs.All())
			}
			if aside := setAside(t, dir); len(aside) != 1 || !bytes.Equal(readFile(t, aside[0]), damaged) {
				t.Errorf("set aside: %v", aside)
			}
			b.close()
			if b = open(t, dir, roomy); b.appended != 305 || b.logs.Len() > 0 {
				t.Errorf("the new journal ends at %d: %v", b.appended, b.logs.All())
			}
		})
	}
}

func TestDamageUnderARunningJournalOverwritesNoEarlierFile(t *testing.T) {
	dir := filled(t)
	b := open(t, dir, roomy)
	for range 3 {
		if err := os.Truncate(filepath.Join(dir, journalName), 100); err != nil {
			t.Fatal(err)
		}
		b.commit(10)
	}
	if read, missed := b.readAll(0); read != 10 || missed != 320 || len(setAside(t, dir)) != 3 || b.committed.Load() != 30 {
		t.Errorf("%d read, %d missed, and %v", read, missed, setAside(t, dir))
	}
}

func TestAnOlderOrDeletedJournalRepeatsNoSeq(t *testing.T) {
	dir := filled(t)
	older := readFile(t, dir, journalName)
	b := open(t, dir, roomy)
	b.commit(20)
	b.close()
	writeJournal(t, dir, older)
	b = open(t, dir, roomy)
	if read, missed := b.readAll(0); read != 300 || missed != 20 {
		t.Errorf("%d read and %d missed", read, missed)
	}
	b.close()
	_ = os.Remove(filepath.Join(dir, journalName))
	if b = open(t, dir, roomy); b.appended != 320 || b.metric(damagedMetric) != 0 {
		t.Errorf("it goes on from %d", b.appended)
	}
}

func TestARuinedPageNeverChangesAnEvent(t *testing.T) {
	dir, random, page := filled(t), rand.NewChaCha8([32]byte{1}), os.Getpagesize()
	sound, mark, found := readFile(t, dir, journalName), readFile(t, dir, markName), 0
	for at := 0; at < len(bytes.TrimRight(sound, "\x00")); at += page {
		dir, file := t.TempDir(), bytes.Clone(sound)
		_, _ = random.Read(file[at+at/page%2*16 : at+page]) // every other one keeps its header
		writeJournal(t, dir, file)
		if err := os.WriteFile(filepath.Join(dir, markName), mark, 0o600); err != nil {
			t.Fatal(err)
		}
		b := open(t, dir, roomy)
		b.commit(1)
		if read, missed := b.readAll(0); read+missed != 301 || missed > 0 && len(setAside(t, dir)) == 0 {
			t.Errorf("page %d: %d read and %d missed", at/page, read, missed)
		}
		found += len(setAside(t, dir))
		b.close()
	}
	if found == 0 {
		t.Error("no damage was found")
	}
}

// failing is a store that fails while it is told to, before it writes or only afterwards.
type failing struct {
	store
	before, after atomic.Bool
}

func (f *failing) update(do func(shelf) error) error {
	if f.before.Load() {
		return syscall.EIO
	}
	if err := f.store.update(do); err != nil || !f.after.Load() {
		return err
	}
	return syscall.EIO
}

func (b *bench) makeFallible() *failing {
	b.access.Lock()
	defer b.access.Unlock()
	f := &failing{store: b.store}
	b.store = f
	return f
}

func TestEventsWaitUnseenForADiskThatFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, "", roomy)
		disk := b.makeFallible()
		disk.after.Store(true)
		b.append(100)
		time.Sleep(time.Second)
		disk.before.Store(true)
		b.append(mostPending)
		time.Sleep(10 * time.Second)
		if read, _ := b.readAll(0); read != 0 || b.committed.Load() != 0 || b.metric("rfidd_journal_up") != 0 || b.gaveUp.Load() ||
			b.metric(`rfidd_events_dropped_total{sink="journal"}`) != 100 || b.metric(`rfidd_journal_errors_total{kind="io"}`) < 10 || b.logs.Len() != 1 {
			t.Errorf("%d were seen: %v", read, b.logs.All())
		}
		disk.before.Store(false)
		disk.after.Store(false)
		time.Sleep(2 * time.Second)
		if read, _ := b.readAll(0); read != mostPending || b.committed.Load() != mostPending || b.metric("rfidd_journal_up") != 1 {
			t.Errorf("%d were written at last", read)
		}
	})
}

func TestALosslessJournalGivesUpAloud(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, "", Limits{MaxBytes: 1 << 30, Lossless: true})
		b.makeFallible().before.Store(true)
		b.append(7)
		time.Sleep(losslessPatience + 2*chorePeriod)
		if err := b.Flush(); !b.gaveUp.Load() || !errors.Is(err, syscall.EIO) || !strings.Contains(err.Error(), "7 events") {
			t.Error(b.gaveUp.Load(), err)
		}
	})
}

// FuzzFile writes over part of a journal. It must open, and give only events that it had.
func FuzzFile(f *testing.F) {
	sound := format1(f)
	dir := f.TempDir()
	writeJournal(f, dir, sound)
	whole, err := open(f, dir, roomy).Read(0, 1000)
	if err != nil {
		f.Fatal(err)
	}
	had := map[uint64][]byte{}
	for _, r := range whole.Records {
		had[r.Seq] = r.JSON
	}
	used := uint32(len(bytes.TrimRight(sound, "\x00")))
	f.Add(uint32(16), []byte{0})
	f.Add(uint32(bytes.Index(sound, whole.Records[3].JSON)), []byte("x"))
	f.Fuzz(func(t *testing.T, at uint32, patch []byte) {
		dir, file := t.TempDir(), bytes.Clone(sound)
		copy(file[at%used:], patch)
		writeJournal(t, dir, file)
		b, err := tryOpen(t, dir, roomy)
		if err != nil {
			if !strings.Contains(err.Error(), "from a later rfidd") {
				t.Fatal(err)
			}
			return
		}
		for after := uint64(0); after < b.extent().Last; {
			page, err := b.Read(after, 50)
			if err != nil {
				t.Fatal(err)
			}
			for _, r := range page.Records {
				if !bytes.Equal(r.JSON, had[r.Seq]) {
					t.Fatalf("event %d is now %s", r.Seq, r.JSON)
				}
			}
			after = page.Through
		}
		b.commit(1)
	})
}

// FuzzValues gives the readers values that pass their checksums.
func FuzzValues(f *testing.F) {
	f.Add([]byte(`{"first":3,"last":9,"cursors":{"mqtt":4}}`))
	f.Add([]byte(`{"first":0,"last":18446744073709551615}`))
	f.Add([]byte(`12345678{"type":"read"}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		sealed := func(seq uint64) []byte { return seal(seq, append(make([]byte, checkBytes), body...)) }
		if s, err := decodeState(sealed(0)); err == nil && (!json.Valid(body) || s.First == 0 || s.Last+1 < s.First) {
			t.Errorf("%+v", s)
		}
		if _, text, err := decodeEvent(7, sealed(7)); err == nil && (!bytes.HasSuffix(body, text) || strings.Contains(string(Record{JSON: text}.Type()), `"`)) {
			t.Errorf("%q", text)
		}
		if _, _, err := decodeEvent(8, sealed(7)); err == nil {
			t.Error("one event passed for another")
		}
	})
}
