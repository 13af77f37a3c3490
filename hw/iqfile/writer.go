package iqfile

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
)

const (
	cf32Size        = 8
	writeBufferSize = 64 << 10
	// maxAnnotations bounds the metadata. The last annotation grows to cover all later gaps.
	maxAnnotations = 10_000
)

var hostIsLittleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// Writer records samples as a SigMF pair in cf32_le. A sample's index in the file is its time on
// the radio's clock. One goroutine owns a Writer.
type Writer struct {
	metaPath string
	file     *os.File
	out      *bufio.Writer
	meta     writtenMetadata
	next     int64 // time of the next sample
	err      error // the failure that ended the recording
}

type writtenMetadata struct {
	metadata
	Annotations []annotation `json:"annotations"`
}

type annotation struct {
	SampleStart int64  `json:"core:sample_start"`
	SampleCount int64  `json:"core:sample_count"`
	Label       string `json:"core:label"`
}

// Create begins base.sigmf-data and base.sigmf-meta, neither of which may exist. A SigMF ending on
// base is dropped. frequencyHz is 0 if unknown. The metadata is written at once, so the recording
// opens even if Close is never reached.
func Create(base string, sampleRate, frequencyHz float64) (*Writer, error) {
	if hasEnding(base, metaEnding) || hasEnding(base, dataEnding) || hasEnding(base, archiveEnding) {
		base = trimEnding(base)
	}
	if _, name := filepath.Split(base); name == "" || name == "." || name == ".." {
		return nil, fmt.Errorf("%s: a recording needs a file name, such as %s", printable(base), printable(filepath.Join(base, "capture")))
	}
	if err := checkRate(sampleRate); err != nil {
		return nil, fmt.Errorf("%s: %w", printable(base), err)
	}
	w := &Writer{metaPath: base + metaEnding}
	w.meta.Global = globalMeta{Datatype: "cf32_le", SampleRate: jsonNumber(sampleRate), Version: "1.0.0", Recorder: "rfidd"}
	w.meta.Annotations = []annotation{}
	w.Retune(0, frequencyHz)

	var err error
	if w.file, err = createNew(base + dataEnding); err != nil {
		return nil, err
	}
	metaFile, err := createNew(w.metaPath)
	if err == nil {
		if err = w.writeMetadata(metaFile); err != nil {
			_ = os.Remove(w.metaPath) // err is the cause
		}
	}
	if err != nil {
		_, _ = w.file.Close(), os.Remove(w.file.Name()) // err is the cause
		return nil, err
	}
	w.out = bufio.NewWriterSize(w.file, writeBufferSize)
	return w, nil
}

func createNew(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s: %w; move that recording, or choose another name", printable(path), fs.ErrExist)
	}
	return file, writeError(path, err)
}

func writeError(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", printable(path), withoutPath(err))
}

// Write records iq from time start on, and does not keep iq. Writes come in order of time. A gap
// before start is filled with zeros and annotated.
func (w *Writer) Write(start int64, iq []complex64) error {
	if w.err != nil || len(iq) == 0 {
		return w.err
	}
	if start < w.next || start > maxCount {
		return writeError(w.file.Name(), fmt.Errorf("sample %d cannot follow the %d already recorded", start, w.next))
	}
	w.err = writeError(w.file.Name(), w.put(start, iq))
	return w.err
}

func (w *Writer) put(start int64, iq []complex64) error {
	first := w.next == 0
	if start > w.next {
		if err := w.out.Flush(); err != nil {
			return err
		}
		// A hole reads as zeros and takes no time to write, when the disk may be what fell behind.
		if _, err := w.file.Seek(start*cf32Size, io.SeekStart); err != nil {
			return err
		}
		w.annotateGap(start)
	}
	var err error
	if hostIsLittleEndian {
		_, err = w.out.Write(bytesOf(iq))
	} else {
		err = binary.Write(w.out, binary.LittleEndian, iq)
	}
	w.next = start + int64(len(iq))
	if err == nil && first {
		return w.out.Flush() // a recording without samples does not open
	}
	return err
}

func (w *Writer) annotateGap(end int64) {
	if len(w.meta.Annotations) < maxAnnotations {
		w.meta.Annotations = append(w.meta.Annotations, annotation{w.next, end - w.next, "gap"})
		return
	}
	last := &w.meta.Annotations[maxAnnotations-1]
	last.SampleCount, last.Label = end-last.SampleStart, "several gaps"
}

// Retune notes that the samples from time start on are at a new frequency. Calls come in order of
// time. The last capture that the metadata has room for states no frequency, since it covers all
// later ones.
func (w *Writer) Retune(start int64, hz float64) {
	list := w.meta.Captures
	if len(list) == maxCaptures {
		return
	}
	c := captureMeta{SampleStart: jsonNumber(min(start, maxCount))}
	if hz > 0 && !math.IsInf(hz, 0) && len(list) < maxCaptures-1 {
		c.Frequency = jsonNumber(hz)
	}
	if n := len(list); n > 0 && c.SampleStart <= list[n-1].SampleStart {
		c.SampleStart, list = list[n-1].SampleStart, list[:n-1] // that capture has no samples
	}
	if len(list) == 0 || list[len(list)-1].Frequency != c.Frequency {
		list = append(list, c)
	}
	w.meta.Captures = list
}

// Close puts the samples on the disk, and replaces the metadata in one step with its final form.
// It reports an earlier failure of Write again.
func (w *Writer) Close() error {
	if w.out == nil {
		return nil
	}
	for n := len(w.meta.Captures); n > 1 && int64(w.meta.Captures[n-1].SampleStart) >= w.next; n-- {
		w.meta.Captures = w.meta.Captures[:n-1] // no samples came for it
	}
	dataErr := writeError(w.file.Name(), cmp.Or(w.out.Flush(), w.file.Sync(), w.file.Close()))
	err := cmp.Or(w.err, dataErr, w.replaceMetadata())
	w.out, w.err = nil, writeError(w.file.Name(), os.ErrClosed)
	return err
}

func (w *Writer) replaceMetadata() error {
	temp, err := os.CreateTemp(filepath.Dir(w.metaPath), ".sigmf-*")
	if err != nil {
		return writeError(w.metaPath, err)
	}
	if old, err := os.Stat(w.metaPath); err == nil {
		_ = temp.Chmod(old.Mode()) // some file systems have no modes
	}
	if err = w.writeMetadata(temp); err == nil {
		err = writeError(w.metaPath, os.Rename(temp.Name(), w.metaPath))
	}
	if err != nil {
		_ = os.Remove(temp.Name()) // err is the cause
	}
	return err
}

// writeMetadata fills file and closes it.
func (w *Writer) writeMetadata(file *os.File) error {
	encoder := json.NewEncoder(file)
	encoder.SetIndent("", " ")
	return writeError(w.metaPath, cmp.Or(encoder.Encode(w.meta), file.Sync(), file.Close()))
}
