package iso14223

import (
	"cmp"
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// hdxReceiver finds HDX telegrams in a lane. A tag sends one when the field stops:
//
//	about 16 zeros | 01111110 | code 64 | CRC 16 | trailer 24
//
// A TI read/write tag starts with 01111111 instead, and repeats that as the trailer's first byte.
// The receiver does not look for the field, which a recording need not hold. Its stages:
//
//	spectra ─▶ a new tone on one side, the six ones ─▶ both tones and the time ─▶ fsk ─▶ telegram
type hdxReceiver struct {
	lane   *lane
	report func(*telegram)

	next              int64 // the start of the next spectrum
	faulty            *telegram
	plainly, restored view
	spectra           *dsp.Periodogram
	bins              [spectrumTicks]float64
	fsk               fsk
	trellis           trellis
}

// view is one way of looking at the lane.
type view struct {
	baseline
	tried float64 // the start of the last ones, which show in several spectra
}

const (
	spectrumTicks, spectrumHop = 64, 16
	// toneShare is how much of the power two bins must hold. Noise alone seldom reaches it.
	toneShare = 0.22

	// The bits of a telegram as they are sliced: some of the lead-in, and then the start byte.
	hdxLeadIn    = 4
	hdxCodeAt    = hdxLeadIn + 8
	hdxTrailerAt = hdxCodeAt + 64 + crcBits
	hdxBits      = hdxTrailerAt + 24

	// Below the least of these ratios there is no telegram to be had. Other signals reach the second,
	// so no fault is reported below it. Above the third, noise changes no bit.
	leastEbN0, clearEbN0, strongEbN0 = 3.5, 12.0, 30.0

	startISO, startTI = 0x7E, 0xFE
	onesTicks         = 48 // a little less than the start byte's six ones

	// The window about the spectrum in which the ones showed: enough to see the start byte, and
	// enough for all of the telegram.
	hdxBefore, hdxGlance, hdxAfter = 96, 160, 1100
)

func newHDXReceiver(l *lane, report func(*telegram)) *hdxReceiver {
	return &hdxReceiver{lane: l, report: report, spectra: dsp.NewPeriodogram(spectrumTicks)}
}

func (r *hdxReceiver) restart(at int64) {
	r.next, r.faulty, r.plainly, r.restored = at, nil, view{}, view{}
}

// advance works through the telegrams that the lane has in full.
func (r *hdxReceiver) advance() { r.scan(r.lane.tape.End() - hdxAfter) }

// finish looks for telegrams that start before a time, as if the lane were silent beyond its end.
func (r *hdxReceiver) finish(until int64) {
	r.scan(until)
	r.release()
}

func (r *hdxReceiver) scan(until int64) {
	tape := &r.lane.tape
	for r.next = max(r.next, tape.Start()); r.next < min(until, tape.End()-spectrumTicks); r.next += spectrumHop {
		if r.faulty != nil && float64(r.next) > r.faulty.end {
			r.release()
		}
		tone, strength := r.loneTone(tape.From(r.next))
		if strength == 0 {
			continue
		}
		origin := r.next - hdxBefore
		r.keep(r.receive(origin, tone, &r.plainly))
		if r.next-hdxBefore == origin && r.findDroop(origin, strength) {
			r.keep(r.receive(origin, tone, &r.restored))
		}
	}
}

// keep reports a valid telegram. An invalid one waits, as a better view of it may follow.
func (r *hdxReceiver) keep(t *telegram) {
	switch {
	case t == nil:
	case t.fault == "":
		r.next, r.faulty = max(r.next+1, int64(t.end)-spectrumTicks), nil
		r.report(t)
	case r.faulty == nil: // or else it is the likeness of a start byte within that one
		r.faulty = t
	}
}

func (r *hdxReceiver) release() {
	if r.faulty != nil {
		r.report(r.faulty)
		r.faulty = nil
	}
}

// loneTone returns the strongest tone in a spectrum and its power, or 0 if it is weak or has a mirror image, as
// the sidebands of load modulation do. It passes over a drift of the level.
func (r *hdxReceiver) loneTone(x []complex64) (tone, power float64) {
	clear(r.bins[:])
	r.spectra.Add(r.bins[:], x)
	const driftBins = 4
	above, below := r.bins[1], r.bins[spectrumTicks-1]
	if 3*min(above, below) > max(above, below, slices.Max(r.bins[driftBins:spectrumTicks-driftBins])) {
		clear(r.bins[:driftBins])
		clear(r.bins[spectrumTicks-driftBins+1:])
	}
	pair := func(bin int) float64 { return r.bins[bin&(spectrumTicks-1)] + r.bins[(bin+1)&(spectrumTicks-1)] }
	var total, most float64
	var best int
	for bin, p := range &r.bins {
		if total += p; pair(bin) > most {
			best, most = bin, pair(bin)
		}
	}
	if !(most*math.Sqrt(r.lane.band) > toneShare*total && most > 2.5*pair(-best-1)) {
		return 0, 0
	}
	return r.spectra.Step(best) + 2*math.Pi/spectrumTicks*(1-r.bins[best]/most), most
}

// receive returns the telegram whose six ones have about the given tone, a little after origin.
func (r *hdxReceiver) receive(origin int64, tone float64, v *view) *telegram {
	f, b := &r.fsk, v.baseline
	f.load(r.lane, origin, origin+hdxBefore+hdxGlance, b)
	ones, ok := r.placeOnes(tone)
	if !ok || math.Abs(float64(origin)+ones-v.tried) < 2 {
		return nil
	}
	v.tried = float64(origin) + ones
	b.dc += r.offset(ones)
	// The field, or a receiver that is still recovering from it, may hide most of the lead-in.
	for _, leadIn := range [...]int{56, 20} {
		f.load(r.lane, origin, origin+hdxBefore+hdxGlance, b)
		f.tune(1, f.tone[1])
		if !r.findZeros(ones, leadIn) {
			continue
		}
		centre := r.carrier(origin+int64(ones), cx.Power(f.over(1, ones, ones+onesTicks)))
		f.clock(centre)
		if start, ok := r.placeStart(ones); ok {
			f.load(r.lane, origin, origin+hdxBefore+hdxAfter, b)
			f.tune(0, f.tone[0])
			f.tune(1, f.tone[1])
			return r.decode(float64(origin), start, centre)
		}
	}
	return nil
}

// decode tries the detectors in the order of their cost. It returns the first valid telegram, or
// else the first that was received whole.
func (r *hdxReceiver) decode(origin, start, centre float64) (found *telegram) {
	f := &r.fsk
	var best float64
	valid := func() bool {
		// Where one detector has seen the signal clearly, another that sees it worse has made an error.
		l := f.levels(hdxLeadIn, hdxTrailerAt, r.lane.band)
		if best = max(best, l.ebn0()); l.ebn0() < 0.7*min(best, 3*strongEbN0) {
			return false
		}
		if t := r.judge(origin, l); t != nil && (found == nil || t.fault == "" || t.fault == badStop) {
			found = t
		}
		return found != nil && (found.fault == "" || found.fault == badStop && found.signal.SNRdB > cx.Decibels(strongEbN0))
	}
	try := func(centre float64) bool {
		f.clock(centre)
		if f.slice(start, hdxBits); valid() {
			return true
		}
		f.retune(hdxTrailerAt)
		f.clock(centre)
		if f.slice(start, hdxBits); valid() {
			return true
		}
		if best > 2*strongEbN0 {
			return false
		}
		if r.trellis.follow(f, start, hdxLeadIn, hdxBits); valid() {
			return true
		}
		r.trellis.follow(f, refine(f, start, centre, hdxTrailerAt), hdxLeadIn, hdxBits)
		return valid()
	}
	if f.slice(start, hdxCodeAt+32); !(f.levels(hdxLeadIn, hdxCodeAt+32, r.lane.band).ebn0() > leastEbN0) {
		return nil
	}
	if try(centre) {
		return found
	}
	// Without a field to go by, the radio may be tuned to anywhere near, and the clock be off with it.
	type guess struct{ centre, score float64 }
	var guesses [9]guess
	for i := range guesses {
		c := f.tone[0] + float64(i-len(guesses)/2)*0.8*kHz
		f.clock(c)
		guesses[i] = guess{c, f.slice(start, hdxTrailerAt)}
	}
	slices.SortStableFunc(guesses[:], func(a, b guess) int { return cmp.Compare(b.score, a.score) })
	for _, g := range guesses[:2] {
		if math.Abs(g.centre-centre) > 0.4*kHz && try(g.centre) {
			break
		}
	}
	return found
}

// judge returns the telegram in the bits that were sliced, or nil if they are none or too unsure.
func (r *hdxReceiver) judge(origin float64, l toneLevels) *telegram {
	f := &r.fsk
	t := &telegram{kind: kindHDX, start: origin + f.edges[hdxLeadIn], end: origin + f.edges[hdxBits], bits: pack(f.bits[hdxLeadIn:])}
	first := lowFirst(t.bits, 0, 8)
	if first != startISO && first != startTI {
		return nil
	}
	lasts := func(to int) bool { // the tag's voltage falls, but it is still there at this bit
		return energy(f.means[to-4:to], 0) > max(energy(f.means[to-24:to-4], 0)/25, l.power/20)
	}
	if !lasts(hdxTrailerAt) {
		if head := f.levels(hdxLeadIn, hdxCodeAt+8, r.lane.band); head.ebn0() > clearEbN0 && first == startISO {
			t.fault = protocols.CutShort
			return t
		}
		return nil
	}
	if !(l.ebn0() > leastEbN0 && l.doubt(f.margins[hdxLeadIn:hdxTrailerAt]) < mostDoubt/2) {
		return nil
	}
	t.check(lowFirst(t.bits, 8, 64), lowFirst(t.bits, 8+64, crcBits))
	t.signal, t.trailer = l.signal(), uint32(lowFirst(t.bits, hdxTrailerAt-hdxLeadIn, 24))
	t.hasTrailer = first == startISO && lasts(hdxBits)

	// With a preset of 0, a frame that has gained or lost zeros at its start still passes its CRC.
	// Only the byte after the CRC shows that, and a tag is free to send anything there. So one that
	// looks displaced is believed only where a slip is out of the question.
	displaced := t.trailer&0x7F == startISO>>1 || t.trailer&0x3F == startISO>>2 || t.trailer&0xFF == startISO<<1
	stops := !displaced || l.ebn0() > strongEbN0 && t.code&0xFF != 0
	if t.trailer&0xFF != startISO && l.ebn0() <= strongEbN0 { // the start byte alone must show its place
		stops = stops && r.startIsSure(l)
	}
	if first == startTI {
		// Two wrong bits make a TI tag of an animal's, so a weak one must also go on with the first
		// 15 bits of its code again.
		const echo = 1<<15 - 1
		t.kind, stops = kindTI, t.trailer&0xFF == startTI && (l.ebn0() > strongEbN0 || t.trailer>>8&echo == uint32(t.code&echo))
	}
	if t.fault == "" && !stops {
		t.fault = badStop
	}
	// Any change of tone that lasts looks like a TI tag's start byte.
	if t.fault != "" && (l.ebn0() < clearEbN0 || t.kind == kindTI && t.fault != badStop && !stops) {
		return nil
	}
	return t
}
