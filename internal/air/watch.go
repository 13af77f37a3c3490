package air

import (
	"math"
	"math/cmplx"
)

// watch checks that the loop delay is still what was measured. Every so often it keeps a copy of
// a command and of its echo, which costs the path with the deadline two short copies, and compares
// them later.
type watch struct {
	stage      stage
	at, next   int64 // when the copied command is due, and when to copy another
	sent, echo []complex64
	reach      int // the echo begins this long before the command is due, and ends as long after
	step       int // samples to one point of the envelopes
	least      int // samples in a command that is worth copying
	interval   int64
	misses     int

	sentEnvelope, echoEnvelope []float64
}

type stage uint8

const (
	resting stage = iota
	awaitingEcho
	captured
)

const (
	watchSeconds, leastSeconds, mostSeconds = 0.05, 100e-6, 1e-3
	// With one clock the echo is either on time or lost. With two it may creep by 200 ppm for
	// the better part of two loop delays before a correction tells.
	sharedReachSeconds, separateReachSeconds = 8e-6, 400e-6
	leastLikeness                            = 0.6 // the correlation that counts as finding the echo
	maxMisses                                = 3
)

func newWatch(rate float64, separateClocks bool) watch {
	reach, pointRate := sharedReachSeconds, 2e6
	if separateClocks {
		reach, pointRate = separateReachSeconds, 500e3
	}
	w := watch{step: max(int(rate/pointRate), 1), least: int(leastSeconds * rate), interval: int64(watchSeconds * rate)}
	w.reach = (int(reach*rate)/w.step + 2) * w.step
	w.sent = make([]complex64, 0, int(mostSeconds*rate))
	w.echo = make([]complex64, 0, cap(w.sent)+2*w.reach)
	return w
}

// offer copies a burst if one is due. A ramp has no features to find.
func (w *watch) offer(at int64, iq []complex64) {
	if w.stage == resting && at >= w.next && len(iq) >= max(w.least, 8) && isCarrier(iq[0]) && isCarrier(iq[len(iq)-1]) {
		w.stage, w.at, w.sent = awaitingEcho, at, append(w.sent[:0], iq[:min(len(iq), cap(w.sent))]...)
	}
}

func isCarrier(v complex64) bool { return real(v)*real(v)+imag(v)*imag(v) > 0.25 }

// capture copies the echo out of the history once it is there.
func (w *watch) capture(start int64, history []complex64) {
	from, to := w.at-int64(w.reach)-start, w.at+int64(len(w.sent)+w.reach)-start
	switch {
	case w.stage != awaitingEcho || to > int64(len(history)):
	case from < 0:
		w.stage = resting
	default:
		w.stage, w.echo = captured, append(w.echo[:0], history[from:to]...)
	}
}

// compare returns how many samples late the echo came, and its correlation with the command,
// which is NaN if the command's envelope is flat.
func (w *watch) compare() (lag int, likeness float64) {
	w.sentEnvelope, w.echoEnvelope = envelope(w.sentEnvelope, w.sent, w.step), envelope(w.echoEnvelope, w.echo, w.step)
	sent, n := w.sentEnvelope, float64(len(w.sentEnvelope))
	var mean, energy float64
	for _, v := range sent {
		mean += v / n
	}
	for i := range sent {
		sent[i] -= mean
		energy += sent[i] * sent[i]
	}
	if energy < 1e-3*n {
		return 0, math.NaN()
	}
	for shift := 0; shift+len(sent) <= len(w.echoEnvelope); shift++ {
		var product, sum, squares float64
		for i, v := range w.echoEnvelope[shift : shift+len(sent)] {
			product, sum, squares = product+v*sent[i], sum+v, squares+v*v
		}
		if r := product / math.Sqrt(energy*(squares-sum*sum/n)); r > likeness {
			lag, likeness = shift*w.step-w.reach, r
		}
	}
	return lag, likeness
}

func envelope(points []float64, iq []complex64, step int) []float64 {
	for points = points[:0]; len(iq) >= step; iq = iq[step:] {
		var sum complex64
		for _, v := range iq[:step] {
			sum += v
		}
		points = append(points, cmplx.Abs(complex128(sum))/float64(step))
	}
	return points
}

// Aligned tells whether the engine's commands still come back when they are due. If not, Sound
// again. Call it often, when no tag is waiting: with separate clocks it also takes up their drift.
func (a *Air) Aligned() bool {
	w := &a.watch
	if w.stage != captured || a.slow() {
		return true
	}
	w.stage, w.next = resting, a.Earliest()
	switch lag, likeness := w.compare(); {
	case math.IsNaN(likeness):
	case likeness < leastLikeness || !a.separateClocks && math.Abs(float64(lag)) > 1+2e-6*a.rate:
		w.misses++
	default:
		if w.misses, w.next = 0, w.next+w.interval; a.separateClocks {
			a.slip = int64(lag)
		}
	}
	return w.misses < maxMisses
}
