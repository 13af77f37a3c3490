package iso14223

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// This file is how an hdxReceiver comes from a new tone to the tones, baseline and start of a telegram.

// findDroop tells whether the end of a field, shortly before origin, has left a level far above a
// tone's power, as a DC blocker does. If so it fits the baseline that leaves the least of that.
func (r *hdxReceiver) findDroop(origin int64, tonePower float64) bool {
	const before, edgeTicks = 160, 12
	f := &r.fsk
	f.load(r.lane, origin-before, origin+hdxBefore/2, baseline{})
	var edge int
	var most float64
	for i := range len(f.x) - 2*edgeTicks {
		if step := cx.Power(f.x[i+2] - f.x[i]); step > most {
			edge, most = i, step
		}
	}
	if from := edge + edgeTicks; most < 100*tonePower || cx.Power(mean(f.x[from:][:edgeTicks])) < 10*tonePower {
		return false
	}
	f.load(r.lane, origin-before+int64(edge+edgeTicks), origin+hdxAfter/2, baseline{})
	var sum, sums, values complex128
	var product, squares float64
	for _, v := range f.x {
		sum += v
		sums, values, product, squares = sums+sum, values+v, product+cx.Along(v, sum), squares+cx.Power(sum)
	}
	n := float64(len(f.x))
	droop := -(product - cx.Along(values, sums)/n) / (squares - cx.Power(sums)/n)
	if !(droop > 0 && droop < 1) {
		return false
	}
	f.load(r.lane, origin, origin+hdxAfter/2, baseline{droop: droop})
	r.restored.baseline = baseline{mean(f.x[hdxBefore:]), droop}
	return true
}

// placeOnes finds when a tone is strongest, measures it there, and tells whether it is new.
func (r *hdxReceiver) placeOnes(tone float64) (at float64, ok bool) {
	f := &r.fsk
	f.tune(1, tone)
	var most float64
	for t := float64(hdxBefore - 16); t <= hdxBefore+48; t += 2 {
		// A seventh one, or more in the code, must not draw the place away from the first.
		if p := cx.Abs(f.over(1, t, t+onesTicks)) - cx.Abs(f.over(1, t-onesTicks, t))/2; p > most {
			at, most = t, p
		}
	}
	if most == 0 || cx.Power(f.over(1, at-onesTicks, at)) > cx.Power(f.over(1, at, at+onesTicks))/3 {
		return 0, false
	}
	r.sharpen(1, at, at+onesTicks)
	return at, true
}

// sharpen corrects a tone by how its phase creeps between two times.
func (r *hdxReceiver) sharpen(bit uint8, from, to float64) {
	f, middle := &r.fsk, (from+to)/2
	f.tune(bit, f.tone[bit]+cmplx.Phase(f.over(bit, middle, to)*cmplx.Conj(f.over(bit, from, middle)))/(middle-from))
}

// offset measures the DC offset during the ones, since f0 may lie at 0 Hz itself. One that does
// not stand out of the noise is taken to be none.
func (r *hdxReceiver) offset(ones float64) complex128 {
	f := &r.fsk
	x := f.x[int(ones)+4:][:onesTicks-8]
	n := float64(len(x))
	var turns, turned complex128
	turn, by := complex(1/n, 0), cx.Phasor(f.tone[1])
	for _, v := range x {
		turns, turned = turns+turn, turned+v*cmplx.Conj(turn)
		turn *= by
	}
	dc := cx.Scale(mean(x)-turns*turned, 1/max(1-cx.Power(turns), 0.1))
	noise := energy(x, dc)/n - cx.Power(turned-dc*cmplx.Conj(turns))
	if cx.Power(dc) < 6*noise/n {
		return 0
	}
	return dc
}

