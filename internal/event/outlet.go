package event

import "sync/atomic"

// Outlet prints events on a goroutine of its own, so that a slow reader of the output holds up
// nothing else.
type Outlet struct {
	printer Printer
	queue   chan Event
	dropped func()
	patient atomic.Bool
	done    chan error
}

const outletEvents = 16384

// NewOutlet starts an outlet. When its queue is full it calls dropped for each event. It calls
// failed at the first error, and discards events from then on.
func NewOutlet(p Printer, dropped, failed func()) *Outlet {
	o := &Outlet{printer: p, queue: make(chan Event, outletEvents), dropped: dropped, done: make(chan error, 1)}
	go func() {
		var err error
		for e := range o.queue {
			if err != nil {
				continue
			}
			if err = p.Print(&e); err == nil && len(o.queue) == 0 {
				err = p.Flush()
			}
			if err != nil {
				failed()
			}
		}
		o.done <- err
	}()
	return o
}

// SetPatient says whether Publish is to wait for room, and so drop nothing.
func (o *Outlet) SetPatient(patient bool) { o.patient.Store(patient) }

// Publish queues events.
func (o *Outlet) Publish(events []Event) {
	for _, e := range events {
		if !o.patient.Load() && len(o.queue) == cap(o.queue) {
			o.dropped()
		} else {
			o.queue <- e
		}
	}
}

// Backlog is the number of events that are waiting.
func (o *Outlet) Backlog() int { return len(o.queue) }

// Close waits until all is printed, and returns the first error.
func (o *Outlet) Close() error {
	close(o.queue)
	return <-o.done
}
