// Package journal numbers events and keeps them, so that nobody sees one that a crash could take back.
//
//	Append ─pending─▶ writer ─commit─▶ store ─▶ Read, and each sink's Cursor
//	                     └─▶ Options.Committed
//
// Clients pull at their own pace and have no queues, so a slow one costs nothing.
package journal

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
)

// Limits is what may change while a journal is open.
type Limits struct {
	MaxBytes int64
	MaxAge   time.Duration // of the time that the journal has been open; 0 for no limit
	Interval time.Duration // between commits, unless a whole batch is waiting
	// Lossless has Append wait for the sinks, rather than remove what one of them still needs.
	Lossless bool
}

// Options is what a journal is opened with.
type Options struct {
	Dir     string // "" to keep the events in memory
	Limits  Limits
	Log     *zap.Logger
	Metrics *metrics.Registry
	// Committed takes the events, numbered and in order, once they are safe. It must not keep the slice.
	Committed func([]event.Event)
	// Failed is called if a lossless journal has long been unable to write.
	Failed func()
}

// Journal is a run of events whose numbers have no gap. Any goroutine may use it.
type Journal struct {
	options Options
	metrics *metrics.Journal
	dropped prometheus.Counter
	opened  time.Time

	// access is over the store, and is taken before mutex. Readers wait their turn with the writer,
	// since bbolt may leave its own locks held when it meets with damage.
	access sync.Mutex
	folder *folder // nil in memory
	store  store   // nil while it cannot be opened
	known  bool    // a store has been open, so the last seq is beyond doubt
	epoch  int64   // the journal's clock when it was opened

	mutex    sync.Mutex
	changed  sync.Cond // of pending, failure or released
	limits   Limits
	pending  []event.Event
	held     extent
	grown    chan struct{} // is closed at the next commit
	cursors  map[string]uint64
	followed map[string]bool
	moved    bool  // a cursor has, since the last commit
	failure  error // of the last commit
	failures int
	released bool

	wake, urgent, stop, done chan struct{}
}

const (
	// mostPending is how many events wait in memory for a disk that has failed.
	mostPending = 1 << 16
	// patientPending is enough to keep the writer busy, where the radios can wait.
	patientPending = 2 * mostBatch
)

// Open opens or makes a journal. A damaged one is set aside, and a full disk is waited out.
func Open(o Options) (*Journal, error) {
	j := &Journal{
		options: o, metrics: o.Metrics.Journal(), opened: time.Now(), limits: o.Limits,
		held: extent{First: 1}, grown: make(chan struct{}), cursors: map[string]uint64{}, followed: map[string]bool{},
		wake: make(chan struct{}, 1), urgent: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	j.changed.L = &j.mutex
	w := &writer{Journal: j}
	j.metrics.Up.Set(1)
	if o.Dir == "" {
		j.store = newMemory()
	} else {
		var err error
		if j.folder, err = claim(o.Dir); err != nil {
			return nil, err
		}
		last := j.folder.readMark()
		j.held = extent{First: last + 1, Last: last}
		if err := j.mount(); isFull(err) {
			w.fail(err)
		} else if err != nil {
			return nil, errors.Join(err, j.folder.close())
		}
	}
	j.dropped = o.Metrics.Sink("journal", func() float64 {
		j.mutex.Lock()
		defer j.mutex.Unlock()
		return float64(len(j.pending))
	})
	go w.run()
	return j, nil
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Append queues events, whose numbers the journal will choose. It waits for a disk that is slow.
// For one that has failed it does not, unless lossless: what finds no room is dropped and counted.
func (j *Journal) Append(events []event.Event) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	for j.mustWait() {
		j.changed.Wait()
	}
	if room := max(mostPending-len(j.pending), 0); j.failure != nil && len(events) > room {
		j.dropped.Add(float64(len(events) - room))
		events = events[:room]
	}
	j.pending = append(j.pending, events...)
	if signal(j.wake); len(j.pending) >= batchFor(j.limits.MaxBytes) {
		signal(j.urgent)
	}
}

func (j *Journal) mustWait() bool {
	if j.limits.Lossless && !j.released {
		return len(j.pending) >= patientPending
	}
	return j.failure == nil && len(j.pending) >= mostPending
}

// SetLimits changes the limits.
func (j *Journal) SetLimits(l Limits) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	j.limits = l
	j.changed.Broadcast()
	signal(j.wake)
}

// Release ends all waiting for sinks, so that a run can end. What they need is still kept.
func (j *Journal) Release() {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	j.released = true
	j.changed.Broadcast()
	signal(j.wake)
}

// Flush releases the journal, and waits until all that was appended is committed, or cannot be.
func (j *Journal) Flush() error {
	j.Release()
	j.mutex.Lock()
	defer j.mutex.Unlock()
	for before := j.failures; len(j.pending) > 0 && j.failures == before; {
		signal(j.wake)
		signal(j.urgent)
		j.changed.Wait()
	}
	if lost := len(j.pending); lost > 0 {
		return fmt.Errorf("state_dir: %d events could not be written to the journal: %w", lost, j.failure)
	}
	return nil
}

// Close commits what it can, with the cursors, and lets go of the folder.
func (j *Journal) Close() error {
	j.Release()
	close(j.stop)
	<-j.done
	j.access.Lock()
	defer j.access.Unlock()
	var err error
	if j.store != nil {
		err = j.store.close()
	}
	j.store = nil
	return errors.Join(err, j.folder.close())
}

// Durable tells whether the events outlast the process.
func (j *Journal) Durable() bool { return j.folder != nil }

// clock returns the milliseconds for which the journal has been open, over all its openings. Ages
// are counted on it, so that neither an event's date nor a step of the wall clock removes anything.
func (j *Journal) clock() int64 { return j.epoch + time.Since(j.opened).Milliseconds() }

// show makes what the store holds known to the clients. The caller has the mutex.
func (j *Journal) show(e extent) {
	if e.Last != j.held.Last {
		close(j.grown)
		j.grown = make(chan struct{})
	}
	j.held = e
	j.metrics.Bytes.Set(float64(e.Bytes))
	j.metrics.Events.Set(float64(e.Last + 1 - e.First))
}
