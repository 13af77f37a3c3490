package animaltags

import "math"

// detector is the tags' envelope detector. All tags see the same envelope but for its scale, so
// they share one. It gathers the pulses of a request, and checks them against the tables.
type detector struct {
	field *Population

	peak, previous float32
	on, low        bool
	fall           float64
	deepest        float32 // of the pulse that is under way

	pulses   []pulse
	fdxHeard bool // the pulses so far have been handed to the FDX tags
}

type pulse struct {
	fall, width float64
	deep        bool // its modulation index is at least 90 %
}

type span struct{ least, most float64 }

// holds allows for what sampling leaves uncertain.
func (s span) holds(v float64) bool { return v > s.least-0.3 && v < s.most+0.3 }

// coding is a down-link's table: the pulse, and from fall to fall a 0, a 1 and a code violation.
type coding struct {
	pulse   span
	symbols [3]span
}

var (
	fdxCoding = coding{span{4, 10}, [3]span{{18, 22}, {26, 30}, {34, 38}}}    // table 3
	hdxCoding = coding{span{14, 26}, [3]span{{40, 46}, {50, 54}, {100, 114}}} // tables 6 and 7
)

const (
	fdxStop = 42 // TFsc, table 3
	hdxEOF  = 70 // THcvEOF, table 7

	fdxSOF, hdxSOF, switchCommand = "0v", "10v", "00011" // 8.3.3, 9.4.3 and table 1

	// wakeLevel is the envelope, of a full scale of 1, that powers a tag.
	wakeLevel = 0.05
	// fieldGone is how long a gap must last to be the end of the field. The standard gives no figure.
	fieldGone = 32
)

func (d *detector) take(sample int, now float64, v float32, step float64) {
	d.peak = max(d.peak, v)
	threshold := max(d.peak/2, wakeLevel)
	switch {
	case v < threshold != d.low:
		d.edge(sample, now-step*float64(min((v-threshold)/(v-d.previous), 1)))
	case d.low:
		if d.deepest = min(d.deepest, v); d.on && now-d.fall > fieldGone {
			d.fieldEnds(sample)
		}
	case !d.fdxHeard && len(d.pulses) > 0 && now-d.fall > fdxStop:
		d.fdxHeard = true
		if symbols, ok := fdxCoding.decode(d.pulses); ok {
			start, eof := d.pulses[0].fall, d.fall
			d.pulses = d.pulses[:0]
			d.field.tell(sample, func(t *tag) { t.hearFDX(symbols, start, eof) })
		}
	}
	d.previous = v
}

func (d *detector) edge(sample int, at float64) {
	switch d.low = !d.low; {
	case d.low:
		d.fall, d.deepest = at, d.peak
	case !d.on:
		d.field.tell(sample, func(t *tag) { t.fieldOn(at, at-d.fall) })
		d.on = true
	default:
		if n := len(d.pulses); n > 0 && d.fall-d.pulses[n-1].fall > 2*hdxCoding.symbols[2].most {
			d.pulses = d.pulses[:0]
		}
		d.pulses, d.fdxHeard = append(d.pulses, pulse{d.fall, at - d.fall, d.deepest < d.peak/19}), false
		if symbols, _ := fdxCoding.decode(d.pulses[:min(len(d.pulses), 4)]); symbols == fdxSOF {
			d.field.tell(sample, func(t *tag) { t.switchMode(d.pulses[0].fall, d.fall) })
		}
	}
}

// fieldEnds is also the end of a request to HDX-ADV tags, if there was one.
func (d *detector) fieldEnds(sample int) {
	h := hdxRequest{start: math.Inf(1)}
	if n := len(d.pulses); n > 0 && d.fall-d.pulses[n-1].fall >= hdxEOF {
		h.symbols, h.heard = hdxCoding.decode(d.pulses)
		h.start, h.eof = d.pulses[0].fall, d.pulses[n-1].fall
	}
	d.field.tell(sample, func(t *tag) { t.fieldOff(d.fall, h) })
	d.on, d.pulses = false, d.pulses[:0]
}

// hdxRequest is the pulses that came before the field stopped.
type hdxRequest struct {
	heard      bool
	symbols    string
	start, eof float64
}

// decode returns the symbols between pulses as 0, 1 and v, if all are within the table.
func (c coding) decode(pulses []pulse) (string, bool) {
	symbols := make([]byte, 0, len(pulses))
	for i, p := range pulses {
		for symbol, s := range c.symbols {
			if i > 0 && s.holds(p.fall-pulses[i-1].fall) {
				symbols = append(symbols, "01v"[symbol])
			}
		}
		if !p.deep || !c.pulse.holds(p.width) || len(symbols) != i {
			return "", false
		}
	}
	return string(symbols), true
}
