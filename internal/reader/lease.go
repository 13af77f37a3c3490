package reader

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// Lease is a client's hold on a radio's Gen2 turns. While it is open they carry out its order, or
// are silent if it has none. The channel plan, the other protocols' turns and operations on single
// tags go on as before, and all that is read is published. One goroutine at a time may use it.
type Lease struct {
	leases *sync.Map
	radio  string
	order  atomic.Pointer[Order]
	// busy is held by the station while it may send notes. It only ever tries for it.
	busy sync.Mutex
}

// Order is an inventory with a client's settings. It must not be changed once it has been started.
type Order struct {
	Link          *gen2.Link // one of the antenna's modes; nil for the configured one
	Session, Q    int
	Target        gen2.Target
	Filters       []gen2.Filter
	Sel           gen2.Sel
	AttenuationDB float64       // from the configured power
	For           time.Duration // on the radio's clock, after which it is silent
	Access        Access        // may be nil

	Notes   chan<- Note
	Dropped func() // is called for each read that does not fit in Notes

	// Of the station, and of any that a reload puts in its place.
	begun  bool
	began  float64
	rounds int
}

// Access is what a client wants done to tags. It is called on the radio's goroutine, and must not wait.
type Access interface {
	// Grace is how long the work on one tag may take, or 0 if there is none. So much is kept free at
	// the end of each visit, as far as that allows, so that a change is not left half made.
	Grace() time.Duration
	// Offer returns the work for a tag that has just been singulated, or nil.
	Offer(pc uint16, epc []byte) Work
}

// Work is what is done to one tag. It comes back in the note of the tag's read.
type Work interface {
	// Steps returns those that are planned so far, with any that a step's Then has added.
	Steps() []gen2.Step
	// Finish is given a result for each, and reports whether there is anything to tell of them.
	Finish([]protocols.Result) bool
}

// Note is news of an order.
type Note struct {
	Kind        NoteKind
	Order       *Order
	Elapsed     time.Duration // on the radio's clock, since it took the order up
	Passes      int           // how often every tag has had its chance
	FrequencyHz float64
	// The slots since the last note.
	Empty, Collided int

	// Of Seen.
	Read     protocols.Read
	RxGainDB float64
	Work     Work // nil if there was none

	// Of Hindered.
	Err  error
	Idle bool // none of the order can be carried out

	source  *source
	offsetS float64
}

// NoteKind tells notes apart.
type NoteKind uint8

// The kinds of note.
const (
	Progress NoteKind = iota // comes every 20 ms or so of the radio's Gen2 turns
	Hopped
	Seen
	Hindered
)

// Lease takes hold of a radio that has no open lease. It goes by the name, and so outlasts reloads.
// Any goroutine may call it.
func (r *Reader) Lease(radio string) *Lease {
	l := &Lease{leases: r.options.leases, radio: radio}
	l.leases.Store(radio, l)
	return l
}

// Start gives an order to a lease that has none.
func (l *Lease) Start(o *Order) { l.order.Store(o) }

// Stop takes the order back. It returns when the carrier is off and the last note has been sent.
func (l *Lease) Stop() {
	l.order.Store(nil)
	l.busy.Lock()
	defer l.busy.Unlock()
}

// Close hands the radio back to its configured inventory.
func (l *Lease) Close() {
	l.Stop()
	l.leases.CompareAndDelete(l.radio, l)
}

// TimeOf dates a note as the events are dated. Any goroutine may call it.
func (r *Reader) TimeOf(n *Note) time.Time {
	r.publisher.mutex.Lock()
	defer r.publisher.mutex.Unlock()
	return n.source.at(n.offsetS)
}
