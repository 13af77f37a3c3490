package stream

import (
	"errors"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

// duplex is a radio that sends what is written for time t at time t + lead on the receiver's
// clock. Every packet is stamped, so after any trouble the device finds its place again.
//
// Written samples gather until Read has to wait for the device. So one packet goes out for each
// that comes in, however small the owner's pieces are.
type duplex struct {
	rx *receiver
	tx *sender

	pending []complex64
	written int64 // the time that follows pending, or the last that was sent
	from    int64 // what is written for times before this is too late
	paused  bool  // the count stands still until the next Read or Write

	lead, maxLead int64 // they are equal if the operator has set the lead
	polled        int64
	trouble       trouble
	underflows    int64
}

// trouble is a spell of late packets. It lasts until an owner that had fallen behind can have
// caught up.
type trouble struct {
	until   int64
	more    bool // samples were lost after it was counted
	strikes int  // spells in close succession
}

const (
	pollSeconds = 1e-3
	// An owner's pause makes one spell of trouble, and a lead that is too short one after another.
	// So the lead grows by half at each spell from the third that follows closely on the last.
	closeSeconds = 0.25
	strikesOut   = 3
	// The lead starts at a frame each way and this much. It ends at longestLeadSeconds, or at four
	// times its start. A device that reports nothing gets the longest at once.
	firstLeadSeconds   = 100e-6
	longestLeadSeconds = 20e-3
)

func newDuplex(rx *receiver, tx *sender, lead time.Duration) (*duplex, error) {
	d := &duplex{rx: rx, tx: tx, pending: make([]complex64, 0, tx.frame)}
	d.lead, d.maxLead = rx.samples(lead.Seconds()), rx.samples(lead.Seconds())
	if lead == 0 {
		if err := d.findLead(); err != nil {
			return nil, err
		}
	}
	// Time starts when the owner does.
	rx.begin -= rx.next
	rx.next, rx.info.Overflows = 0, 0
	*d = duplex{rx: rx, tx: tx, pending: d.pending, lead: d.lead, maxLead: d.maxLead, paused: true}
	return d, nil
}

// findLead sends silence until the lead has held for a while, so that the owner's first
// measurement is not lost.
func (d *duplex) findLead() error {
	const calmSeconds, mostSeconds = 0.02, 2
	d.lead = int64(len(d.rx.packet)+min(d.tx.frame, len(d.rx.packet))) + d.rx.samples(firstLeadSeconds)
	d.maxLead = max(d.rx.samples(longestLeadSeconds), 4*d.lead)
	if _, err := d.tx.starved(); err != nil || d.tx.unreported {
		d.lead = d.maxLead
		return err
	}
	d.paused = true
	silence, heard := make([]complex64, len(d.rx.packet)), make([]complex64, len(d.rx.packet))
	for d.rx.next < min(d.trouble.until+d.rx.samples(calmSeconds), d.rx.samples(mostSeconds)) {
		if err := d.Write(d.rx.next, silence); err != nil {
			return err
		}
		if _, err := d.Read(heard); err != nil {
			return err
		}
	}
	return d.endBurst()
}

func (d *duplex) Info() hw.Info {
	info := d.rx.info
	info.Transmits, info.Underflows = true, d.underflows
	info.TxLead = time.Duration(float64(d.lead) * float64(time.Second) / info.SampleRate)
	return info
}

func (d *duplex) Write(start int64, iq []complex64) error {
	if err := d.resume(); err != nil {
		return err
	}
	// A device must not be given a time that it has passed, or has been given before.
	if late := min(max(d.from, d.written, d.rx.next-d.lead)-start, int64(len(iq))); late > 0 {
		start, iq = start+late, iq[late:]
		d.trouble.more = d.trouble.more || d.rx.next < d.trouble.until
	}
	if len(iq) > 0 && start > d.written {
		if err := d.endBurst(); err != nil {
			return err
		}
	}
	for len(iq) > 0 {
		n := min(len(iq), cap(d.pending)-len(d.pending))
		d.pending, iq, start = scaled(d.pending, iq[:n]), iq[n:], start+int64(n)
		if d.written = start; len(d.pending) == cap(d.pending) {
			if err := d.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *duplex) marks(at int64) Marks { return Marks{Stamped: true, Time: d.rx.timeOf(at + d.lead)} }

func (d *duplex) flush() error {
	iq := d.pending
	d.pending = d.pending[:0]
	return d.tx.send(iq, d.marks(d.written-int64(len(iq))))
}

func (d *duplex) endBurst() error {
	if err := d.flush(); err != nil || !d.tx.bursting {
		return err
	}
	d.from = max(d.from, d.written+1) // the end is a sample of silence
	return d.tx.end(d.marks(d.written))
}

func (d *duplex) Read(buf []complex64) (hw.Block, error) {
	err := d.resume()
	if err == nil && len(d.rx.unread) == 0 && len(buf) > 0 {
		err = d.beforeWaiting()
	}
	if err != nil {
		return hw.Block{Start: d.rx.next}, err
	}
	return d.rx.Read(buf)
}

func (d *duplex) beforeWaiting() error {
	var err error
	if d.written <= d.rx.next { // the owner has nothing for the time that it is about to read
		err = d.endBurst()
	} else {
		err = d.flush()
	}
	if err != nil || d.rx.next < d.polled+d.rx.samples(pollSeconds) {
		return err
	}
	d.polled = d.rx.next
	starved, err := d.tx.starved()
	switch {
	case err != nil:
		return err
	case d.rx.next < d.trouble.until:
		d.trouble.more = d.trouble.more || starved
	case starved:
		return d.recover()
	case d.trouble.more: // the owner may have measured in the midst of it
		d.trouble.more = false
		d.underflows++
	}
	return nil
}

// recover starts a spell of trouble: it ends the burst, and begins the next where it can be on time.
func (d *duplex) recover() error {
	if err := d.endBurst(); err != nil {
		return err
	}
	behind, err := d.behind()
	if err != nil {
		return err
	}
	d.underflows++
	t := &d.trouble
	if t.strikes++; d.rx.next > t.until+d.rx.samples(closeSeconds) {
		t.strikes = 1
	}
	if t.strikes >= strikesOut {
		d.lead = min(d.lead+d.lead/2, d.maxLead)
	}
	d.from = max(d.written, d.rx.next+behind-d.lead) + int64(len(d.rx.packet))
	t.until, t.more = max(d.from, d.rx.next+2*behind)+d.lead+d.rx.samples(pollSeconds), false
	return nil
}

// behind is how far the device's clock is ahead of what has been read.
func (d *duplex) behind() (int64, error) {
	now, err := d.rx.device.Now()
	return min(max(d.rx.sampleAt(now)-d.rx.next, 0), d.rx.samples(1)), err
}

// resume ends a pause. It drops what has been received meanwhile and a little more, so that it has
// had to wait for the device, and counts on from there.
func (d *duplex) resume() error {
	if d.rx.device == nil {
		return flow.ErrClosed
	}
	if !d.paused {
		return nil
	}
	behind, err := d.behind()
	next, overflows := d.rx.next, d.rx.info.Overflows
	for present := next + behind + behind/4 + d.rx.samples(pollSeconds); err == nil && d.rx.next < present; {
		err = d.rx.fetch()
	}
	if err != nil {
		return err
	}
	d.rx.begin -= d.rx.next - next
	d.rx.next, d.rx.info.Overflows = next, overflows
	d.paused, d.from = false, next
	_, err = d.tx.starved() // what it reports was silence
	return err
}

func (d *duplex) Tune(hz float64) error {
	if d.rx.device == nil {
		return flow.ErrClosed
	}
	if err := d.endBurst(); err != nil {
		return err
	}
	d.paused = true
	if err := d.tx.Tune(hz); err != nil {
		return err
	}
	return d.rx.Tune(hz)
}

func (d *duplex) SetRxGain(db float64) error {
	if d.rx.device == nil {
		return flow.ErrClosed
	}
	d.trouble.strikes = 0 // the time that this takes is no fault of the lead
	if err := d.flush(); err != nil {
		return err
	}
	return d.rx.SetRxGain(db)
}

func (d *duplex) Close() error { return errors.Join(d.tx.close(), d.rx.Close()) }