// findZeros measures f0 in so many ticks before the ones, as far from f1 as 9.5.1 allows.
func (r *hdxReceiver) findZeros(ones float64, leadIn int) bool {
	f := &r.fsk
	x := f.x[int(ones)-leadIn-2:][:leadIn]
	var most, best float64
	for shift := hdxShift - 2*hdxSpread - kHz/2; shift < hdxShift+2*hdxSpread+kHz; shift += 40 * kHz / float64(leadIn) {
		for _, tone := range [...]float64{f.tone[1] + shift, f.tone[1] - shift} {
			var sum complex128
			by := cx.Phasor(tone)
			for _, v := range x {
				sum = sum*by + v
			}
			if p := cx.Power(sum); p > most {
				most, best = p, tone
			}
		}
	}
	most /= float64(leadIn * leadIn)
	if p := cx.Power(f.over(1, ones, ones+onesTicks)); !(most > p/8 && most < 40*p && most > 0.15*energy(x, 0)/float64(leadIn)) {
		return false
	}
	f.tune(0, best)
	r.sharpen(0, ones-2-float64(leadIn), ones-2)
	return true
}

// carrier returns the frequency of the field that charged the tag, or else the lane's centre.
func (r *hdxReceiver) carrier(ones int64, tagPower float64) float64 {
	var buffer [128]complex128
	x := excerpt(buffer[:0], &r.lane.tape, ones-400, ones-400+int64(len(buffer)))
	total := energy(x, 0)
	if tone := toneFrequency(x); total > 4*tagPower*float64(len(x)) && cx.Abs(lagged(x, 12)) > 0.8*total &&
		math.Abs(tone-r.fsk.tone[0]) < 2*hdxSpread {
		return tone
	}
	return 0
}

// placeStart returns the time from which to slice, if the tones make a likely start byte.
func (r *hdxReceiver) placeStart(ones float64) (start float64, ok bool) {
	f := &r.fsk
	zerosTicks, runTicks := (hdxLeadIn+1)*f.length[0], 6*f.length[1]
	var most, change float64
	for t := ones - 10; t <= ones+6; t += 0.5 {
		zeros, run := f.over(0, t-zerosTicks, t), f.over(1, t, t+runTicks)
		// The two add up in phase only at the right time, and a beat of the tones from it.
		fit := cx.Abs(cx.Scale(zeros*f.handOver(0, t), zerosTicks)+cx.Scale(run, runTicks))/2 +
			cx.Abs(zeros)*zerosTicks + cx.Abs(run)*runTicks +
			(cx.Abs(f.over(0, t+runTicks, t+runTicks+f.length[0]))-cx.Abs(f.over(1, t-f.length[1], t)))*hdxBit/2
		if fit > most {
			most, change = fit, t
		}
	}
	start = change - zerosTicks
	f.slice(start, hdxCodeAt)
	wrong := 0
	for i, bit := range f.bits[hdxLeadIn-2 : hdxCodeAt-1] {
		if (bit == 1) != (i > 2) {
			wrong++
		}
	}
	ebn0 := f.levels(hdxLeadIn, hdxCodeAt, r.lane.band).ebn0()
	return start, ebn0 > leastEbN0/2 && (wrong == 0 || wrong == 1 && ebn0 < strongEbN0)
}

// startIsSure tells whether the start byte's ones fit far better where they were decided to be than
// a bit sooner or later, among the same bits that follow. A start that is off by a beat of the tones
// is made good by a 0 too many or too few, so each reading is tried at every timing within a bit.
func (r *hdxReceiver) startIsSure(l toneLevels) bool {
	const leastLLR = 9
	f := &r.fsk
	fit := func(bits []uint8) (best float64) {
		for shift := -hdxBit / 2; shift <= hdxBit/2; shift += 0.5 {
			best = max(best, f.fit(f.edges[0]+shift, bits))
		}
		return best
	}
	decided := [hdxCodeAt + 8]uint8(f.bits)
	own := fit(decided[:])
	for _, from := range [...]int{hdxLeadIn, hdxLeadIn + 1} {
		moved := decided
		moved[from], moved[from+6] = moved[from+6], moved[from]
		if l.llr(own-fit(moved[:])) < leastLLR {
			return false
		}
	}
	return true
}
