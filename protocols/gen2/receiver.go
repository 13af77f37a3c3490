package gen2

import (
	"cmp"
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/protocols"
)

// receiver finds and decodes the replies of one return link. Its stages, in order:
//
//  1. Measure the carrier, turn it to 0 Hz and decimate.
//  2. Search for the preamble over every start and clock that the standard allows.
//  3. Follow each likely one a little way into the data, and rank them.
//  4. Track the best to the end. If any of it is in doubt, time it again with hindsight.
//  5. Detect the most likely sequence of bits.
//  6. If that is unsound or unclear, try the runners-up, and then the next most likely sequences.
//
// It draws samples only as it needs them, so it finishes with the reply's last sample however
// fast or slow the tag's clock is.
type receiver struct {
	returnLink
	front    *frontEnd
	chip     float64 // the nominal chip, in samples
	factor   int     // of decimation
	pattern  []int8
	lead     float64
	opening  []int8 // the reply's chips up to the end of pattern, if that is not all of them
	baseband *dsp.Baseband
	search   *dsp.Search

	err        error // from the source, during the last receive
	deaf       bool  // the samples were lost in which it would have found a preamble
	candidates []candidate
	peeked     bool
	peeking    dsp.Lock
	trail      dsp.Trail
	soft       []float32
	resultSoft []float32
	agreement  []float32
	cells      []float32
	detected   []uint8
	miller     linecode.MillerDetector
	result     reply
	spare      reply
}

// window is where a reply is due.
type window struct {
	source dsp.Source
	after  float64 // the command's last rising edge
	rtcal  float64 // in samples
	limit  int64   // where the plain carrier ends, as far as is known
}

// candidate is a lock that has come through a preamble.
type candidate struct {
	lock  dsp.Lock
	start float64
	score float64 // its merit, as far as it has been followed
}

const (
	// samplesPerPeriod is the least that decimation leaves. Fewer would blur the edges.
	samplesPerPeriod = 12
	// probeSymbols is how far candidates are followed into the data before they are ranked.
	probeSymbols = 6
)

func newReceiver(link returnLink, front *frontEnd) *receiver {
	period := front.sampleRate / link.blfHz
	r := &receiver{returnLink: link, front: front, chip: period / 2, factor: max(int(period/samplesPerPeriod), 1)}
	var lead int
	r.pattern, lead = link.pattern()
	if r.lead = float64(lead); lead > 0 {
		r.opening = slices.Concat(link.preamble()[:lead], r.pattern)
	}
	r.baseband = dsp.NewBaseband(r.factor, 0)
	r.search = dsp.NewSearch(r.baseband, r.pattern, r.chip/(1+link.clockTolerance), r.chip/(1-link.clockTolerance))
	return r
}

// reserve makes room for any inventory reply, so that none allocates while a tag is waiting.
func (r *receiver) reserve(rtcal float64) {
	earliest, _, latest := r.t1(window{rtcal: rtcal})
	r.baseband = dsp.NewBaseband(r.factor, int(latest+2*r.longest(maxEPCBits)*r.front.sampleRate))
	r.search.Reserve(r.baseband, r.searchWindow(earliest, latest))
	r.candidates = make([]candidate, 0, 8)
	cells := r.cellsFor(maxEPCBits)
	r.trail.Reset(cells)
	for _, values := range [...]*[]float32{&r.soft, &r.resultSoft, &r.agreement, &r.cells} {
		*values = make([]float32, cells)
	}
	r.detect(&r.result.bits, maxEPCBits, true)
	r.detect(&r.spare.bits, maxEPCBits, true)
}

func (r *receiver) searchWindow(earliest, latest float64) dsp.Window {
	return dsp.Window{From: earliest, To: latest, Lead: r.lead, Wander: 2 * Drift, Floor: r.front.noise}
}

// t1 returns the times between which a reply to the window's command starts, and the nominal one.
func (r *receiver) t1(w window) (earliest, nominal, latest float64) {
	rate := r.front.sampleRate
	earliest, nominal, latest = r.returnLink.t1(w.rtcal / rate)
	return w.after + earliest*rate, w.after + nominal*rate, w.after + latest*rate
}

// receive returns the reply in a window, or nil. It is valid until the next call.
func (r *receiver) receive(w window, shape replyShape) *reply {
	if !shape.delayed {
		r.seek(w, thorough)
		return r.resolve(shape)
	}
	earliest, _, _ := r.t1(w)
	// The long wait is searched in pieces, so that a transient costs only the piece that holds it.
	var flawed *reply
	end := min(w.after+maxDelaySeconds*r.front.sampleRate, float64(w.limit))
	for from, piece := earliest, 96*r.chip; from < end && r.err == nil; from += piece {
		r.acquire(w, from, from, from+piece, thorough)
		found := r.resolve(shape)
		if found != nil && found.check == protocols.CRCGood {
			return found
		}
		if found != nil && (flawed == nil || found.outranks(flawed)) {
			flawed = found.clone()
		}
	}
	return flawed
}

