package typed

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/linecode"
	"github.com/rfidd/rfidd/protocols"
)

// demodulator turns a suspicion into a page, and judges how far its bits can be trusted. Times
// are in samples of x.
type demodulator struct {
	thorough  bool // the bits and the signal of ruined pages are wanted too
	preambles [2]*dsp.Preamble
	lengths   [2]int // of those, in chips
	afterSync linecode.MillerState
	viterbi   linecode.MillerDetector

	cells   []cell
	soft    []float32
	bits    []uint8
	chips   []int8
	margins []float32 // for each bit, how far the soft values are from deciding it otherwise
}

func newDemodulator(thorough bool) *demodulator {
	d := &demodulator{thorough: thorough}
	pulses := linecode.AppendPPE(nil, make([]uint8, ppeZeros))
	pulses = linecode.AppendPPE(append(pulses, -1, -1, -1, -1, -1, -1, -1, -1), []uint8{1})
	var pilot []int8
	for range 2 * pilotSymbols {
		pilot = append(pilot, 1, -1)
	}
	// The last symbol of SYNCH tells whether there are link bits, so it is taken as data.
	pilot = d.afterSync.Append(pilot, []uint8{0, 1, 0, 1, 1}, 2)
	d.preambles = [...]*dsp.Preamble{ppe: dsp.NewPreamble(pulses, 0), miller: dsp.NewPreamble(pilot, 10*chipsPerSymbol)}
	d.lengths = [...]int{ppe: len(pulses), miller: len(pilot)}
	return d
}

// find looks for the preamble that is suspected.
func (d *demodulator) find(x dsp.Integral, s suspicion) (dsp.Sighting, bool) {
	found, ok := d.preambles[s.encoding].Find(x, s.from, s.to, s.chip)
	if !ok || s.encoding == miller {
		return found, ok
	}
	cells := synch(x, found)
	// PPE data can differ from the preamble only in filling the two low symbols of SYNCH.
	const filled = 1.6 // of 2
	return found, cells[1]*cells[1]+cells[2]*cells[2] < filled
}

// synch returns the soft values of a PPE preamble's last 0, and of the two low symbols after it.
func synch(x dsp.Integral, s dsp.Sighting) (cells [3]float64) {
	var m [(len(cells) + 1) * chipsPerSymbol]complex64
	x.Sample(m[:], s.Start+(ppeZeros-1)*chipsPerSymbol*s.Chip, s.Chip)
	for i := range cells {
		q := m[i*chipsPerSymbol:]
		cells[i] = real(complex128(q[1]-q[0]-q[3]+q[2])/s.Swing) / (2 * s.Chip)
	}
	return cells
}

// quality is what the cells of a page show, in units of what the preamble foretold.
type quality struct {
	amplitude     float32
	along, across float32 // variances
}

// demodulate reads the page that follows a preamble. alone says that no other tag could be read
// at the same time.
func (d *demodulator) demodulate(x dsp.Integral, e encoding, s dsp.Sighting) (p page, alone bool) {
	// The walk is agile from about 16 dB on, where the noise of a chip is 0.05.
	t := newTracker(x, s, d.lengths[e], max(steadyWalk, min(agileWalk, 7e-6/(s.Noise*s.Noise))))
	p = page{start: s.Start, encoding: e, swing: s.Swing}
	var q quality
	if e == ppe {
		q = d.readPPE(&p, &t)
		// A preamble whose start is hidden fits a symbol late too, if the data begin with a 1. Then
		// the last 0 is missing and the 1 of SYNCH comes too soon, so their sum is 1 and not −1.
		cells := synch(x, s)
		p.slipped = cells[0]+cells[2] > -0.4
	} else {
		q = d.readMiller(&p, &t)
	}
	for _, bit := range d.bits[:pageBits] {
		p.data = p.data<<1 | uint64(bit)
	}
	if p.clear() {
		p.swing = complex128(t.phase) * complex(float64(q.amplitude)*cmplx.Abs(s.Swing)/cmplx.Abs(complex128(t.phase)), 0)
		// Another tag's preamble can cancel the next one, but its data cannot cancel the next data too.
		p.last = silent(x, &p, q, 1) && silent(x, &p, q, millerSymbols-pageBits)
	} else { // the tracker may have been led astray
		p.end = p.start + p.symbols()*chipsPerSymbol*s.Chip
	}
	p.signal = measure(&p, q)
	return p, p.clear() && q.across < q.amplitude*q.amplitude/4
}

