// Package flow carries samples between a device's thread, which must never wait, and a radio's owner.
package flow

import (
	"errors"
	"fmt"
	"time"
)

// Patience is how long a device may be silent, or take nothing, before it counts as lost.
const Patience = 3 * time.Second

// The errors of a device that has outlasted Patience.
var (
	ErrSilent = fmt.Errorf("the radio has sent nothing for %v; check its cable and power", Patience)
	ErrStuck  = fmt.Errorf("the radio has taken nothing for %v; check its cable and power", Patience)
)

// ErrClosed is what a closed radio answers.
var ErrClosed = errors.New("the radio is closed")

// ring is a queue that grows when it must.
type ring[T byte | complex64] struct {
	data       []T
	head, held int
}

func (r *ring[T]) push(src []T) {
	if need := r.held + len(src); need > len(r.data) {
		grown := make([]T, 2*need)
		held := r.pop(grown)
		r.data, r.head, r.held = grown, 0, held
	}
	if len(src) > 0 {
		copy(r.data, src[copy(r.data[(r.head+r.held)%len(r.data):], src):])
		r.held += len(src)
	}
}

func (r *ring[T]) pop(dst []T) int {
	n := min(len(dst), r.held)
	if n > 0 {
		copy(dst[copy(dst[:n], r.data[r.head:]):n], r.data)
		r.head, r.held = (r.head+n)%len(r.data), r.held-n
	}
	return n
}

// bell wakes the one goroutine that waits for a queue.
type bell struct {
	rung  chan struct{}
	timer *time.Timer
}

func newBell() bell { return bell{make(chan struct{}, 1), time.NewTimer(Patience)} }

func (b bell) ring() {
	select {
	case b.rung <- struct{}{}:
	default:
	}
}

// wait tells whether the bell rang within Patience.
func (b bell) wait() bool {
	b.timer.Reset(Patience)
	select {
	case <-b.rung:
		return true
	case <-b.timer.C:
		return false
	}
}
