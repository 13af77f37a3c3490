// Package pair makes one radio of a transmitter and a receiver that share no clock.
//
// Time is the receiver's count. The transmitter is a FIFO, in which written samples follow one
// another behind a lead of silence. Their times are never compared with the receiver's, so the
// owner may write a sample more or fewer to make up for the drift between the clocks.
package pair

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

const (
	// defaultMargin is how long the owner may pause, if the transmitter's TxLead does not say.
	defaultMargin = 20 * time.Millisecond
	// A longer pause leaves the FIFO that much fuller, and so able to ride out the next. It has
	// overfilled at twice the lead and this much.
	slackSeconds = 0.1
	// maxMismatch is by how much the nominal sample rates may differ.
	maxMismatch = 20e-6
)

type radio struct {
	tx, rx      hw.Radio
	device      string
	lead, limit int
	silence     []complex64

	started   bool
	written   int64 // the time that follows the last Write
	sent      int64 // samples given to the transmitter
	dryCount  int64 // its underflows when the lead was last laid
	overfills int64

	draining   bool
	stuckAt    int // what has been queued since stuckSince
	stuckSince time.Time
}

// New returns the radio that transmits with tx and receives with rx, and closes both when it is
// closed. If New fails, they stay the caller's.
func New(tx, rx hw.Radio) (hw.Radio, error) {
	out, in := tx.Info(), rx.Info()
	switch {
	case !out.Transmits:
		return nil, &hw.SettingError{Key: "tx", Reason: out.Device + " was not opened to transmit"}
	case in.Transmits:
		return nil, &hw.SettingError{Key: "rx", Reason: in.Device + " was opened to transmit, and must only receive"}
	case out.Live && !in.Live:
		return nil, &hw.SettingError{Key: "rx", Reason: in.Device + " is not live, so it cannot hear the transmitter; use a real receiver"}
	case !(math.Abs(out.SampleRate/in.SampleRate-1) <= maxMismatch):
		return nil, &hw.SettingError{Key: "sample_rate", Reason: fmt.Sprintf(
			"the transmitter runs at %g MS/s and the receiver at %g MS/s; choose a rate that both have, such as 2e6",
			out.SampleRate/1e6, in.SampleRate/1e6)}
	}
	// The owner writes nothing while a block is being received. Meanwhile the transmitter takes that
	// much and up to a block more, and it may have just taken one.
	lead := in.BlockLen + 2*out.BlockLen + int(cmp.Or(out.TxLead, defaultMargin).Seconds()*in.SampleRate)
	device := out.Device
	if in.Device != device {
		device += " with " + in.Device
	}
	return &radio{
		tx: tx, rx: rx, device: device, silence: make([]complex64, 2048),
		lead: lead, limit: 2*lead + int(slackSeconds*in.SampleRate),
	}, nil
}

func (r *radio) Info() hw.Info {
	info := r.rx.Info()
	info.Device, info.Transmits, info.SeparateClocks = r.device, true, true
	info.Underflows = r.tx.Info().Underflows + r.overfills
	info.TxLead = time.Duration(float64(r.lead) * float64(time.Second) / info.SampleRate)
	return info
}

func (r *radio) Read(buf []complex64) (hw.Block, error) { return r.rx.Read(buf) }

func (r *radio) Write(start int64, iq []complex64) error {
	gap := int(min(max(start-r.written, 0), int64(r.limit)))
	r.written = start + int64(len(iq))
	switch out := r.tx.Info(); {
	case out.Queued > r.limit || r.draining && out.Queued > r.lead:
		// The owner is working through a backlog. It is counted once that is over, since a
		// measurement made before then would be dropped too.
		if !r.draining || out.Queued != r.stuckAt {
			r.draining, r.stuckAt, r.stuckSince = true, out.Queued, time.Now()
		} else if time.Since(r.stuckSince) > flow.Patience {
			return flow.ErrStuck
		}
		return nil
	case r.draining || !r.started || out.Underflows != r.dryCount:
		if r.draining {
			r.overfills++
		}
		r.started, r.draining, r.dryCount, gap = true, false, out.Underflows, r.lead-out.Queued
	}
	for ; gap > 0; gap -= len(r.silence) {
		if err := r.send(r.silence[:min(gap, len(r.silence))]); err != nil {
			return err
		}
	}
	return r.send(iq)
}

func (r *radio) send(iq []complex64) error {
	r.sent += int64(len(iq))
	return r.tx.Write(r.sent-int64(len(iq)), iq)
}

func (r *radio) Tune(hz float64) error {
	if err := r.tx.Tune(hz); err != nil {
		return err
	}
	return r.rx.Tune(hz)
}

func (r *radio) SetRxGain(db float64) error { return r.rx.SetRxGain(db) }

func (r *radio) Close() error { return errors.Join(r.tx.Close(), r.rx.Close()) }
