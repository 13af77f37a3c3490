package iso14223

import "github.com/rfidd/rfidd/protocols"

// slot is the time in which tags may answer a request or an EOF.
type slot struct {
	from float64 // FDX-ADV: the falling edge of the EOF; HDX-ADV: when the field stops
	to   float64 // by when the longest response has ended
}

// enter makes the tags of a link ready for requests: cycles B and C of 8.1, or C of 9.2.
func (in *Interrogator) enter(link *downLink) {
	in.reset()
	in.mode, in.notBefore = link, in.since+firstRequest
	if link == fdxLink && in.settings.ModeSwitch == BySwitch {
		in.notBefore = in.tx.pulses(in.air, in.notBefore, link, switchCommand) + fdxStop + fdxRest
	}
}

// exchange sends a request, and hands what each of its slots held to take.
func (in *Interrogator) exchange(link *downLink, r *request, take func(slot int, s response)) {
	in.forget()
	if in.mode != link {
		in.enter(link)
	}
	n, prompt := r.slots(), in.delay <= promptDelay
	var slots [allSlots]slot
	for i := 0; i < n && !prompt; i++ {
		slots[i] = in.open(link, r, i)
		in.shut(link, slots[i].to)
	}
	for i := 0; i < n && in.err == nil; i++ {
		if prompt {
			slots[i] = in.open(link, r, i)
		}
		s := in.listen(link, r, slots[i], prompt)
		if in.err == nil {
			take(i, s)
		}
	}
	in.hear(in.since + rampTicks)
}

// ask sends a request that has one slot.
func (in *Interrogator) ask(link *downLink, r *request) (answer response) {
	in.exchange(link, r, func(_ int, s response) { answer = s })
	return answer
}

// open sends a request, or the EOF that opens one of its later slots.
func (in *Interrogator) open(link *downLink, r *request, index int) slot {
	at := in.notBefore
	if link == hdxLink {
		if at = in.since + ticks(in.settings.Charge); index > 0 {
			at = in.since + ticks(in.settings.Recharge)
		}
	}
	var eof float64
	if index == 0 {
		eof = in.tx.request(in.air, at, link, r)
	} else {
		eof = in.tx.pulses(in.air, at, link, nil)
	}

	if link == fdxLink {
		_, end := fdxReplyWindow(r)
		if r.command == stayQuiet {
			end = fdxStop // 10.2.2.2
		}
		return slot{eof, eof + end}
	}
	hold := hdxEOF
	if r.writes {
		hold = longestWrite // the tag programs its memory on our field (10.1)
	}
	off := in.tx.off(in.air, eof+hold)
	if r.command == stayQuiet {
		return slot{off, off + ms}
	}
	// An inventory's pauses have room for a plain tag's telegram, which nothing else then overlaps.
	const telegramTicks = 17.5 * ms
	if r.command == inventory {
		return slot{off, off + max(hdxReplyTicks(r), telegramTicks)}
	}
	return slot{off, off + hdxReplyTicks(r)}
}

// shut ends a slot at a time.
func (in *Interrogator) shut(link *downLink, at float64) {
	if link == fdxLink {
		in.notBefore = at + fdxRest
	} else {
		in.since = in.tx.on(in.air, at+rampTicks+fdxChip)
	}
}

// listen receives a slot. If it is still to be shut, it does that too, and early if it is empty.
func (in *Interrogator) listen(link *downLink, r *request, w slot, toShut bool) response {
	busy := false
	switch {
	case r.command == stayQuiet:
	case link == fdxLink:
		in.hear(w.from + fdxGlance)
		busy = in.fdxReply.busy(w.from, w.to)
	default:
		in.hear(w.from + hdxLatestReply + ms/2)
		busy = in.silence.broken(in.lane, w.from+ringDown, w.from+hdxLatestReply+ms/2)
	}
	if !busy && r.command == inventory {
		if toShut {
			in.shut(link, in.now()-fdxRest)
		}
		return response{outcome: protocols.Empty}
	}
	if toShut {
		in.shut(link, w.to)
	}
	in.hear(w.to)
	switch {
	case r.command == stayQuiet:
		return response{outcome: protocols.Empty}
	case link == fdxLink:
		return in.fdxReply.receive(r, w.from, w.to, busy)
	}
	s := in.hdxReply.receive(r, w.from, w.to, in.carrierBefore(w.from), in.silence.dc)
	if s.valid() {
		return s
	}
	in.cycle.hdxRead = false
	if in.scanHDX(w.from); !busy || in.cycle.hdxRead {
		return response{outcome: protocols.Empty}
	}
	return s
}

// carrierBefore is the frequency of the field in the EOF that ends at a time.
func (in *Interrogator) carrierBefore(off float64) float64 {
	var buffer [20]complex128
	to := int64(off - rampTicks)
	return toneFrequency(excerpt(buffer[:0], &in.lane.tape, to-int64(len(buffer)), to))
}
