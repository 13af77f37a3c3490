package rig

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/rfidd/rfidd/hw"
)

const (
	maxStep = 2048
	// patience is how long the clock waits for a process that has stopped taking its transfers.
	patience = 20 * time.Second
)

// Attach makes a source the air from now on: a sim.Radio, a Tape or an iqfile.Reader. It is given
// what the devices send, tuning and receive gain, and what it returns they receive. After its end
// they receive silence. Open the devices at its sample rate.
func (r *Rig) Attach(source hw.Radio) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.source, r.rate, r.began = source, source.Info().SampleRate, r.now
}

// Now is the time on the air's clock. It never waits.
func (r *Rig) Now() time.Duration { return time.Duration(r.clock.Load()) }

// Advance moves the clock on. It waits at each step until the libraries have handled their USB
// transfers and refilled the buffers of an untimed SoapySDR transmitter, so nothing is lost
// however busy the machine is.
func (r *Rig) Advance(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.advance(r.samples(d))
}

// Pace keeps the clock moving with the wall clock until the test ends, which a USB radio needs if
// its driver is in another process. On a busy machine that driver may then lose samples, as it
// would on hardware.
func (r *Rig) Pace() {
	var running sync.WaitGroup
	r.t.Cleanup(running.Wait)
	ended := r.t.Context().Done()
	running.Go(func() {
		const tick = 2 * time.Millisecond
		for start, offset := time.Now(), r.Now(); ; {
			select {
			case <-ended:
				return
			case <-time.After(tick):
				r.Advance(min(time.Since(start)+offset-r.Now(), 4*tick)) // it catches up gently
			}
		}
	})
}

func (r *Rig) samples(d time.Duration) int { return int(math.Round(d.Seconds() * r.rate)) }

func (r *Rig) advance(n int) {
	for r.moving {
		r.changed.Wait()
	}
	r.moving = true
	for ; n > 0; n -= maxStep {
		r.settle()
		r.step(min(n, maxStep))
	}
	r.settle()
	r.moving = false
	r.changed.Broadcast()
}

func (r *Rig) settle() {
	if !r.await(patience, func() bool {
		return r.handled() && !slices.ContainsFunc(r.devices, func(d *Device) bool { return d.plugged && !d.model.ready() })
	}) {
		panic("rig: a library has stopped streaming, and has not said so")
	}
}

func (r *Rig) step(n int) {
	r.sent, r.heard = slices.Grow(r.sent[:0], n)[:n], slices.Grow(r.heard[:0], n)[:n]
	clear(r.sent)
	clear(r.heard)
	for _, d := range r.devices {
		if d.running() {
			d.model.send(r.sent)
		}
	}
	at := r.now - r.began
	_ = r.source.Write(at, r.sent) // a recording refuses it
	for done := 0; done < n; {
		block, err := r.source.Read(r.heard[done:])
		if err != nil {
			break
		}
		done = max(done+block.Len, min(int(block.Start-at), n)) // the simulator's lost blocks are silent
	}
	for _, d := range r.devices {
		if d.running() && d.state.Receiving {
			d.model.receive(r.heard)
		}
		d.stalled = max(d.stalled-n, 0)
	}
	r.now += int64(n)
	r.clock.Store(int64(float64(r.now) / r.rate * 1e9))
	r.changed.Broadcast()
}

// Tape is an air that plays some samples and then silence, adds an echo of what is sent, and
// records that.
type Tape struct {
	SampleRate float64
	Play       []complex64
	Echo       complex64

	mu   sync.Mutex
	sent []complex64
	read int
}

// Sent returns all that has been transmitted since the tape was attached.
func (t *Tape) Sent() []complex64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.sent
}

// Write is for the rig.
func (t *Tape) Write(_ int64, iq []complex64) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent = append(t.sent, iq...)
	return nil
}

// Read is for the rig.
func (t *Tape) Read(buf []complex64) (hw.Block, error) {
	copy(buf, t.Play[min(t.read, len(t.Play)):])
	if t.Echo != 0 {
		for i, v := range t.Sent()[t.read:] {
			buf[i] += t.Echo * v
		}
	}
	t.read += len(buf)
	return hw.Block{Start: int64(t.read - len(buf)), Len: len(buf)}, nil
}

// Info gives the sample rate.
func (t *Tape) Info() hw.Info { return hw.Info{SampleRate: t.SampleRate} }

// Tune has no effect.
func (*Tape) Tune(float64) error { return nil }

// SetRxGain has no effect.
func (*Tape) SetRxGain(float64) error { return hw.ErrFixedGain }

// Close has nothing to release.
func (*Tape) Close() error { return nil }
