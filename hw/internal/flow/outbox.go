package flow

import (
	"sync"
	"sync/atomic"
)

// Outbox holds written samples until the device takes them.
type Outbox[T byte | complex64] struct {
	unit, limit        int // in elements
	queued, underflows atomic.Int64
	bell               bell

	mu    sync.Mutex
	queue ring[T]
	fed   bool // since it last ran dry
	err   error
}

const outboxSeconds = 2

// NewOutbox returns an outbox in which each of the owner's samples is unit elements.
func NewOutbox[T byte | complex64](rate float64, unit int) *Outbox[T] {
	return &Outbox[T]{unit: unit, limit: unit * int(rate*outboxSeconds), bell: newBell()}
}

// Put adds a copy of data, and waits first if the outbox is full.
func (o *Outbox[T]) Put(data []T) error {
	for patient := true; ; patient = o.bell.wait() {
		o.mu.Lock()
		err, room := o.err, o.queue.held < o.limit
		if err == nil && room {
			o.queue.push(data)
			o.queued.Store(int64(o.queue.held / o.unit))
			o.fed = true
		}
		o.mu.Unlock()
		if err != nil || room {
			return err
		}
		if !patient {
			return ErrStuck
		}
	}
}

// Take fills all of dst, with zeros if it must. A dry spell counts as one underflow.
func (o *Outbox[T]) Take(dst []T) {
	o.mu.Lock()
	n := o.queue.pop(dst)
	o.queued.Store(int64(o.queue.held / o.unit))
	if n < len(dst) && o.fed {
		o.fed = false
		o.Underflow()
	}
	o.mu.Unlock()
	clear(dst[n:])
	o.bell.ring()
}

// Underflow counts one that the device reports.
func (o *Outbox[T]) Underflow() { o.underflows.Add(1) }

// Counts returns the samples that are queued, and the underflows so far.
func (o *Outbox[T]) Counts() (queued int, underflows int64) {
	return int(o.queued.Load()), o.underflows.Load()
}

// Fail drops what is queued, and makes Put fail. The first error stands.
func (o *Outbox[T]) Fail(err error) {
	o.mu.Lock()
	if o.err == nil {
		o.err, o.queue.held, o.fed = err, 0, false
		o.queued.Store(0)
	}
	o.mu.Unlock()
	o.bell.ring()
}
