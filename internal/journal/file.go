package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// file is the store on disk.
type file struct {
	db      *bolt.DB
	handle  *os.File
	crashed bool      // bbolt has panicked, and may still hold its locks
	shedAt  time.Time // see shed
}

var metaBucket, eventBucket, formatKey, stateKey = []byte("meta"), []byte("events"), []byte("format"), []byte("state")

// guard runs a use of bbolt, which answers damage with a panic, or with a fault in its memory map.
func (f *file) guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			f.crashed, err = true, fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return use()
}

func openFile(path string, readOnly bool) (*file, error) {
	f := &file{}
	err := f.guard(func() (err error) {
		f.db, err = bolt.Open(path, 0o640, &bolt.Options{
			Timeout: time.Second, ReadOnly: readOnly, NoStatistics: true,
			OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
				f.handle, err = os.OpenFile(name, flag, mode)
				return f.handle, err
			},
		})
		return err
	})
	_, fromSystem := errors.AsType[syscall.Errno](err)
	switch {
	case err == nil:
		f.db.AllocSize = 256 << 10 // by which the file grows
		return f, nil
	case f.crashed:
		return nil, errors.Join(err, f.close())
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is open in another program", path)
	case fromSystem || isFull(err) || strings.Contains(err.Error(), "mmap"):
		return nil, err
	}
	return nil, fmt.Errorf("%w: %w", errDamaged, err)
}

// createFile makes a file that holds a state and no events.
func createFile(path string, s state) (*file, error) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	f, err := openFile(path, false)
	if err != nil {
		return nil, err
	}
	if err = f.db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		_, err = tx.CreateBucket(eventBucket)
		return errors.Join(err, meta.Put(formatKey, []byte(format)), meta.Put(stateKey, s.encode()))
	}); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

func (f *file) view(do func(shelf) error) error   { return f.transact(f.db.View, do) }
func (f *file) update(do func(shelf) error) error { return f.transact(f.db.Update, do) }

func (f *file) transact(begin func(func(*bolt.Tx) error) error, do func(shelf) error) error {
	return f.guard(func() error {
		return begin(func(tx *bolt.Tx) error {
			b := buckets{tx.Bucket(metaBucket), tx.Bucket(eventBucket)}
			if err := b.checkFormat(f.db.Path()); err != nil {
				return err
			}
			b.events.FillPercent = 1 // keys only ever come at the end
			f.shed(tx)
			return do(b)
		})
	})
}

// shed hands the mapped pages back to the kernel's cache now and then. Otherwise the process
// would seem to grow with the file.
func (f *file) shed(tx *bolt.Tx) {
	if time.Since(f.shedAt) > time.Second {
		f.shedAt = time.Now()
		_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, f.db.Info().Data, uintptr(tx.Size()), syscall.MADV_DONTNEED) // only advice
	}
}

func (f *file) close() error {
	if !f.crashed {
		return f.db.Close()
	}
	// The memory map is abandoned, and would keep the lock alive.
	_ = syscall.Flock(int(f.handle.Fd()), syscall.LOCK_UN)
	return f.handle.Close()
}

// buckets is a file's shelf.
type buckets struct{ meta, events *bolt.Bucket }

func (b buckets) checkFormat(path string) error {
	if b.meta != nil {
		found := string(b.meta.Get(formatKey))
		if found == format && b.events != nil {
			return nil
		}
		if version, err := strconv.Atoi(found); err == nil && version > 1 {
			return fmt.Errorf("%s has format %d, from a later rfidd; this one reads format %s. Upgrade, or move the file away", path, version, format)
		}
	}
	return fmt.Errorf("%w: it lacks its format version or its events", errDamaged)
}

func (b buckets) get(seq uint64) []byte              { return b.events.Get(key(seq)) }
func (b buckets) put(seq uint64, value []byte) error { return asDamage(b.events.Put(key(seq), value)) }
func (b buckets) remove(seq uint64) error            { return asDamage(b.events.Delete(key(seq))) }
func (b buckets) state() (state, error)              { return decodeState(b.meta.Get(stateKey)) }
func (b buckets) setState(s state) error             { return asDamage(b.meta.Put(stateKey, s.encode())) }

// asDamage is for the errors of what touches no disk.
func asDamage(err error) error {
	if err != nil {
		return fmt.Errorf("%w: %w", errDamaged, err)
	}
	return nil
}

// isFull tells a lack of room from other failures. bbolt passes some on only as text.
func isFull(err error) bool {
	for _, full := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if err != nil && strings.Contains(err.Error(), full.Error()) {
			return true
		}
	}
	return false
}
