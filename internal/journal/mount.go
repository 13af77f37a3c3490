package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"go.uber.org/zap"
)

// mount opens the folder's journal, having made or replaced it if need be. The caller has access.
func (j *Journal) mount() error {
	info, err := os.Stat(j.folder.path(journalName))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return j.replace(nil)
	case err != nil:
		return err
	case info.Size() == 0: // bbolt would take it for a new one
		return j.replace(fmt.Errorf("%w: the file is empty", errDamaged))
	}
	if err = j.adopt(); errors.Is(err, errDamaged) {
		return j.replace(err)
	}
	return err
}

// adopt opens the journal, and checks both its ends. The rest is checked as it is read.
func (j *Journal) adopt() error {
	f, err := openFile(j.folder.path(journalName), false)
	if err != nil {
		return err
	}
	var s state
	if err := f.view(func(sh shelf) (err error) {
		if s, err = sh.state(); err != nil {
			return err
		}
		if _, last := j.Extent(); s.Last < last {
			return fmt.Errorf("%w: it ends at event %d, and had reached %d", errDamaged, s.Last, last)
		}
		for _, seq := range []uint64{s.First, s.Last} {
			if s.First <= s.Last && err == nil {
				_, _, err = decodeEvent(seq, sh.get(seq))
			}
		}
		return err
	}); err != nil {
		return errors.Join(err, f.close())
	}
	j.store, j.known, j.epoch = f, true, max(j.epoch, s.Clock-time.Since(j.opened).Milliseconds())
	_ = j.folder.writeMark(s.Last) // the next commit reports a failure
	j.folder.reserve()

	j.mutex.Lock()
	defer j.mutex.Unlock()
	for name, seq := range s.Cursors {
		j.cursors[name] = min(max(j.cursors[name], seq), s.Last)
	}
	j.show(s.extent)
	return nil
}

// replace begins a new journal where the last one ended. If that is damaged, the new one gets
// what can be read of it, and it is set aside as it is.
func (j *Journal) replace(damage error) error {
	if j.store != nil {
		_ = j.store.close() // it is given up anyway
		j.store = nil
	}
	draft := j.folder.path(draftName)
	defer func() { _ = os.Remove(draft) }()
	_, last := j.Extent()
	if damage == nil {
		if _, err := salvage(nil, state{extent: extent{First: last + 1, Last: last}}, draft); err != nil {
			return err
		}
	} else {
		j.metrics.Damaged.Inc()
		saved, err := j.rescue(last)
		if err != nil {
			return fmt.Errorf("%w; and a new one cannot be made: %w", damage, err)
		}
		aside, err := j.folder.setAside()
		if err != nil {
			return fmt.Errorf("%w; and it cannot be set aside: %w", damage, err)
		}
		j.options.Log.Error("the journal was damaged; it is set aside, and a new one goes on with the events that could be saved",
			zap.Error(damage), zap.String("set_aside_as", aside), zap.Int("events_saved", saved))
	}
	if err := j.folder.promote(); err != nil {
		return err
	}
	return j.adopt()
}

// mending runs a use of the store, and runs it again if that finds damage and it can be mended.
// The caller has access.
func (j *Journal) mending(use func() error) error {
	err := use()
	if errors.Is(err, errDamaged) {
		if err = j.replace(err); err == nil {
			err = use()
		}
	}
	return err
}
