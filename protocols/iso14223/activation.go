package iso14223

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// sensed is what an activation cycle held.
type sensed struct {
	fdxHeard, fdxRead bool
	hdxHeard, hdxRead bool
}

func (s sensed) fdxUnread() bool { return s.fdxHeard && !s.fdxRead }

// promptDelay is the longest loop delay with which a pause or a slot is cut short once it is known
// to be empty. With a longer one, all are planned at their full length.
const promptDelay = 3 * ms

// activate runs one cycle of ISO 11785: the field is on for 50 ms, or for up to 100 ms while an FDX
// tag is heard and not yet read, and then off for 20 ms, or for 3 ms if no HDX tag is heard.
func (in *Interrogator) activate() {
	if !in.powered || in.mode != nil {
		in.reset()
	}
	before, fixed := in.cycle, in.settings.FixedCycle || in.cycles%fixedCycleEvery == 0
	in.cycle, in.cycles = sensed{}, in.cycles+1
	in.forget()
	in.fdx.restart(int64(max(in.since, in.now()-hdxAfter/2)))

	// The field's end is queued as late as the loop delay lets it be. If that is too soon to have
	// heard a telegram, the cycle before stands in for this one.
	end := max(in.since, in.now()-ms) + activation
	if longest := end - activation + longestActivation; !fixed {
		const lead, stride = ms, 10 * ms
		for ; end < longest && in.err == nil; end += stride {
			if in.delay > 2*promptDelay {
				if !before.fdxUnread() {
					break
				}
				continue
			}
			in.hear(end - in.delay - lead)
			if in.fdx.advance(); !in.fdx.heard || in.cycle.fdxRead || in.fdx.pieced != nil {
				break
			}
		}
		end = min(end, longest)
	}
	off := in.tx.off(in.air, end)
	in.pause(off, !fixed && !before.hdxHeard)

	in.fdx.finish(int64(off))
	in.cycle.fdxHeard = in.fdx.heard
	in.cause = in.cause || in.cycle.fdxUnread() || in.cycle.hdxHeard && !in.cycle.hdxRead
}

// pause brings the field back after it went off at a time, and receives HDX meanwhile.
func (in *Interrogator) pause(off float64, mayShorten bool) {
	length := fullPause
	if mayShorten && in.delay <= promptDelay {
		const lead = ms / 3
		if in.hear(off + shortPause - lead); !in.silence.broken(in.lane, off+ringDown, off+shortPause-lead) {
			length = shortPause
		}
	}
	in.since = in.tx.on(in.air, off+length)
	in.hear(in.since - rampTicks)
	if length == fullPause {
		in.silence.learn(in.lane, off+fullPause-2.5*ms, off+fullPause-rampTicks-fdxChip)
		in.cycle.hdxHeard = in.silence.broken(in.lane, off+ringDown, off+10*ms)
		in.scanHDX(off)
	}
	in.hear(in.since + rampTicks)
}

// scanHDX looks for a telegram in the pause that began at a time, and that the lane now ends with.
func (in *Interrogator) scanHDX(off float64) {
	in.hdx.restart(int64(off))
	in.hdx.finish(int64(off + 6*ms))
}

func (in *Interrogator) takeTelegram(t *telegram) {
	if t.fault != "" {
		in.hooks.Reject(t.fault)
		return
	}
	if t.kind == kindFDXB {
		in.cycle.fdxRead = true
	} else {
		in.cycle.hdxHeard, in.cycle.hdxRead = true, true
	}
	in.cause = in.cause || t.kind != kindTI && t.code.advanced()
	in.report(t.read(), t.start)
}

func (in *Interrogator) report(r protocols.Read, start float64) {
	r.Time = max(int64(math.Round(in.lane.toSample(start))), 0)
	in.hooks.Read(r)
}

// silence is what the receiver gives while the field is off and no tag sends.
type silence struct {
	dc     complex128
	noise  float64
	pauses float64 // how many it rests on
	ticks  []complex128
}

func (s *silence) learn(l *lane, from, to float64) {
	s.ticks = excerpt(s.ticks, &l.tape, int64(from), int64(to))
	if len(s.ticks) == 0 {
		return
	}
	dc := mean(s.ticks)
	noise := energy(s.ticks, dc) / float64(len(s.ticks))
	if s.pauses = min(s.pauses+1, 8); noise < s.noise/4 && noise > 0 {
		s.pauses = 1 // what was learnt was not silence
	}
	s.dc += cx.Scale(dc-s.dc, 1/s.pauses)
	s.noise += (noise - s.noise) / s.pauses
}

// broken tells whether something is heard between two times, or in the last millisecond of them.
func (s *silence) broken(l *lane, from, to float64) bool {
	s.ticks = excerpt(s.ticks, &l.tape, int64(from), int64(to))
	above := func(x []complex128) bool {
		n := float64(len(x))
		return energy(x, s.dc) > s.noise*(1.1*n+5*math.Sqrt(n))
	}
	const last = 64
	return above(s.ticks) || above(s.ticks[max(len(s.ticks)-last, 0):])
}