func (d *demodulator) readPPE(p *page, t *tracker) quality {
	d.cells = t.ppe(d.cells[:0], pageBits)
	p.end = t.time
	d.bits, d.margins, d.soft = d.bits[:0], d.margins[:0], d.soft[:0]
	for _, c := range d.cells {
		sign := signOf(c.along)
		d.bits, d.soft = append(d.bits, uint8(1+sign)/2), append(d.soft, sign*c.along)
	}
	d.margins = append(d.margins, d.soft...)
	return d.judge(p, d.cells, d.soft)
}

func (d *demodulator) readMiller(p *page, t *tracker) quality {
	const glimpse = 4 // symbols, which settle the last of SYNCH
	const third = (1 + pageBits + 1) / 3
	t.before = 1
	d.cells = t.miller(d.cells[:0], third)
	d.detect(glimpse, false)
	p.linked = d.bits[0] == 0
	for range 2 { // in a crowd most pages are ruined, and the sooner that shows the less they cost
		if !d.thorough && d.slice(len(d.cells)/2) > mostBreaks {
			p.odds, d.bits = hopeless, append(d.bits[:0], make([]uint8, pageBits)...)
			return quality{}
		}
		d.cells = t.miller(d.cells, third)
	}
	if p.linked {
		d.cells = t.miller(d.cells, linkBits)
	}
	p.end = t.time
	symbols := len(d.cells) / 2
	if !d.detect(symbols, true) {
		p.odds = hopeless
	}
	// A bit turns with one of its cells if it lies between a 0 and a 1, and else with two cells.
	d.margins = d.margins[:0]
	for i := 1; i < symbols-1 && p.clear(); i++ {
		cells := d.soft[2*i-1:][:4]
		margin := min(cells[0]+cells[1], cells[2]+cells[3])
		if d.bits[i-1] != d.bits[i+1] {
			margin = min(margin, cells[1+d.bits[i-1]])
		}
		d.margins = append(d.margins, margin)
	}
	d.bits = d.bits[:copy(d.bits, d.bits[1:symbols-1])]
	for _, bit := range d.bits[pageBits:] {
		p.link = p.link<<1 | bit
	}
	q := d.judge(p, d.cells[2:2*symbols-2], d.soft[2:2*symbols-2])
	p.foreign = p.clear() && d.goesOn(t, q)
	return q
}

// mostBreaks is how often the signs of a page's cells may break Miller's rule, if it is to be decoded.
const mostBreaks = 4

// slice sets bits from the signs of the cells of so many symbols, and soft to their sizes. It
// returns how often they break Miller's rule.
func (d *demodulator) slice(symbols int) (breaks uint32) {
	d.soft, d.bits = slices.Grow(d.soft[:0], 2*symbols)[:2*symbols], slices.Grow(d.bits[:0], symbols)[:symbols]
	level, bit := uint32(0), uint32(1) // SYNCH leaves a positive level, after a 1
	for i := range d.bits {
		a, b := d.cells[2*i].along, d.cells[2*i+1].along
		first, second := math.Float32bits(a)>>31, math.Float32bits(b)>>31
		breaks += level ^ first ^ (bit | (first ^ second)) ^ 1 // it inverts between two 0s, and only then
		level, bit = second, first^second
		d.bits[i], d.soft[2*i], d.soft[2*i+1] = uint8(bit), a*signOf(a), b*signOf(b)
	}
	return breaks
}

// detect sets bits to the likeliest for so many symbols, and soft to each cell times the sign that
// they give it. Those are the cells' own signs if the rule allows them, so the Viterbi detector is
// seldom needed. It returns false if no decoding can help.
func (d *demodulator) detect(symbols int, all bool) bool {
	if breaks := d.slice(symbols); breaks == 0 && (d.bits[symbols-1] == 1 || !all) || breaks > mostBreaks {
		return breaks == 0
	}
	for i := range d.soft {
		d.soft[i] = d.cells[i].along
	}
	d.bits = d.viterbi.Detect(d.bits[:0], d.afterSync, d.soft, all)
	state := d.afterSync
	d.chips = state.Append(d.chips[:0], d.bits, 2)
	for i := range d.soft {
		d.soft[i] *= float32(d.chips[2*i])
	}
	return true
}

