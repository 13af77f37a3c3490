package journal

import (
	"bytes"
	"errors"
	"io"
	"os"
	"regexp"
	"strconv"
)

// mostSalvaged bounds the time and room that a rescue takes. The newest events are the ones saved.
const mostSalvaged = 1_000_000

// rescue makes a draft of what can be read of the journal, which it does not change. The numbers
// go on after last or, if that is in doubt, after any later one that the file shows.
func (j *Journal) rescue(last uint64) (saved int, err error) {
	path, draft := j.folder.path(journalName), j.folder.path(draftName)
	var s state
	old, err := openFile(path, true)
	if err == nil {
		defer func() { _ = old.close() }()
		err = old.view(func(sh shelf) (err error) {
			s, err = sh.state()
			return err
		})
	}
	switch s.First = max(s.First, 1); {
	case j.known:
		s.Last = last
	case err != nil:
		s.Last = max(highestSeq(path), last)
	default:
		s.Last = max(s.Last, last)
	}
	if s.Last > mostSalvaged {
		s.First = max(s.First, s.Last-mostSalvaged+1)
	}
	if saved, err = salvage(old, s, draft); isFull(err) {
		j.folder.spendReserve()
		return salvage(nil, s, draft)
	}
	return saved, err
}

// salvage makes a journal that ends as s does, with those of the events in s that old still has.
func salvage(old *file, s state, draft string) (saved int, err error) {
	made := state{extent: extent{First: s.Last + 1, Last: s.Last}, Clock: s.Clock, Cursors: s.Cursors}
	f, err := createFile(draft, made)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	const step = 4 * mostBatch
	for from := s.First; old != nil && from <= s.Last && err == nil; from += step {
		values := old.readable(from, min(from+step-1, s.Last))
		err = f.update(func(sh shelf) error {
			for i, value := range values {
				seq := from + uint64(i)
				clock, text, _ := decodeEvent(seq, value)
				if len(text) > 0 {
					if saved++; saved == 1 {
						made.First, made.Last = seq, seq-1
					}
					made.Clock = max(made.Clock, clock)
				}
				if saved == 0 {
					continue
				}
				if value == nil {
					clock = made.Oldest
				}
				if err := made.add(sh, clock, text); err != nil {
					return err
				}
			}
			return sh.setState(made)
		})
	}
	return saved, err
}

// readable returns a value for each seq in a range: a sound one, or nil.
func (f *file) readable(from, to uint64) [][]byte {
	values := make([][]byte, to-from+1)
	_ = f.view(func(sh shelf) error {
		for i := range values {
			_ = new(file).guard(func() error { // a lookup holds no lock, so its panic spoils nothing
				value := sh.get(from + uint64(i))
				_, _, err := decodeEvent(from+uint64(i), value)
				if err == nil {
					values[i] = bytes.Clone(value)
				}
				return err
			})
		}
		return nil
	})
	return values
}

var seqInText = regexp.MustCompile(`","seq":(\d{1,15}),"time":"`)

// highestSeq searches a file whose structure is lost for the text of its events.
func highestSeq(path string) (highest uint64) {
	f, err := os.Open(path)
	if err != nil {
		return 0
	}
	defer func() { _ = f.Close() }()
	const step, overlap = 1 << 20, 64
	buf := make([]byte, step+overlap)
	for at := int64(0); ; at += step {
		n, err := f.ReadAt(buf, at)
		for _, match := range seqInText.FindAllSubmatch(buf[:n], -1) {
			seq, _ := strconv.ParseUint(string(match[1]), 10, 64)
			highest = max(highest, seq)
		}
		if info, _ := f.Stat(); errors.Is(err, io.EOF) || info == nil || at > info.Size() { // a bad sector is passed over
			return highest
		}
	}
}
