package typed

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols"
)

// Listener reads the tags in another reader's carrier, and needs to be told nothing about them.
// It implements protocols.Listener. A message is reported up to 4 ms after it ends, once no
// further page can belong to it.
type Listener struct {
	factor      int     // samples to one of the ripple
	rate        float64 // of the ripple
	ripple      *dsp.Ripple
	scanner     *scanner
	demodulator *demodulator
	assembler   assembler
	rounds      *rounds

	running     bool
	origin, fed int64   // in samples: where the ripple began, and where the input has got to
	scanned     int64   // in the ripple's time
	inputEnd    float64 // likewise; infinite until it is known
	suspicions  []suspicion
	recent      [4]page // a ring of the last pages, in the ripple's time
	pages       int
}

const (
	// rippleRate is the least rate to which samples are decimated: nearly four to a chip.
	rippleRate = 4e6
	// Outside these rates a listener hears nothing. Below the first, no subcarrier fits.
	deafSampleRate, maxSampleRate = 1.4e6, 1e9

	blockSeconds  = 256e-6
	smoothSeconds = 16e-6 // so the high-pass ends at about 30 kHz
	nearbyHz      = 150e3
	// spellSeconds covers Gen2's T1 at these clocks, and the gap after a page with the next one's start.
	spellSeconds = 80e-6
	// leastSwing, as a share of the carrier, is what the rounding of samples can make by itself.
	leastSwing = 1e-6

	// The scanner stays so far behind the ripple's end that the slowest page and the start of the
	// next are there, and can look so far back.
	aheadSeconds, behindSeconds = 704e-6, 256e-6
)

// NewListener returns a listener for samples at the given rate.
func NewListener(sampleRate float64, hooks protocols.Hooks) *Listener {
	return newListener(DefaultSettings(), sampleRate, hooks)
}

func newListener(s Settings, sampleRate float64, hooks protocols.Hooks) *Listener {
	if !(sampleRate >= deafSampleRate && sampleRate <= maxSampleRate) {
		return &Listener{}
	}
	factor := max(int(sampleRate/rippleRate), 1)
	rate := sampleRate / float64(factor)
	l := &Listener{
		factor: factor, rate: rate, scanner: newScanner(rate), demodulator: newDemodulator(hooks.Frame != nil),
		rounds: newRounds(s.MaxHoldOff.Seconds()*sampleRate, hooks.Filled().Round),
		ripple: dsp.NewRipple(dsp.RippleShape{
			Factor: factor, Block: int(blockSeconds * rate), Smooth: int(smoothSeconds * rate),
			Keep: int((aheadSeconds + behindSeconds) * rate), Nearby: 2 * math.Pi * nearbyHz / rate,
		}),
	}
	l.assembler.reporter = reporter{hooks: hooks.Filled(), frames: hooks.Frame != nil, rate: sampleRate, rounds: l.rounds}
	return l
}

// Feed takes the samples that begin at time start.
func (l *Listener) Feed(start int64, iq []complex64) {
	if l.ripple == nil || len(iq) == 0 {
		return
	}
	if !l.running || start != l.fed {
		l.Flush()
		l.ripple.Restart()
		l.scanner.reset()
		l.running, l.origin, l.fed = true, start, start
		l.scanned, l.inputEnd, l.recent = 0, math.Inf(1), [len(l.recent)]page{}
		l.rounds.resume(start)
	}
	for len(iq) > 0 {
		rest, grown := l.ripple.Feed(iq)
		l.fed, iq = l.fed+int64(len(iq)-len(rest)), rest
		if grown {
			l.scan()
			l.rounds.pass(l.fed)
		}
	}
}

// Flush reports what is still pending, as if the carrier ended here.
func (l *Listener) Flush() {
	if !l.running {
		return
	}
	l.running, l.inputEnd = false, float64(l.fed-l.origin)/float64(l.factor)
	for float64(l.scanned) < l.inputEnd {
		l.ripple.Pad()
		l.scan()
	}
	l.assembler.pass(math.Inf(1))
}

