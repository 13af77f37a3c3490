package typed

import (
	"math"
	"slices"
)

// assembler puts pages together into messages. A page does not say whose it is, so it joins a
// message if it comes when that one's next page is due (6.2.9.5), with the same clock and the same
// reflection. Several messages can be open at once, and each outlasts the loss of a few pages.
type assembler struct {
	open     []message // in the order in which they began
	spare    [][]page
	reporter reporter
}

// message is the pages of one TagMsg, each in its place. One that was missed has no end.
type message struct {
	pages  []page
	anchor int  // the last clear page, or else the first
	whole  bool // its first page says that it has no other
}

const (
	maxLost  = 4 // pages in a row
	maxPages = 256
	maxOpen  = 256
)

func (p *page) missed() bool { return p.end == 0 }

func (a *assembler) add(p page) {
	for i := range a.open {
		if m := &a.open[i]; m.adopt(&p) {
			return
		}
	}
	if len(a.open) == maxOpen {
		a.closeFirst()
	}
	var pages []page
	if n := len(a.spare); n > 0 {
		pages, a.spare = a.spare[n-1], a.spare[:n-1]
	}
	whole := p.clear() && extension(p.data) == tidOnly && soundTIDU(p.data)
	a.open = append(a.open, message{pages: append(pages, p), whole: whole})
}

// pass notes that all pages that begin before now have been added.
func (a *assembler) pass(now float64) {
	for len(a.open) > 0 && !(a.open[0].deadline() > now) {
		a.closeFirst()
	}
}

func (a *assembler) closeFirst() {
	a.reporter.report(&a.open[0])
	a.spare = append(a.spare, a.open[0].pages[:0])
	a.open = slices.Delete(a.open, 0, 1)
}

// mayLose is how many pages after the anchor may be lost without ending the message.
func (m *message) mayLose() int {
	if p := &m.pages[m.anchor]; p.last && (!p.linked || p.pagesLeft() == 0) {
		return 0
	}
	return maxLost
}

// deadline is the time after which no page can join.
func (m *message) deadline() float64 {
	p := &m.pages[m.anchor]
	if m.whole {
		return p.start
	}
	return p.end + (float64(m.mayLose())*(p.symbols()+pageGap)+3*pageGap)*p.symbol()
}

// adopt adds a page if it belongs to the message.
func (m *message) adopt(p *page) bool {
	anchor := &m.pages[m.anchor]
	if m.whole || p.encoding != anchor.encoding || p.linked != anchor.linked && p.clear() && anchor.clear() {
		return false
	}
	period := anchor.symbols() + pageGap
	late := (p.start-anchor.end)/anchor.symbol() - pageGap // in symbols
	lost := math.Round(late / period)
	if !(lost >= 0 && lost <= float64(m.mayLose())) {
		return false
	}
	place := m.anchor + 1 + int(lost)
	if place < len(m.pages) || place >= maxPages {
		return false
	}
	late = math.Abs(late - lost*period)
	clock, reflection := anchor.unlike(p.symbol(), p.swing)
	if !(late < 3+lost && clock < 0.05 && reflection < 0.5) {
		return false
	}
	// A page that follows a lost one, or could begin a message of its own, may well be another
	// tag's. It must fit so closely that chance is all but ruled out.
	if p.clear() {
		opens := opensMessage(p.data)
		exact := late < 1.5+lost && clock < 0.005 && reflection < 0.1+math.Pow(10, -p.signal.SNRdB/20)/2
		if opens && lost > 0 || (opens || lost > 0) && !exact {
			return false
		}
	}
	// The tag's own next message fits in all but its time.
	p.adrift = anchor.adrift || lost > 0 && late > 0.25
	for len(m.pages) < place {
		m.pages = append(m.pages, page{})
	}
	if m.pages = append(m.pages, *p); p.clear() {
		m.anchor = place
	}
	return true
}

// has tells whether page i was received clearly.
func (m *message) has(i int) bool {
	return i < len(m.pages) && !m.pages[i].missed() && m.pages[i].clear()
}

// linksHold tells whether the tag's link bits are as we take them to be, by its first page.
func (m *message) linksHold() bool { return m.pages[0].linked && m.pages[0].linkHolds(0) }

// link returns whether the CRC-5 of page i's link bits can be checked, and whether it holds.
func (m *message) link(i int) (checked, holds bool) {
	if i == 0 {
		return m.pages[0].linked, m.linksHold()
	}
	if !m.has(i) || !m.has(i-1) || !m.linksHold() {
		return false, false
	}
	return true, m.pages[i].linkHolds(m.pages[i-1].link)
}

// ended tells whether the last page that was received is known to be the last that was sent.
func (m *message) ended() bool {
	i := len(m.pages) - 1
	if !m.has(i) {
		return false
	}
	// The count is modulo 8, but to lose just eight pages takes far longer than a collision lasts.
	if checked, holds := m.link(i); checked && holds {
		return m.pages[i].pagesLeft() == 0 && len(m.pages) < maxPages
	}
	return m.pages[i].last
}
