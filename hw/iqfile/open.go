// Package iqfile reads recordings as if they were radios, and writes them as SigMF.
//
// Opening finds the container (SigMF, WAV, text or none) and from it the datatype, rate and
// frequency. What the user states overrides the container, and the container overrides the file's
// name. Samples are then streamed, so memory does not grow with the recording.
package iqfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"unicode"
)

// The sample rates that are taken for real. One outside them is a slip, such as MS/s for S/s.
const (
	minRate = 1e3
	maxRate = 1e9
)

// The formats that are not a bare datatype.
const (
	formatSigMF = "sigmf"
	formatWAV   = "wav"
	formatPM3   = "pm3"
	formatText  = "text"
)

const usualFormats = "cf32, ci16, ci8, cu8, rf32, pm3 or text"

var errNoSamples = errors.New("the recording holds no samples")

// Options is what the user states about a recording. It overrides what the recording says.
type Options struct {
	// Format is a SigMF datatype, little-endian unless it says otherwise (cf32, ci16_be, cu8), or
	// one of sigmf, wav, pm3 and text. If it is empty, the recording tells.
	Format string
	// SampleRate is in samples a second. If it is 0, the recording tells.
	SampleRate float64
}

// Open opens the recording at path. For SigMF that is either file of the pair, their base name or
// an archive.
func Open(path string, o Options) (*Reader, error) {
	r := &Reader{name: printable(path)}
	return r.prepare(o, func(stated format) error { return r.openPath(path, stated) })
}

// NewReader reads a recording from a stream such as a pipe, in which it never seeks. It recognises
// WAV and SigMF archives; anything else needs Options.Format. Closing the Reader leaves src open.
func NewReader(src io.Reader, o Options) (*Reader, error) {
	r := &Reader{name: "input"}
	return r.prepare(o, func(stated format) error {
		r.in = newInput(src, 0)
		return r.openContent(nil, stated, format{})
	})
}

// prepare applies the options around open, which leaves r.in at the first sample.
func (r *Reader) prepare(o Options, open func(stated format) error) (*Reader, error) {
	stated, err := parseFormat(o.Format)
	if err != nil {
		return nil, err
	}
	if o.SampleRate != 0 {
		if err := checkRate(o.SampleRate); err != nil {
			return nil, fmt.Errorf("--rate: %w", err)
		}
	}
	r.left = unbounded
	if err = open(stated); err == nil {
		err = r.settle(o.SampleRate)
	}
	if err != nil {
		_ = r.Close() // nothing was written, and err is the cause
		return nil, r.describe(err)
	}
	return r, nil
}

// settle checks that there are samples, and chooses their rate.
func (r *Reader) settle(statedRate float64) error {
	if r.text == nil {
		if err := r.enterCaptures(); err != nil {
			return cause(err, errNoSamples)
		}
		if _, err := r.in.Peek(r.datatype.size()); err != nil || r.left < int64(r.datatype.size()) {
			return cause(err, errNoSamples)
		}
	}
	r.info.SampleRate = cmp.Or(statedRate, r.info.SampleRate)
	if r.info.SampleRate == 0 {
		return errors.New("the sample rate is not known; give it with --rate, such as --rate 2e6")
	}
	if err := checkRate(r.info.SampleRate); err != nil {
		return fmt.Errorf("%w; give the right one with --rate", err)
	}
	return nil
}

func checkRate(rate float64) error {
	if rate >= minRate && rate <= maxRate {
		return nil
	}
	return fmt.Errorf("a sample rate of %g S/s is outside 1 kS/s to 1 GS/s", rate)
}

func (r *Reader) openPath(path string, stated format) error {
	named := parseName(path)
	r.info.SampleRate, r.info.FrequencyHz = named.rate, named.hz
	if stated.container == "" || stated.container == formatSigMF {
		metaPath, dataPath := findPair(path)
		if metaPath != "" {
			return r.openPair(metaPath, dataPath, stated)
		}
	}
	if err := r.openFile(path); err != nil {
		return err
	}
	switch {
	case named.compressed && stated == format{}:
		return errors.New("the file is compressed; unpack it first")
	case hasEnding(path, dataEnding) && stated == format{}:
		return fmt.Errorf("its %s file is missing; put it beside the data, or give --format and --rate", metaEnding)
	}
	var seeker io.ReadSeeker
	if r.in.total > 0 {
		seeker = r.file
	}
	return r.openContent(seeker, stated, named.format)
}

// openFile makes the file at path the input. It may be a named pipe, whose length is unknown.
func (r *Reader) openFile(path string) (err error) {
	if r.file, err = os.Open(path); err != nil {
		return withoutPath(err)
	}
	info, err := r.file.Stat()
	if err != nil {
		return withoutPath(err)
	}
	if info.IsDir() {
		return errors.New("this is a folder; name a recording in it")
	}
	var size int64
	if info.Mode().IsRegular() {
		size = info.Size()
	}
	r.in = newInput(r.file, size)
	return nil
}

// openContent goes by the input's first bytes, then by the stated format, then by the named one.
// seeker is the same input, or nil if that can be read only once.
func (r *Reader) openContent(seeker io.ReadSeeker, stated, named format) error {
	head, err := r.in.Peek(tarHeaderSize)
	if len(head) == 0 {
		return cause(err, errors.New("it is empty"))
	}
	switch chosen, foreign := cmp.Or(stated, named), refuseForeign(head); {
	case isWAV(head):
		return r.openWAV(stated.datatype)
	case isTar(head):
		return r.openArchive(seeker, stated.datatype)
	case foreign != nil && chosen.datatype == datatype{}: // bare samples may begin with anything
		return foreign
	case chosen == format{}:
		return errors.New("the format is not known; give it with --format: " + usualFormats)
	case chosen.container == formatWAV:
		return errors.New("it has no WAV header; if it holds bare samples, give --format and --rate")
	case chosen.container == formatSigMF:
		return errors.New("it is no SigMF archive; if it holds bare samples, give --format and --rate")
	case chosen.container != "":
		return r.openText(chosen.container == formatPM3)
	default:
		r.datatype = chosen.datatype
		return nil
	}
}

// describe puts the recording's name before an error.
func (r *Reader) describe(err error) error {
	return fmt.Errorf("%s: %w", r.name, withoutPath(err))
}

// cause returns err if reading failed, and short if the input merely ended.
func cause(err, short error) error {
	if err == nil || ended(err) {
		return short
	}
	return err
}

func ended(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// withoutPath strips the operation and path from an error of package os.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// printable quotes a name that would break a one-line message.
func printable(name string) string {
	if name == "" || strings.ContainsFunc(name, unicode.IsControl) {
		return strconv.Quote(name)
	}
	return name
}
