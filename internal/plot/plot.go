// Package plot draws a marked waveform as a PNG or an SVG picture.
package plot

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/scope"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
)

// canvas is a picture in the making. Its y runs downwards.
type canvas interface {
	rect(x, y, w, h float64, fill color.NRGBA)
	line(points []point, width float64, stroke color.NRGBA)
	text(at point, text string, s style) // at is on the baseline
}

type point struct{ x, y float64 }

type style struct {
	size  float64
	ink   color.NRGBA
	bold  bool
	align float64 // 0 from the left, 0.5 about the middle, 1 to the right
}

// The layout.
const (
	width, margin           = 1200.0, 28.0
	left, right             = 84.0, width - margin
	labelsTop, labelsHeight = 86.0, 22.0
	envelopeTop, replyTop   = 134.0, 300.0
	envelopeHeight          = 138.0
	lanesBottom             = 490.0
	closeUpTop              = 544.0
	closeUpBottom           = 634.0
	listTop, rowHeight      = 700.0, 20.0
	mostFrames              = 12 // in the list
	// letterWidth is the most that letters and digits take on average, as a share of their size.
	letterWidth = 0.62
)

var (
	paper, ink, muted, rule      = rgb(0xffffff), rgb(0x141b26), rgb(0x5c6878), rgb(0xe3e7ed)
	readerInk, tagInk, faultyInk = rgb(0x2563d9), rgb(0x0b8062), rgb(0xc9352b)
)

func rgb(hex uint32) color.NRGBA {
	return color.NRGBA{R: uint8(hex >> 16), G: uint8(hex >> 8), B: uint8(hex), A: 255}
}

func height(w *scope.Waveform) float64 {
	if len(w.Frames) == 0 {
		return closeUpTop
	}
	return listTop + rowHeight*float64(len(listRows(w.Frames))) + 4
}

// draw lays out the heading, the frames' names, the lanes and the list of frames.
func draw(c canvas, w *scope.Waveform, source string) {
	c.rect(0, 0, width, height(w), paper)
	c.text(point{margin, 40}, fit(strings.TrimSpace(w.Outcome.Verdict()+" "+w.ID), right-margin, 20), style{size: 20, ink: ink, bold: true})
	facts := []string{fit(source, 620, 13), w.Protocol, "", units.FormatRate(w.SampleRate), fmt.Sprintf("from %.6f s", w.OffsetS)}
	if w.FrequencyHz != 0 {
		facts[2] = units.FormatHertz(w.FrequencyHz)
	}
	c.text(point{margin, 63}, strings.Join(slices.DeleteFunc(facts, func(s string) bool { return s == "" }), " · "), style{size: 13, ink: muted})
	if w.DurationS == 0 {
		return
	}

	drawTimeAxis(c, 0, w.DurationS, lanesBottom)
	drawMarks(c, w)
	drawLane(c, w.Envelope, lane{envelopeTop, envelopeTop + envelopeHeight, 0, 1}, "Envelope", readerInk)
	title := "Carrier removed"
	if zoom := (w.Envelope.Max - w.Envelope.Min) / (w.Reply.Max - w.Reply.Min); zoom >= 2 {
		title += ", magnified " + number(zoom, 2) + "×"
	}
	drawLane(c, w.Reply, lane{replyTop, lanesBottom, 0, 1}, title, tagInk)
	drawCloseUp(c, w)
	drawList(c, listRows(w.Frames))
}

// fit makes text printable, and shortens it in the middle to a width.
func fit(text string, room, size float64) string {
	letters, most := []rune(event.Printable(text)), int(room/(size*letterWidth))
	if len(letters) <= most {
		return string(letters)
	}
	return string(letters[:most/2]) + "…" + string(letters[len(letters)-(most-1)/2:])
}

// number writes a value to so many significant digits, with an exponent only if it is extreme.
func number(value float64, digits int) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'e', digits-1, 64), 64)
	return strconv.FormatFloat(rounded+0, 'g', 6, 64)
}

func duration(seconds float64) string {
	switch size := math.Abs(seconds); {
	case size == 0:
		return "0"
	case size < 1e-3:
		return number(seconds*1e6, 4) + " µs"
	case size < 1:
		return number(seconds*1e3, 4) + " ms"
	}
	return number(seconds, 4) + " s"
}

