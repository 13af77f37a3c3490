package journal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// The files of a state_dir.
const (
	journalName = "journal.db"
	// draftName is a journal that is still being made, so that a crash leaves no half of one.
	draftName = journalName + ".new"
	// markName holds the last seq once more, so that none comes twice if the journal is destroyed.
	markName = "journal.seq"
	// reserveName is room that is given up when the disk is full: bbolt needs some even to delete.
	reserveName  = "journal.reserve"
	reserveBytes = 128 << 10
)

// folder is a state_dir that this process has to itself.
type folder struct {
	dir  *os.File // bears the lock
	mark *os.File
}

func claim(path string) (*folder, error) {
	if err := os.MkdirAll(path, 0o750); err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = dir.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("%s is in use by another rfidd; stop that one, or give each a state_dir of its own", path)
		}
		return nil, fmt.Errorf("%s cannot be locked: %w", path, err)
	}
	return &folder{dir: dir}, nil
}

func (f *folder) path(name string) string { return filepath.Join(f.dir.Name(), name) }

// readMark returns the last seq that was noted, or 0.
func (f *folder) readMark() uint64 {
	value, _ := os.ReadFile(f.path(markName))
	if body, ok := unseal(0, value); ok && len(body) == 8 {
		return min(binary.BigEndian.Uint64(body), mostSeq)
	}
	return 0
}

// writeMark notes a seq that is in the journal already. It is not synchronised: only a power cut
// can leave it behind, and then the journal itself is ahead.
func (f *folder) writeMark(seq uint64) (err error) {
	value := seal(0, append(make([]byte, checkBytes), key(seq)...))
	if f.mark == nil {
		if f.mark, err = os.OpenFile(f.path(markName), os.O_WRONLY|os.O_CREATE, 0o640); err != nil {
			return err
		}
		_ = f.mark.Truncate(int64(len(value))) // in case it was damaged
	}
	_, err = f.mark.WriteAt(value, 0)
	return err
}

// reserve sets room aside, and reports whether there was enough.
func (f *folder) reserve() bool {
	if info, err := os.Stat(f.path(reserveName)); err == nil && info.Size() == reserveBytes {
		return true
	}
	if os.WriteFile(f.path(reserveName), make([]byte, reserveBytes), 0o640) != nil {
		f.spendReserve()
		return false
	}
	return true
}

func (f *folder) spendReserve() { _ = os.Remove(f.path(reserveName)) }

// setAside gives the journal a name that no file has, and returns it.
func (f *folder) setAside() (string, error) {
	base := f.path(journalName + ".damaged-" + time.Now().UTC().Format("20060102T150405Z"))
	for n, name := 2, base; ; n, name = n+1, fmt.Sprint(base, "-", n) {
		if _, err := os.Lstat(name); errors.Is(err, fs.ErrNotExist) {
			return name, os.Rename(f.path(journalName), name)
		} else if err != nil {
			return "", err
		}
	}
}

// promote makes the draft the journal.
func (f *folder) promote() error {
	if err := os.Rename(f.path(draftName), f.path(journalName)); err != nil {
		return err
	}
	return f.dir.Sync()
}

func (f *folder) close() (err error) {
	if f == nil {
		return nil
	}
	if f.mark != nil {
		err = f.mark.Close()
	}
	return errors.Join(err, f.dir.Close())
}
