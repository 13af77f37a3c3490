package typed

import (
	"math"
	"math/cmplx"

	"github.com/rfidd/rfidd/protocols"
)

// A message is one or more pages, 8 symbols apart (6.2.9). In symbols, a page is:
//
//	PPE              00000000, 2 low, 1               64 data
//	Miller           16 of plain subcarrier, 010111   64 data                        dummy 1
//	Miller, linked   16 of plain subcarrier, 010110   64 data   pages left, CRC-5    dummy 1
const (
	ppeZeros      = 8
	ppeSymbols    = ppeZeros + 3 + pageBits
	pilotSymbols  = 16
	millerSymbols = pilotSymbols + 6 + pageBits + 1
	linkBits      = 8
)

type encoding uint8

const (
	ppe encoding = iota
	miller
)

func (e encoding) String() string { return [...]string{"ppe", "miller2"}[e] }

// page is a page as it was received. Times are in samples.
type page struct {
	start, end float64
	encoding   encoding
	linked     bool
	data       uint64
	link       uint8

	swing  complex128 // half the step between the tag's states
	signal protocols.Signal
	odds   odds

	slipped  bool // it may have been read a symbol late
	adrift   bool // it follows lost pages, and is not just where their length puts it
	cutShort bool // the input ended within it
	foreign  bool // it is part of a Gen2 reply
	last     bool // there was silence where another page would have begun
}

// odds says how likely wrong bits are, from how near each came to being decided the other way.
// Element n holds the odds of n+1 wrong bits against none.
type odds [4]float64

var hopeless = odds{1, 1, 1, 1}

// add takes a bit with the given log-likelihood ratio.
func (o *odds) add(llr float32) {
	const certain = 20
	if llr > certain {
		return
	}
	wrong := 1.0
	if llr > 0 {
		wrong = math.Exp(-float64(llr))
	}
	o[3] += o[2] * wrong
	o[2] += o[1] * wrong
	o[1] += o[0] * wrong
	o[0] += wrong
}

// mostOdds is how likely the errors that a page's check cannot find may be, if it is to be believed.
// A crowded field holds thousands of ruined pages a second, and a CRC-16 alone would pass one a minute.
const mostOdds = 1e-4

// clear tells whether a CRC-16 can be trusted on the page. Both kinds find any three wrong bits,
// and all but one in 1,000 sets of four.
func (p *page) clear() bool { return !p.cutShort && p.odds[3] < mostOdds }

// fair tells whether a CRC-5 can be trusted. It finds any wrong bit, and all but one in 50 pairs.
func (p *page) fair() bool { return p.clear() && p.odds[1] < 50*mostOdds }

// certain tells whether the page can be trusted with no check at all.
func (p *page) certain() bool { return p.clear() && p.odds[0] < mostOdds && !p.slipped && !p.adrift }

func (p *page) symbols() float64 {
	switch {
	case p.encoding == ppe:
		return ppeSymbols
	case p.linked:
		return millerSymbols + linkBits
	}
	return millerSymbols
}

// symbol is the mean length of a symbol.
func (p *page) symbol() float64 { return (p.end - p.start) / p.symbols() }

// unlike is how far another page's clock and reflection are from this one's, as fractions.
func (p *page) unlike(symbol float64, swing complex128) (clock, reflection float64) {
	return math.Abs(symbol/p.symbol() - 1), cmplx.Abs(swing-p.swing) / cmplx.Abs(p.swing)
}

// pagesLeft is the count in the link bits, which is modulo 8.
func (p *page) pagesLeft() int { return int(p.link >> 5) }

// linkHolds checks the CRC-5 of the link bits, given those of the page before, or 0 for the
// first. Figure 13 is not to hand, so the order of what the CRC covers is unconfirmed.
func (p *page) linkHolds(before uint8) bool {
	var bits protocols.Bits
	bits.Append(uint64(before), 5)
	bits.Append(p.data, pageBits)
	bits.Append(uint64(p.link), linkBits)
	return protocols.CRC5().Verify(bits) == protocols.CRCGood
}