// ticks returns round values between two others, up to about so many.
func ticks(from, to float64, most int) (values []float64) {
	least := (to - from) / float64(most)
	step := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor >= least {
			step *= factor
			break
		}
	}
	for n := math.Ceil(from / step); n*step <= to && len(values) <= most; n++ {
		values = append(values, n*step)
	}
	return values
}

func drawTimeAxis(c canvas, from, to, y float64) {
	for _, t := range ticks(from, to, 12) {
		x := left + (right-left)*(t-from)/(to-from)
		c.rect(x-0.5, y, 1, 5, muted)
		c.text(point{x, y + 20}, duration(t), style{size: 12, ink: muted, align: 0.5})
	}
}

func colourOf(f *scope.Frame) color.NRGBA {
	switch {
	case f.CRC == protocols.CRCBad:
		return faultyInk
	case f.Direction == protocols.FromReader:
		return readerInk
	}
	return tagInk
}

func drawMarks(c canvas, w *scope.Waveform) {
	x := func(t float64) float64 { return left + (right-left)*min(max(t/w.DurationS, 0), 1) }
	for i := range w.Frames {
		f := &w.Frames[i]
		from, room, colour := x(f.Start), max(x(f.End)-x(f.Start), 1), colourOf(f)
		c.rect(from, labelsTop, max(room-1, 1), labelsHeight, colour)
		colour.A = 20
		c.rect(from, labelsTop+labelsHeight, room, lanesBottom-labelsTop-labelsHeight, colour)
		// Where its name has no room, its number in the list stands for it.
		for _, label := range []string{event.Printable(f.Name + " " + f.ID), event.Printable(f.Name), strconv.Itoa(i + 1)} {
			if label = strings.TrimSpace(label); float64(len(label))*12*letterWidth+4 <= room {
				c.text(point{from + room/2, labelsTop + 15}, label, style{size: 12, ink: paper, bold: true, align: 0.5})
				break
			}
		}
	}
}

// drawCloseUp shows the start of the chosen frame, at a scale at which its edges stand apart.
func drawCloseUp(c canvas, w *scope.Waveform) {
	if len(w.Frames) == 0 {
		return
	}
	const bits = 22
	f, trace, colour := &w.Frames[w.Chosen], w.Reply, tagInk
	if f.Direction == protocols.FromReader {
		trace, colour = w.Envelope, readerInk
	}
	length := (f.End - f.Start) * bits / float64(max(f.Bits.Len(), bits))
	missed := max(-f.Start, 0) // the recording may begin within it
	from, to := missed-length/16, missed+length*17/16
	drawTimeAxis(c, from, to, closeUpBottom)
	drawLane(c, trace, lane{closeUpTop, closeUpBottom, (f.Start + from) / w.DurationS, (f.Start + to) / w.DurationS},
		"Close-up: the start of "+event.Printable(f.Name), colour)
}

// lane is a place in the picture, and the part of a trace that goes there, as shares of its length.
type lane struct{ top, bottom, from, to float64 }

func drawLane(c canvas, t scope.Trace, l lane, title string, colour color.NRGBA) {
	y := func(v float64) float64 { return l.bottom - (l.bottom-l.top)*min(max((v-t.Min)/(t.Max-t.Min), 0), 1) }
	c.text(point{left + 4, l.top - 8}, title, style{size: 12, ink: ink, bold: true})
	for _, v := range ticks(t.Min, t.Max, min(int(l.bottom-l.top)/20, 6)) {
		c.rect(left, y(v)-0.5, right-left, 1, rule)
		c.text(point{left - 8, y(v) + 4}, number(v, 3), style{size: 12, ink: muted, align: 1})
	}
	var run []point
	finish := func() {
		if len(run) > 1 {
			c.line(run, 1, colour)
		}
		run = run[:0]
	}
	quarter := (right - left) / float64(len(t.Low)) / (l.to - l.from) / 4 // of a column
	for i := range t.Low {
		x := left + (right-left)*((float64(i)+0.5)/float64(len(t.Low))-l.from)/(l.to-l.from)
		if x < left || x > right || math.IsNaN(float64(t.Low[i])) {
			finish()
			continue
		}
		near, far := point{x, y(float64(t.Low[i]))}, point{x, y(float64(t.High[i]))}
		if len(run) > 0 && run[len(run)-1].y < (near.y+far.y)/2 {
			near, far = far, near
		}
		if far == near {
			run = append(run, near)
		} else {
			run = append(run, point{x - quarter, near.y}, point{x + quarter, far.y})
		}
	}
	finish()
}
