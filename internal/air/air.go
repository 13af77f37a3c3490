// Package air presents a full-duplex radio to the engines as a protocols.Air: it keeps the
// transmitter fed, remembers what was received, and hides the loop delay.
package air

import (
	"github.com/rfidd/rfidd/hw"
)

// Tap sees each block that is received, and must not keep iq. If start is later than the end of
// the last block, samples were lost.
type Tap func(start int64, iq []complex64)

// Air implements protocols.Air. Like its radio, it belongs to one goroutine.
type Air struct {
	radio hw.Radio
	rate  float64
	tap   Tap
	delay int64

	// With separate clocks the delay is held steady by sending a few samples more or fewer.
	separateClocks bool
	slip           int64 // samples that are still to be left out, or if negative to be added
	skew           int64 // those added so far, less those left out
	watch          watch

	// What is to be sent, on the receive clock: held until queueStart, then queue.
	written    int64 // the radio has all before this
	held       complex64
	queueStart int64
	queue      []complex64
	queueHead  int
	outgoing   []complex64

	historyStart int64
	history      []complex64
	keep         int
}

const (
	// block is the most samples that are exchanged with the radio at a time.
	block = 2048
	// historySeconds is how far back protocols.Air promises to reach.
	historySeconds = 0.01
)

// New returns the air of a radio that has not been read yet. Its loop delay is taken to be zero
// until Sound has measured it. tap may be nil.
func New(radio hw.Radio, tap Tap) *Air {
	rate, separateClocks := radio.Info().SampleRate, radio.Info().SeparateClocks
	keep := int(historySeconds*rate) + block
	if tap == nil {
		tap = func(int64, []complex64) {}
	}
	return &Air{
		radio: radio, rate: rate, tap: tap, keep: keep, separateClocks: separateClocks, watch: newWatch(rate, separateClocks),
		queue: make([]complex64, 0, keep), outgoing: make([]complex64, block), history: make([]complex64, 0, 4*keep),
	}
}

// Now is the time up to which samples have been received.
func (a *Air) Now() int64 { return a.historyStart + int64(len(a.history)) }

// Earliest is the first time at which a new transmission can start.
func (a *Air) Earliest() int64 { return max(a.written, a.Now()+a.delay, a.queueEnd()) }

func (a *Air) queueEnd() int64 { return a.queueStart + int64(len(a.queue)-a.queueHead) }

// Transmit queues a copy of iq to start at a time no sooner than Earliest.
func (a *Air) Transmit(at int64, iq []complex64) {
	if at = max(at, a.Earliest()); a.slip == 0 {
		a.watch.offer(at, iq)
	}
	if a.queueHead == len(a.queue) {
		a.queueStart, a.queue, a.queueHead = at, a.queue[:0], 0
	} else if len(a.queue)+len(iq) > cap(a.queue) {
		a.queue, a.queueHead = a.queue[:copy(a.queue, a.queue[a.queueHead:])], 0
	}
	for range at - a.queueEnd() {
		a.queue = append(a.queue, a.queue[len(a.queue)-1])
	}
	a.queue = append(a.queue, iq...)
}

// Receive waits for the samples from one time up to another.
func (a *Air) Receive(from, to int64) ([]complex64, error) {
	for a.Now() < to {
		a.makeRoom(from)
		n := min(to-a.Now(), block)
		if err := a.feed(a.Now() + n + a.delay); err != nil {
			return nil, err
		}
		if err := a.read(int(n)); err != nil {
			return nil, err
		}
		a.watch.capture(a.historyStart, a.history)
	}
	if from < a.historyStart {
		padded := make([]complex64, to-from)
		copy(padded[min(a.historyStart, to)-from:], a.history)
		return padded, nil
	}
	return a.history[from-a.historyStart : to-a.historyStart], nil
}

// feed writes to the radio all that is to be heard before a time.
func (a *Air) feed(until int64) error {
	for a.written < until {
		out := a.outgoing[:min(until-a.written, block)]
		idle := len(out)
		if a.queueHead < len(a.queue) {
			idle = int(min(a.queueStart-a.written, int64(idle)))
		}
		for i := range out[:idle] {
			out[i] = a.held
		}
		slip := max(-int64(idle), min(a.slip, int64(idle)))
		switch {
		case slip > 0:
			a.written, a.slip, a.skew = a.written+slip, a.slip-slip, a.skew-slip
			continue
		case slip < 0:
			out = out[:-slip]
		case idle < len(out):
			n := copy(out[idle:], a.queue[a.queueHead:])
			a.queueHead, a.queueStart, out = a.queueHead+n, a.queueStart+int64(n), out[:idle+n]
			a.held = out[len(out)-1]
		}
		if err := a.radio.Write(a.written-a.delay+a.skew, out); err != nil {
			return err
		}
		a.written, a.slip, a.skew = a.written+int64(len(out))+slip, a.slip-slip, a.skew-slip
	}
	return nil
}

// makeRoom drops old samples, but none from time from on, when the next block would not fit.
func (a *Air) makeRoom(from int64) {
	if len(a.history)+block <= cap(a.history) {
		return
	}
	if stale := min(from, a.Now()-int64(a.keep)) - a.historyStart; stale >= block {
		a.historyStart, a.history = a.historyStart+stale, a.history[:copy(a.history, a.history[stale:])]
	} else {
		a.history = append(make([]complex64, 0, 2*cap(a.history)), a.history...)
	}
}

// read takes one block of up to n samples, and puts zeros in the place of any that were lost.
func (a *Air) read(n int) error {
	now, end := a.Now(), len(a.history)
	fresh := a.history[end : end+n]
	got, err := a.radio.Read(fresh)
	if err != nil {
		return err
	}
	fresh = fresh[:got.Len]
	a.tap(got.Start, fresh)
	lost := got.Start - now
	if lost <= 0 {
		a.history = a.history[:end+got.Len]
		return nil
	}
	kept := a.outgoing[:copy(a.outgoing, fresh)]
	if lost > int64(a.keep) {
		a.historyStart, a.history, lost = got.Start-int64(a.keep), a.history[:0], int64(a.keep)
	}
	a.history = append(append(a.history, make([]complex64, lost)...), kept...)
	return nil
}
