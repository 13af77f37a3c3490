package iqfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A text recording has one sample a line: a real number, or I and Q. Lines of headings may come
// first, and blank lines and # comments anywhere.
const (
	// A Proxmark3 takes one signed 8-bit sample in each cycle of its carrier.
	pm3Rate      = 134.2e3 // the carrier of ISO 11785
	pm3FullScale = 128

	maxHeadingLines = 100
	maxLineBytes    = 4 << 10
	maxColumns      = 3
)

// counterHeading matches the headings of a table whose first column counts time or samples.
var counterHeading = regexp.MustCompile(
	`(?i)^"?(?:time\w*|t|index|n|seconds?|samples?)?(?: ?[(\[].*[)\]])?"?[,;\t] ?"?\pL|^(?:time|t) +\pL`)

// soxHeading begins sox's .dat format, whose first column is the time.
var soxHeading = regexp.MustCompile(`^; Sample Rate ([\d.e+]+)`)

// swappedHeading matches headings that put Q before I.
var swappedHeading = regexp.MustCompile(`(?i)\b(?:q|im|imag\w*)"?[,;\t ]+"?(?:i|re|real)"?\s*$`)

// numberCell matches a line with a cell that is a number, which may be a damaged sample.
var numberCell = regexp.MustCompile(`(?:^|[,;\t]) *[-+]?\d[\d.]* *(?:[,;\t]|$)`)

// textDecoder turns lines into samples.
type textDecoder struct {
	lines   *bufio.Scanner
	line    int
	cut     bool // the current line has no line ending
	scale   float64
	counter int // 1 if the first column holds no samples
	columns int
	named   *namedColumns // or nil
	swapped bool          // Q comes before I
	held    bool          // the current line has been checked but not yet given out
}

// asUTF8 drops a byte-order mark, and converts UTF-16 that has one.
func asUTF8(src io.Reader) io.Reader {
	return transform.NewReader(src, unicode.BOMOverride(transform.Nop))
}

// openText reads past the headings, and learns the columns from the first sample.
func (r *Reader) openText(pm3 bool) error {
	t := &textDecoder{lines: bufio.NewScanner(asUTF8(r.in)), scale: 1, held: true}
	t.lines.Buffer(nil, maxLineBytes)
	t.lines.Split(t.splitLine)
	doubtful := 0 // the last heading's line, if it resembles a sample
	for headings := 0; ; headings++ {
		line, err := t.next()
		if err != nil || headings > maxHeadingLines {
			return cause(err, errors.New("no line of one or two numbers begins it; head two columns I and Q or, if it is not text, give --format"))
		}
		if _, t.columns = t.parse(line); t.columns > 0 {
			break
		}
		t.named = cmp.Or(findColumns(line), t.named)
		if counterHeading.Match(line) {
			t.counter = 1
		}
		if m := soxHeading.FindSubmatch(line); m != nil {
			t.counter, r.info.SampleRate = 1, figure(string(m[1]), "")
		}
		t.swapped, doubtful = t.swapped || swappedHeading.Match(line), 0
		if numberCell.Match(line) {
			doubtful = t.line
		}
	}
	if doubtful > 0 {
		r.warn(fmt.Sprintf("line %d is not all numbers, and was taken for a heading", doubtful))
	}
	if t.counter = min(t.counter, t.columns-1); t.named != nil {
		t.counter, t.swapped = 0, false
	}
	numbers := t.columns - t.counter
	switch {
	case pm3 && numbers > 1:
		return fmt.Errorf("line %d has several numbers, and a .pm3 file has one; for I and Q give --format text", t.line)
	case numbers > 2:
		return fmt.Errorf("line %d has more than two numbers; keep one column (real), or head two of them I and Q", t.line)
	case pm3:
		t.scale = 1.0 / pm3FullScale
		r.info.SampleRate = pm3Rate
	}
	r.text, r.datatype.real = t, numbers == 1
	return nil
}

func (r *Reader) readText(buf []complex64) (int, error) {
	t := r.text
	for i := range buf {
		line := t.lines.Bytes()
		if !t.held {
			var err error
			if line, err = t.next(); err != nil {
				return i, err
			}
		}
		t.held = false
		values, columns := t.parse(line)
		switch {
		case columns == t.columns:
			re, im := float32(values[t.counter]*t.scale), float32(values[t.counter+1]*t.scale)
			if t.swapped && !r.datatype.real {
				re, im = im, re
			}
			buf[i] = complex(re, im)
		case t.cut:
			r.warn(fmt.Sprintf("it ends in mid-sample, at line %d", t.line))
			return i, io.EOF
		case columns > 0:
			return i, fmt.Errorf("line %d is not a sample like those before it: its columns number %d, and theirs %d", t.line, columns, t.columns)
		default:
			return i, fmt.Errorf("line %d is not a sample like those before it: %.40q", t.line, line)
		}
	}
	return len(buf), nil
}

// next returns the next line that is neither blank nor a comment.
func (t *textDecoder) next() ([]byte, error) {
	for t.lines.Scan() {
		t.line++
		if line := bytes.Trim(t.lines.Bytes(), " \t,;\x1a"); len(line) > 0 && line[0] != '#' {
			return t.lines.Bytes(), nil
		}
	}
	switch err := t.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d is longer than %d bytes; if the file is not text, give --format", t.line+1, maxLineBytes)
	case err != nil:
		return nil, err
	}
	return nil, io.EOF
}

// splitLine is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func (t *textDecoder) splitLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		t.cut = true
		return len(data), data, nil
	case end < 0, !atEOF && string(data[end:]) == "\r":
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

func (t *textDecoder) parse(line []byte) (values [maxColumns]float64, columns int) {
	if t.named != nil {
		return t.named.parse(line)
	}
	return parseLine(line)
}

// parseLine returns a line's first numbers and the count of all, which is 0 if it holds anything
// else. A comma is a decimal point only where semicolons or tabs part the columns.
func parseLine(line []byte) (values [maxColumns]float64, columns int) {
	line = bytes.Trim(line, " \t,;")
	decimalComma := bytes.ContainsAny(line, ";\t") && !bytes.Contains(line, []byte(",\t"))
	parts := func(c rune) bool {
		return c == ' ' || c == '\t' || c == ';' || c == '"' || c == '\u00a0' || c == ',' && !decimalComma
	}
	for field := range bytes.FieldsFuncSeq(line, parts) {
		v, ok := parseNumber(field)
		if !ok {
			return values, 0
		}
		if columns < maxColumns {
			values[columns] = v
		}
		columns++
	}
	return values, columns
}

// parseNumber takes a comma for the decimal point, and a typeset minus sign. One too large is infinite.
func parseNumber(field []byte) (v float64, ok bool) {
	if bytes.IndexByte(field, ',') >= 0 {
		field = bytes.Replace(field, []byte(","), []byte("."), 1)
	}
	if rest, typeset := bytes.CutPrefix(field, []byte("\u2212")); typeset {
		field = append([]byte("-"), rest...)
	}
	v, err := strconv.ParseFloat(string(field), 64)
	return v, err == nil || errors.Is(err, strconv.ErrRange)
}