// goesOn tells whether the same signal fills the gap after a Miller page. A Gen2 reply in
// Miller-2 can have the same preamble and clock, and differ only in being longer.
func (d *demodulator) goesOn(t *tracker, q quality) bool {
	d.cells = t.miller(d.cells[:0], pageGap-2)
	var power, misfit float32
	for _, c := range d.cells {
		e := c.along*signOf(c.along) - q.amplitude
		power, misfit = power+c.along*c.along, misfit+e*e
	}
	return misfit < power/2 && misfit < float32(len(d.cells))*(2.5*q.along+0.03)
}

// judge sets the page's odds from the margins. agreed holds the soft value of each cell times the
// sign that was decided on. Another tag may have spoilt only part of the page, so where the cells
// about a bit scatter much more than the rest, their own variance counts.
func (d *demodulator) judge(p *page, cells []cell, agreed []float32) quality {
	const reach = 4 // bits on either side
	n := float32(len(cells))
	var q quality
	var before float32
	for i, c := range cells { // from steps, so that an error of phase does not count as noise
		across := c.across * signOf(c.along)
		q.amplitude, q.across, before = q.amplitude+agreed[i], q.across+(across-before)*(across-before), across
	}
	q.amplitude, q.across = q.amplitude/n, q.across/(2*n)

	var squares [pageBits + linkBits + 1]float32 // running sums, bit by bit
	bits := len(d.bits)
	perBit := len(cells) / bits
	for i := range bits {
		squares[i+1] = squares[i]
		for _, v := range agreed[i*perBit:][:perBit] {
			squares[i+1] += (v - q.amplitude) * (v - q.amplitude)
		}
	}
	q.along = squares[bits] / n
	for i, margin := range d.margins {
		from := max(0, min(i-reach, bits-2*reach))
		variance := q.along
		if local := (squares[from+2*reach] - squares[from]) / float32(2*reach*perBit); local > 2*variance {
			variance = local
		}
		if p.odds.add(2 * q.amplitude * margin / variance); !p.clear() {
			break
		}
	}
	return q
}

// silent tells whether the place of the next page, from a symbol on, holds much less than it would.
func silent(x dsp.Integral, p *page, q quality, from float64) bool {
	const cells = 18
	var m [4*cells + 4]complex64
	chip := p.symbol() / chipsPerSymbol
	x.Sample(m[:], p.end+(pageGap+from)*p.symbol(), chip/2)
	unit := complex64(1 / (p.swing * complex(2*chip, 0)))
	var power float32
	for i := range 2 * cells { // at two timings, since a cell that straddles two chips holds less
		at := m[2*i-i%2:]
		v := times(at[2], 2) - at[0] - at[4]
		along := real(v)*real(unit) - imag(v)*imag(unit)
		power += along * along / cells
	}
	// Without noise, a page gives from 0.4 to 0.7 in PPE and from 0.5 to 1 in Miller.
	return power < min(0.15+2*min(q.along, q.across)/(q.amplitude*q.amplitude), 0.33)
}

// measure describes a page's signal, but for its phase. Noise is best taken at right angles
// to the swing, since along it a strong tag's departure from square chips would count.
func measure(p *page, q quality) protocols.Signal {
	// Sampling rounds every edge, which costs a chip a sixth of a sample's worth of the step.
	// Noise is smoothed alike.
	edge := chipsPerSymbol / (6 * p.symbol())
	kept, keptNoise := 1-2*edge, 1-2*edge
	if p.encoding == miller {
		kept, keptNoise = 1-3.5*edge, 1-3*edge
	}
	amplitude := float64(q.amplitude) / kept
	const departure = 0.04 // the most that it adds to the variance
	noise := max(q.across, q.along-departure*q.amplitude*q.amplitude, 1e-9)
	// A cell spans two chips, and Eb/N0 counts four and the noise in both directions.
	ebn0 := amplitude * amplitude * keptNoise / float64(noise)
	return protocols.Signal{
		RSSIdBFS: 20 * math.Log10(cmplx.Abs(p.swing)/kept),
		SNRdB:    10 * math.Log10(ebn0),
	}
}
