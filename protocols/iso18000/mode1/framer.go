package mode1

import (
	"math"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// edge is a step in the signal.
type edge struct {
	time  float64
	step  complex128
	power float64
}

// heardCommand is a command as it was received.
type heardCommand struct {
	start, end float64 // from the preamble's first falling edge to the end of the last bit
	chip       float64
	bits       protocols.Bits
	cutShort   bool // it does not end in plain carrier after a whole bit
}

// framer turns edges into commands. It knows one by the times between the last edges of the
// preamble and those of the delimiter, and from there on counts the chips between edges.
type framer struct {
	shortest, longest float64 // chips, in samples

	recent [len(headEdges)]edge // a ring
	edges  int                  // so far
	last   edge

	active  bool
	current heardCommand
	chips   int   // from the start to the last edge
	level   uint8 // after it
	found   []heardCommand
}

// headEdges are the edges that mark a command, in chips from its start. The last one falls. The
// preamble's first few are left out, since a sender may be one bit short.
var headEdges = [...]float64{7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 20, 22, 25, 26, 27}

const (
	edgeTolerance = 0.3 // chips
	// weakEdge is the share of the last edge's power below which a step just after it is noise.
	weakEdge = 0.2
	// maxCommandBits bounds a custom command. The longest of table 17 has 136.
	maxCommandBits = 512
)

func newFramer(sampleRate float64) framer {
	const margin = 1.1
	return framer{shortest: sampleRate / (2 * maxBitRate * margin), longest: sampleRate * margin / (2 * minBitRate)}
}

func (f *framer) reset() { f.edges, f.last, f.active, f.found = 0, edge{}, false, f.found[:0] }

// pass notes that every edge before a time has been added.
func (f *framer) pass(now float64) {
	if f.active && now-f.last.time > 2.5*f.current.chip {
		f.close(false)
	}
}

func (f *framer) add(e edge) {
	if f.pass(e.time); e.power < weakEdge*f.last.power && e.time-f.last.time < 4*f.longest {
		return
	}
	if f.active {
		f.extend(e)
	}
	f.last, f.recent[f.edges%len(f.recent)] = e, e
	if f.edges++; !f.active && f.edges >= len(f.recent) {
		f.matchHead()
	}
}

// matchHead opens a command if the recent edges alternate, and keep the time of headEdges.
func (f *framer) matchHead() {
	const n = len(headEdges)
	at := func(i int) *edge { return &f.recent[(f.edges+i)%n] }
	var chipMean, timeMean, product, squares float64
	for i := n - 1; i >= 0; i-- {
		if i > 0 && !(cx.Along(at(i).step, at(i-1).step) < -0.4*max(at(i).power, at(i-1).power)) {
			return
		}
		chipMean, timeMean = chipMean+headEdges[i]/float64(n), timeMean+(at(i).time-f.last.time)/float64(n)
	}
	for i, chips := range headEdges {
		product += (chips - chipMean) * (at(i).time - f.last.time)
		squares += (chips - chipMean) * (chips - chipMean)
	}
	chip := product / squares
	start := f.last.time + timeMean - chipMean*chip
	if !(chip > f.shortest && chip < f.longest) {
		return
	}
	for i, chips := range headEdges {
		if math.Abs(at(i).time-start-chips*chip) > edgeTolerance*chip {
			return
		}
	}
	f.active, f.current, f.chips, f.level = true, heardCommand{start: start, chip: chip}, headChips-1, 0
}

// extend takes an edge within a command. One in the middle of a bit gives it: 1 falls, and 0 rises.
func (f *framer) extend(e edge) {
	c := &f.current
	run := int(math.Round((e.time - f.last.time) / c.chip))
	inBit := (f.chips-headChips)%2 != 0
	if run < 1 || run == 2 && !inBit || c.bits.Len() == maxCommandBits {
		f.close(true)
		return
	}
	if run == 2 || !inBit {
		c.bits.Append(uint64(f.level), 1)
	}
	f.chips, f.level = f.chips+run, 1-f.level
	c.chip += ((e.time-c.start)/float64(f.chips) - c.chip) / 4
}

func (f *framer) close(broken bool) {
	c := f.current
	c.end = f.last.time + float64(headChips+2*c.bits.Len()-f.chips)*c.chip
	c.cutShort = (broken || f.level == 0 || c.bits.Len()%8 != 0) && crc16.Verify(c.bits) != protocols.CRCGood
	f.active, f.edges, f.found = false, 0, append(f.found, c)
}
