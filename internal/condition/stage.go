// Package condition stands in front of the listeners, and undoes what a receiver or a recorder did
// to the samples:
//
//	samples ─▶ restore clipped peaks ─▶ take off DC ─▶ scale ─▶ listeners
//
// It looks at a few samples now and then, and passes on the caller's own until it finds a fault.
// A carrier's frequency is left to the engines, which each follow it anywhere in the band.
package condition

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// Build makes the listener behind a Stage, which must report to what via makes of its hooks.
type Build func(via func(protocols.Hooks) protocols.Hooks) protocols.Listener

// Stage is a protocols.Listener that corrects the samples for another.
type Stage struct {
	rate   float64
	build  Build
	behind protocols.Listener
	fed    bool // behind has had samples

	correction
	scaled bool // a signal has been seen, and the gain set for it
	out    []complex64

	schedule  schedule
	window    int // the samples that a look takes
	preambles preambleFinder
	clipping  clipping

	rival    *correction // that has yet to prove itself, or nil
	tryAgain int64       // there is none before this time
	held     []complex64 // for a look, or for the trial of rival
	heldFrom int64
}

const (
	windowSeconds, longestWindow = 8e-3, 16384
	// restSeconds is how long what a look has found is taken to hold, unless a glance shows a change.
	// If it has found nothing, the next is due after idleSeconds.
	restSeconds, idleSeconds = 0.5, 0.1
	// A trial outlasts the slowest cycle of any reader, which is that for HDX.
	trialSeconds, longestTrial = 0.1, 1 << 19
	// retrialSeconds bounds the time that goes on trials while tags are being read.
	retrialSeconds = 2
)

// New returns a stage for samples at the given rate.
func New(sampleRate float64, build Build) *Stage {
	s := &Stage{
		rate: sampleRate, build: build, correction: correction{gain: 1}, preambles: newPreambleFinder(sampleRate),
		window: int(min(max(windowSeconds*sampleRate, ringPicks), longestWindow)),
	}
	s.behind = build(s.via)
	return s
}

// via puts a read's strength back on the scale of the input.
func (s *Stage) via(h protocols.Hooks) protocols.Hooks {
	if read := h.Read; read != nil {
		h.Read = func(r protocols.Read) {
			r.RSSIdBFS -= 20 * math.Log10(s.gain)
			read(r)
		}
	}
	return h
}

// Feed takes the samples that begin at time start.
func (s *Stage) Feed(start int64, iq []complex64) {
	if len(s.held) > 0 && start != s.heldFrom+int64(len(s.held)) {
		s.release(true)
	}
	if len(s.held) == 0 && len(iq) > 0 {
		if !s.schedule.wants(start, iq) {
			s.pass(start, iq)
			return
		}
		if len(iq) >= s.window {
			if s.look(start, iq); s.rival == nil {
				s.pass(start, iq)
				return
			}
		}
		s.heldFrom = start
	}
	s.held = append(s.held, iq...)
	s.release(false)
}

// Flush reports what is still pending.
func (s *Stage) Flush() {
	s.release(true)
	s.behind.Flush()
}

// release passes on what is held, if that is enough to judge or no more will come.
func (s *Stage) release(final bool) {
	if len(s.held) == 0 || !final && len(s.held) < s.window {
		return
	}
	if s.rival == nil {
		s.look(s.heldFrom, s.held)
	}
	if s.rival != nil {
		if !final && len(s.held) < int(min(trialSeconds*s.rate, longestTrial)) {
			return
		}
		s.try()
	}
	s.pass(s.heldFrom, s.held)
	s.held = s.held[:0]
}

// look sets the correction for a stretch, or names a rival to it that has yet to prove itself.
func (s *Stage) look(start int64, iq []complex64) {
	level := levelOf(iq)
	if level == 0 {
		return
	}
	next := s.correction
	next.gain, s.scaled = s.gainFor(level), true
	r, found := findRing(iq, s.dc)
	if !found { // the carrier may have only just come on
		r, found = findRing(iq[len(iq)*3/4:], s.dc)
	}
	switch {
	case !found:
		next.dc, found = s.preambles.find(iq, s.dc, next.gain)
	case r.centre == s.dc, cmplx.Abs(r.centre) < certainDC*r.radius:
		next.dc = r.centre
	case start >= s.tryAgain:
		s.rival = &correction{gain: next.gain, dc: r.centre, declip: s.declip}
	}
	rest := idleSeconds
	if found {
		rest = restSeconds
	}
	s.schedule.looked(start, start+int64(rest*s.rate), iq, found)
	if s.adopt(next); s.rival == nil && !s.declip && start >= s.tryAgain && s.clipping.measure(iq, s.dc) {
		s.rival = &correction{gain: s.gain, dc: s.dc, declip: true}
	}
}

// try settles what the samples alone cannot. A strong line at 0 Hz may be DC, or the reader's
// carrier with another beside it. Restoring peaks takes away distortion, but some of the reply
// too. Whichever gives more sound frames is right.
func (s *Stage) try() {
	rival := *s.rival
	s.rival, s.schedule.due = nil, 0
	theirs, ours := s.score(rival), s.score(s.correction)
	switch {
	case theirs >= ours && rival.declip != s.declip:
		s.declip = true
	case theirs > ours, theirs == ours && theirs > 0 && !s.fed:
		s.adopt(rival)
	case ours > 0:
		s.tryAgain = s.heldFrom + int64(retrialSeconds*s.rate)
	}
}

func (s *Stage) score(c correction) (sound int) {
	trial := Stage{correction: c, clipping: s.clipping, behind: s.build(func(protocols.Hooks) protocols.Hooks {
		return protocols.Hooks{Read: func(protocols.Read) { sound++ }, Frame: func(f protocols.Frame) {
			if f.CRC == protocols.CRCGood {
				sound++
			}
		}}
	})}
	trial.pass(s.heldFrom, s.held)
	trial.behind.Flush()
	return sound
}

// adopt changes the correction. The listener begins afresh, as what it has learnt no longer holds.
func (s *Stage) adopt(c correction) {
	if c != s.correction && s.fed {
		s.behind.Flush()
		s.behind, s.fed = s.build(s.via), false
	}
	s.correction = c
}

func (s *Stage) pass(start int64, iq []complex64) {
	for block := range slices.Chunk(iq, longestWindow) {
		if s.correction != (correction{gain: 1}) {
			s.out = slices.Grow(s.out[:0], len(block))[:len(block)]
			if s.declip {
				s.clipping.restore(s.out, block, s.dc)
				block = s.out
			}
			s.apply(s.out, block)
			block = s.out
		}
		s.behind.Feed(start, block)
		start += int64(len(block))
	}
	s.fed = true
}
