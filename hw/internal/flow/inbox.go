package flow

import (
	"sync"
	"sync/atomic"
)

// Inbox holds received samples of two bytes each until the owner takes them.
type Inbox struct {
	unit, limit int // in bytes
	overflows   atomic.Int64
	bell        bell

	mu    sync.Mutex
	queue ring[byte]
	start int64 // the time of the first unit in the queue
	err   error
}

// inboxSeconds is how long an owner may pause and lose nothing.
const inboxSeconds = 1

// NewInbox returns an inbox for a device that makes factor samples for each that its owner reads.
// All times and the rate are the owner's.
func NewInbox(rate float64, factor int) *Inbox {
	return &Inbox{unit: 2 * factor, limit: 2 * factor * int(rate*inboxSeconds), bell: newBell()}
}

// Put adds a copy of data. If the inbox is full it is emptied first, which brings the owner back
// to the present with a single gap.
func (in *Inbox) Put(data []byte) {
	in.mu.Lock()
	if stale := in.queue.held / in.unit; in.queue.held > in.limit {
		in.queue.head = (in.queue.head + stale*in.unit) % len(in.queue.data)
		in.queue.held -= stale * in.unit
		in.start += int64(stale)
		in.overflows.Add(1)
	}
	in.queue.push(data)
	in.mu.Unlock()
	in.bell.ring()
}

// Lost notes that the device lost n samples a short while ago. The gap comes before the next Take.
func (in *Inbox) Lost(n int64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.start += n
	in.overflows.Add(1)
}

// Overflows counts the gaps.
func (in *Inbox) Overflows() int64 { return in.overflows.Load() }

// Fail ends the stream, after the samples that have come. The first error stands.
func (in *Inbox) Fail(err error) {
	in.mu.Lock()
	if in.err == nil {
		in.err = err
	}
	in.mu.Unlock()
	in.bell.ring()
}

// Take waits for samples and moves them to dst. It returns their time, and their part of dst.
func (in *Inbox) Take(dst []byte) (start int64, data []byte, err error) {
	for patient := true; ; patient = in.bell.wait() {
		in.mu.Lock()
		n := in.queue.pop(dst[:min(len(dst), in.queue.held)/in.unit*in.unit])
		start, err = in.start, in.err
		in.start += int64(n / in.unit)
		in.mu.Unlock()
		switch {
		case n > 0 || len(dst) == 0:
			return start, dst[:n], nil
		case err != nil:
			return start, nil, err
		case !patient:
			return start, nil, ErrSilent
		}
	}
}
