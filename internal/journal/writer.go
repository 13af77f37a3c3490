package journal

import (
	"errors"
	"maps"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/event"
)

// writer is the goroutine that commits.
type writer struct {
	*Journal
	batch []event.Event
	text  []byte
	// next is the seq of the first pending event. The store may be past it, since a commit that
	// failed may yet have reached the disk.
	next uint64

	ceiling   int64 // on the bytes kept while the disk is full, or 0
	squeezed  bool  // room has been made since the last commit that worked
	fullAt    time.Time
	failingAt time.Time
	loggedAt  time.Time
}

const (
	leastBatch, mostBatch = 16, 4096
	// typicalBytes is what a read takes.
	typicalBytes = 320
	// chorePeriod is how often an idle writer sees to age and cursors, and a failing one tries again.
	chorePeriod = time.Second
	// fullPeriod is how long the journal keeps from growing after it has found the disk full.
	fullPeriod = 30 * time.Second
	// losslessPatience is how long a run that may lose nothing waits for a failing disk.
	losslessPatience = 5 * time.Second
	logPeriod        = time.Minute
)

// batchFor returns the most events in a commit. They are a small part of the journal, since each
// commit needs room beside what it replaces.
func batchFor(bytes int64) int { return int(min(max(bytes/32/typicalBytes, leastBatch), mostBatch)) }

func (w *writer) run() {
	defer close(w.done)
	chores := time.NewTicker(chorePeriod)
	defer chores.Stop()
	for {
		chore := false
		select {
		case <-w.wake:
		case <-chores.C:
			chore = true
		case <-w.stop:
			for w.step(true, true) {
			}
			return
		}
		for w.step(chore, false) {
		}
		w.mutex.Lock()
		pause, urgent := w.limits.Interval, w.urgent
		if w.failure != nil && !w.released {
			pause, urgent = chorePeriod, nil
		}
		w.mutex.Unlock()
		select {
		case <-time.After(pause):
		case <-urgent:
		case <-w.stop:
		}
	}
}

// change is what one commit is to do beside adding the batch.
type change struct {
	retention
	maxAge  time.Duration
	cursors map[string]uint64
}

// plan takes the next batch, and reports whether anything but retention calls for a commit.
func (w *writer) plan(chore bool) (c change, due bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	// The rest is for the slack in bbolt's pages, and for those that a commit has just freed.
	c.retention = retention{bytes: w.limits.MaxBytes / 5 * 4, before: math.MinInt64, through: math.MaxUint64}
	if w.ceiling > 0 {
		c.bytes = min(c.bytes, w.ceiling)
	}
	if chore {
		c.maxAge = w.limits.MaxAge
	}
	n := min(len(w.pending), batchFor(c.bytes/4*5))
	if w.limits.Lossless {
		for name := range w.followed {
			c.through = min(c.through, w.cursors[name])
		}
		if w.held.Bytes > c.bytes && !w.released {
			n = 0
		}
	}
	w.batch, c.cursors = append(w.batch[:0], w.pending[:n]...), maps.Clone(w.cursors)
	return c, n > 0 || w.failure != nil || chore && w.moved
}