// outer converts a time of the ripple to one in samples.
func (l *Listener) outer(t float64) float64 { return float64(l.origin) + t*float64(l.factor) }

// scan looks for pages as far as the ripple allows.
func (l *Listener) scan() {
	x, first := l.ripple.Sums()
	for end := first + int64(len(x)) - int64(aheadSeconds*l.rate); l.scanned < end; {
		l.suspicions = l.scanner.next(l.suspicions[:0], x, int(l.scanned-first))
		l.scanned += int64(l.scanner.hop)
		for _, s := range l.suspicions {
			l.examine(x, float64(first), s)
		}
	}
	l.assembler.pass(l.outer(float64(l.scanned) - behindSeconds*l.rate))
}

// examine reads the page that is suspected, if it is there. x begins at the time first.
func (l *Listener) examine(x dsp.Integral, first float64, s suspicion) {
	sighting, ok := l.demodulator.find(x, s)
	if !ok || l.known(s.encoding, first+sighting.Start, sighting) {
		return
	}
	carrier := l.ripple.Level(first + sighting.Start)
	if cmplx.Abs(sighting.Swing) < leastSwing*cmplx.Abs(carrier) || first+sighting.Start > l.inputEnd {
		return
	}
	p, alone := l.demodulator.demodulate(x, s.encoding, sighting)
	// A command would have muted a Type D tag, and is what a Gen2 tag replies to.
	p.foreign = p.foreign || p.encoding == miller && l.disturbed(x, p.start-spellSeconds*l.rate, &p, carrier)
	p.last = p.last && !l.disturbed(x, p.end, &p, carrier)
	// Amid a page the level includes the tag's mean: half its step in Miller, and a quarter in PPE.
	rest := l.ripple.Level(first+(p.start+p.end)/2) - p.swing*[...]complex128{ppe: 0.5, miller: 1}[p.encoding]
	p.signal.PhaseRad = cmplx.Phase(p.swing * cmplx.Conj(rest))
	p.start, p.end = first+p.start, first+p.end
	p.cutShort = p.end-p.symbol() > l.inputEnd
	p.last = p.last && p.end+2*pageGap*p.symbol() < l.inputEnd
	l.recent[l.pages%len(l.recent)] = p
	l.pages++
	if alone && int64(p.end) > l.scanned {
		l.scanned = int64(p.end)
		l.scanner.reset()
	}
	if !p.foreign {
		p.start, p.end = l.outer(max(p.start, 0)), l.outer(p.end)
		l.assembler.add(p)
	}
}

// known tells whether a preamble is that of a page already found, or only some of its data.
func (l *Listener) known(e encoding, start float64, s dsp.Sighting) bool {
	for i := range l.recent {
		p := &l.recent[i]
		if p.end == 0 || p.encoding != e || start > p.end-p.symbol() {
			continue
		}
		// A tag so like a clear page, at whatever clock, would have spoilt it.
		clock, reflection := p.unlike(chipsPerSymbol*s.Chip, s.Swing)
		if clock < 0.03 && reflection < 0.4 || p.clear() && reflection < 0.7 {
			return true
		}
	}
	return false
}

// disturbed tells whether the carrier dips or ends in the spell that begins at a time, by a step
// too great for a page's own tag.
func (l *Listener) disturbed(x dsp.Integral, from float64, p *page, carrier complex128) bool {
	const depth, steps = 0.3, 40
	step := spellSeconds / steps * l.rate
	deep := step * max(depth*cmplx.Abs(carrier), 4*cmplx.Abs(p.swing))
	var marks [steps]complex64
	x.Sample(marks[:], from, step)
	for i, next := range marks[1:] {
		if v := complex128(next - marks[i]); real(v)*real(v)+imag(v)*imag(v) > deep*deep {
			return true
		}
	}
	return false
}
