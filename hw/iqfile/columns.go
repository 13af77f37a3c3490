package iqfile

import (
	"bytes"
	"regexp"
	"slices"
)

// namedColumns picks I and Q out of a wider table, by their headings.
type namedColumns struct {
	separator   byte
	i, q, count int
	cells       [][]byte // of the last line
}

var (
	iHeading = regexp.MustCompile(`(?i)^[ "]*(?:i|re|real)(?: ?[(\[].*[)\]])?[ "]*$`)
	qHeading = regexp.MustCompile(`(?i)^[ "]*(?:q|im|imag\w*)(?: ?[(\[].*[)\]])?[ "]*$`)
)

// findColumns returns nil unless a line of headings names one I, one Q and something else.
func findColumns(line []byte) *namedColumns {
	for _, separator := range []byte("\t;,") {
		c := &namedColumns{separator: separator}
		c.split(line)
		only := func(heading *regexp.Regexp) int {
			at := slices.IndexFunc(c.cells, heading.Match)
			if slices.ContainsFunc(c.cells[at+1:], heading.Match) {
				return -1
			}
			return at
		}
		if c.i, c.q, c.count = only(iHeading), only(qHeading), len(c.cells); c.i >= 0 && c.q >= 0 && c.count > 2 {
			return c
		}
	}
	return nil
}

// split parts a line at the separators outside quotes, and drops empty cells from its end.
func (c *namedColumns) split(line []byte) {
	line = bytes.TrimRight(line, " \t,;")
	c.cells = c.cells[:0]
	from, quoted := 0, false
	for at, b := range line {
		if b == '"' {
			quoted = !quoted
		} else if b == c.separator && !quoted {
			c.cells, from = append(c.cells, line[from:at]), at+1
		}
	}
	c.cells = append(c.cells, line[from:])
}

// parse is parseLine for the two columns. A line with more cells than the headings has them out of place.
func (c *namedColumns) parse(line []byte) (values [maxColumns]float64, columns int) {
	if c.split(line); len(c.cells) <= max(c.i, c.q) || len(c.cells) > c.count {
		return values, 0
	}
	for i, at := range [...]int{c.i, c.q} {
		v, ok := parseNumber(bytes.Trim(c.cells[at], " \t\"\u00a0"))
		if !ok {
			return values, 0
		}
		values[i] = v
	}
	return values, 2
}