// step makes one commit if any is due, and reports whether another is due at once.
func (w *writer) step(chore, last bool) (again bool) {
	if chore && w.ceiling > 0 && time.Since(w.fullAt) > fullPeriod && w.folder.reserve() {
		w.ceiling = 0
	}
	c, due := w.plan(chore)
	w.access.Lock()
	if c.maxAge > 0 {
		c.before = w.clock() - c.maxAge.Milliseconds()
	}
	if !due && !last && !c.wants(w.extent()) {
		w.access.Unlock()
		return false
	}
	err := w.commit(c, 2*mostBatch)
	squeezed := isFull(err) && !w.squeezed && w.squeeze(c, err)
	w.access.Unlock()
	if squeezed {
		return true
	} else if err != nil {
		w.fail(err)
		return false
	}

	if w.squeezed, w.next = false, w.next+uint64(len(w.batch)); len(w.batch) > 0 {
		w.options.Committed(w.batch)
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.failure != nil {
		w.options.Log.Info("the journal is being written again")
		w.metrics.Up.Set(1)
	}
	clear(w.pending[:len(w.batch)])
	if w.pending = w.pending[len(w.batch):]; len(w.pending) == 0 {
		w.pending = nil
	}
	w.failure, w.moved = nil, !maps.Equal(c.cursors, w.cursors)
	w.changed.Broadcast()
	waiting := len(w.pending)
	return c.wants(w.held) || waiting > 0 && (w.released || len(w.batch) == 0 || waiting >= len(w.batch) && len(w.batch) >= batchFor(c.bytes))
}

// commit adds the batch, removes up to so many events, and shows the result. The caller has access.
func (w *writer) commit(c change, removals int) error {
	if w.store == nil {
		if err := w.mount(); err != nil {
			return err
		}
	}
	if w.next == 0 {
		w.next = w.extent().Last + 1
	}
	for i := range w.batch {
		w.batch[i].Seq = w.next + uint64(i)
	}
	var s state
	err := w.mending(func() error {
		return w.store.update(func(sh shelf) (err error) {
			if s, err = sh.state(); err != nil {
				return err
			}
			s.Clock, s.Cursors, c.through = w.clock(), c.cursors, min(c.through, s.Last)
			for i := range w.batch {
				if e := &w.batch[i]; e.Seq > s.Last && err == nil {
					w.text = e.AppendJSON(w.text[:0])
					err = s.add(sh, s.Clock, w.text)
				}
			}
			return errors.Join(err, s.trim(sh, c.retention, removals), sh.setState(s))
		})
	})
	if err != nil {
		return err
	}
	if w.folder != nil {
		if err := w.folder.writeMark(s.Last); err != nil {
			w.complain(err, "the journal's spare copy of the last seq cannot be written")
		}
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.show(s.extent)
	return nil
}

// squeeze makes room within the file by removing the oldest events, and keeps the journal at
// that size for a while. It reports whether that worked. The caller has access.
func (w *writer) squeeze(c change, cause error) bool {
	w.folder.spendReserve()
	if w.store == nil {
		return false
	}
	w.complain(cause, "the disk is full; the journal stops growing, and its oldest events make way for new ones")
	w.batch, w.squeezed, w.fullAt = w.batch[:0], true, time.Now()
	w.ceiling = max(w.extent().Bytes/8*7, 1)
	c.bytes = w.ceiling
	// Each step frees the pages that the next one needs.
	for removals := leastBatch; c.wants(w.extent()); removals = min(2*removals, mostBatch) {
		if w.commit(c, removals) != nil {
			w.squeezed = removals > leastBatch
			return w.squeezed
		}
	}
	return true
}

func (w *writer) fail(err error) {
	w.mutex.Lock()
	if w.failure == nil {
		w.failingAt, w.loggedAt = time.Now(), time.Time{}
	}
	w.failure, w.failures = err, w.failures+1
	hopeless := w.limits.Lossless && time.Since(w.failingAt) > losslessPatience
	w.metrics.Up.Set(0)
	w.changed.Broadcast()
	w.mutex.Unlock()

	if isFull(err) {
		w.complain(err, "the disk is full, and the journal cannot be written; events wait in memory, unseen, until there is room")
	} else {
		w.complain(err, "the journal cannot be written; events wait in memory, unseen, until it can")
	}
	if hopeless {
		w.options.Failed()
	}
}

// complain counts a fault, and logs it unless another has just been.
func (w *writer) complain(err error, message string) {
	if isFull(err) {
		w.metrics.Full.Inc()
	} else {
		w.metrics.Other.Inc()
	}
	if w.loggedAt.IsZero() || time.Since(w.loggedAt) > logPeriod {
		w.loggedAt = time.Now()
		w.options.Log.Error(message, zap.String("state_dir", w.options.Dir), zap.Error(err))
	}
}