// care says whether candidates are followed into the data before they are ranked, which takes time.
type care bool

const thorough, hasty care = true, false

// seek finds the candidates for a reply that keeps to T1.
func (r *receiver) seek(w window, c care) {
	earliest, nominal, latest := r.t1(w)
	r.acquire(w, (w.after+nominal)/2, earliest, latest, c)
}

// peek returns the best candidate's first n bits, having waited for no more, or zeros if there is
// none. n may only grow from one call to the next. They are valid until the next call of any kind.
func (r *receiver) peek(n int) protocols.Bits {
	if !r.peeked {
		r.peeked, r.peeking, r.soft = true, dsp.Lock{}, r.soft[:0]
		if r.trail.Reset(0); len(r.candidates) > 0 {
			r.peeking = r.candidates[0].lock
		}
	}
	if len(r.candidates) > 0 {
		r.track(&r.peeking, n)
	}
	for len(r.soft) < r.cellsFor(n) {
		r.soft = append(r.soft, 1)
	}
	r.detect(&r.spare.bits, n, false)
	return r.spare.bits
}

// headEnd is when the slowest tag that starts at latest has sent its preamble.
func (r *receiver) headEnd(latest float64) float64 {
	return latest + (r.lead+float64(len(r.pattern)))*r.chip/(1-r.clockTolerance)
}

// acquire finds the candidates for a reply that starts between two times, best first. The command
// has died away by quiet.
func (r *receiver) acquire(w window, quiet, earliest, latest float64, effort care) {
	r.candidates, r.err, r.deaf, r.peeked = r.candidates[:0], nil, false, false
	if from, to := int64(quiet), min(int64(r.headEnd(latest)), w.limit); from < to {
		var head []complex64
		if head, r.err = w.source.Receive(from, to); r.err != nil {
			return
		}
		r.front.carrier.Update(head)
		r.deaf = !slices.ContainsFunc(head[len(head)/2:], func(v complex64) bool { return v != 0 })
	}
	origin := min(quiet, earliest+(min(r.lead, 0)-2)*r.chip/(1-r.clockTolerance))
	r.baseband.Start(w.source, int64(max(origin, w.after)), w.limit, &r.front.carrier)

	locks := r.search.Find(r.baseband, r.searchWindow(earliest, latest))
	for _, lock := range locks {
		c := candidate{lock: lock, start: lock.Time() - r.lead*lock.Chip()}
		idle := max(-int(r.lead), 0) // a PSK tag may rest in neither of its states
		if c.lock.Skip(idle); !c.lock.Follow(r.pattern[idle:], r.cell()) {
			continue
		}
		if len(locks) > 1 && effort == thorough {
			probe := c.lock
			r.soft = probe.Cells(r.soft[:0], probeSymbols*r.cellsPerSymbol(), r.cell())
			c.score = r.merit(&probe)
		}
		r.candidates = append(r.candidates, c)
	}
	slices.SortStableFunc(r.candidates, func(a, b candidate) int { return cmp.Compare(b.score, a.score) })
}

// classify says what a slot held, given the RN16 that receive has just found in it, if any.
func (r *receiver) classify(w window, rn16 *reply) protocols.Outcome {
	earliest, nominal, latest := r.t1(w)
	outcome := protocols.Empty
	switch {
	case rn16 != nil && rn16.crowded:
		outcome = protocols.Collided
	case rn16 != nil:
		outcome = protocols.Single
	default:
		if busy, noise, chips := r.busy(nominal, r.headEnd(latest)); busy {
			outcome = protocols.Collided
		} else {
			r.front.hearNoise(noise, chips)
		}
	}
	// No tag speaks before T1, so this follows a floor that rises, when no slot would seem empty.
	variance, chips := r.baseband.Roughness((w.after+nominal)/2, earliest, r.chip)
	r.front.hearNoise(variance*r.chip, chips)
	return outcome
}

// busy tells whether the stretch that the last receive began holds more than noise between two times.
func (r *receiver) busy(from, to float64) (busy bool, noise float64, chips int) {
	variance, chips := r.baseband.Roughness(from, to, r.chip)
	noise = variance * r.chip
	if chips == 0 || r.front.noiseChips == 0 {
		return false, noise, chips
	}
	// The last term is for the long tail of a variance from few chips, above all if they are real.
	n := float64(chips)
	return noise > r.front.noise*(1.2+6/math.Sqrt(n)+20/n), noise, chips
}
