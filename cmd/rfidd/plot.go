package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/plot"
	"github.com/rfidd/rfidd/internal/scope"
)

// plotFile is where decode --plot draws.
type plotFile struct {
	name string // as the user gave it
	path string // with any link followed
	draw func(out io.Writer, w *scope.Waveform, source string) error
}

// newPlotFile checks that a picture can be written to name, and leaves all files as they were.
// recording is the input's file, or nil if it has none.
func newPlotFile(name string, recording fs.FileInfo) (*plotFile, error) {
	p := &plotFile{name: name, path: name}
	switch strings.ToLower(filepath.Ext(name)) {
	case ".png":
		p.draw = plot.PNG
	case ".svg":
		p.draw = plot.SVG
	default:
		return nil, p.describe(errors.New("the name must end in .png or .svg"))
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		p.path = target
	}
	if err := p.mayReplace(recording); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, p.describe(err)
	}
	draft, err := p.draft()
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("its folder does not exist")
	} else if err == nil {
		err = errors.Join(draft.Close(), os.Remove(draft.Name()))
	}
	return p, p.describe(err)
}

// mayReplace lets only a picture be replaced. That also spares the samples that a SigMF
// recording keeps in another file, whatever its name.
func (p *plotFile) mayReplace(recording fs.FileInfo) error {
	info, err := os.Stat(p.path)
	switch {
	case err != nil:
		return err
	case recording != nil && os.SameFile(info, recording):
		return errors.New("this is the recording; choose another name")
	case !info.Mode().IsRegular():
		return errors.New("this is a folder or a device; name a file")
	}
	file, err := os.OpenFile(p.path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it is only read
	head, err := io.ReadAll(io.LimitReader(file, 1024))
	if len(head) > 0 && !bytes.HasPrefix(head, []byte("\x89PNG")) && !bytes.Contains(head, []byte("<svg")) {
		return errors.New("it exists and is no picture, so it is not replaced; choose another name")
	}
	return err
}

func (p *plotFile) draft() (*os.File, error) {
	folder, _ := filepath.Split(p.path)
	return os.OpenFile(folder+".rfidd-plot-"+rand.Text(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
}

// write replaces the file in one step, so that a failure leaves an older picture whole.
func (p *plotFile) write(w scope.Waveform, source string) error {
	draft, err := p.draft()
	if err != nil {
		return p.describe(err)
	}
	if err = errors.Join(p.draw(draft, &w, source), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), p.path)
	}
	if err != nil {
		_ = os.Remove(draft.Name()) // err is the cause
	}
	return p.describe(err)
}

func (p *plotFile) describe(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok { // it may name the draft
		err = pathErr.Err
	}
	return fmt.Errorf("--plot %s: %w", event.Printable(p.name), err)
}

// inputFile returns the file that decode is to read, if there is one.
func inputFile(path string, stdin io.Reader) (info fs.FileInfo) {
	if path != "-" {
		info, _ = os.Stat(path) // opening it will say what is wrong
	} else if file, ok := stdin.(*os.File); ok {
		info, _ = file.Stat()
	}
	return info
}

// watchedRadio shows a finder all that is read from a radio.
type watchedRadio struct {
	hw.Radio
	finder *scope.Finder
}

func (r watchedRadio) Read(buf []complex64) (hw.Block, error) {
	block, err := r.Radio.Read(buf)
	if block.Len > 0 {
		r.finder.Feed(block.Start, r.Info().FrequencyHz, buf[:block.Len])
	}
	return block, err
}
