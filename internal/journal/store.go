package journal

// store is where a journal's values are: a file, or memory.
type store interface {
	view(func(shelf) error) error
	update(func(shelf) error) error
	close() error
}

// shelf is a store during one transaction. What it returns is valid until that ends.
type shelf interface {
	get(seq uint64) []byte
	put(seq uint64, value []byte) error
	remove(seq uint64) error
	state() (state, error)
	setState(state) error
}

// memory is the store of a journal without a folder. Nothing in it fails, so nothing is rolled back.
type memory struct {
	values  map[uint64][]byte
	current state
}

func newMemory() *memory {
	return &memory{values: map[uint64][]byte{}, current: state{extent: extent{First: 1}}}
}

func (m *memory) view(do func(shelf) error) error   { return do(m) }
func (m *memory) update(do func(shelf) error) error { return do(m) }
func (m *memory) close() error                      { return nil }
func (m *memory) get(seq uint64) []byte             { return m.values[seq] }
func (m *memory) state() (state, error)             { return m.current, nil }

func (m *memory) put(seq uint64, value []byte) error {
	m.values[seq] = value
	return nil
}

func (m *memory) remove(seq uint64) error {
	delete(m.values, seq)
	return nil
}

func (m *memory) setState(s state) error {
	m.current = s
	return nil
}

// add puts the next event on a shelf.
func (e *extent) add(s shelf, clock int64, text []byte) error {
	if e.Last++; e.First == e.Last {
		e.Oldest = clock
	}
	value := encodeEvent(e.Last, clock, text)
	e.Bytes += int64(len(value) + keyBytes)
	return s.put(e.Last, value)
}

// retention says which events are to go.
type retention struct {
	bytes   int64  // the most that may stay
	before  int64  // those stored earlier go
	through uint64 // none after this one goes
}

func (r retention) wants(e extent) bool {
	return e.First <= min(e.Last, r.through) && (e.Bytes > r.bytes || e.Oldest < r.before)
}

// trim takes up to so many of the oldest events off a shelf.
func (e *extent) trim(s shelf, r retention, most int) (err error) {
	for ; err == nil && most > 0 && r.wants(*e); most-- {
		e.Bytes -= int64(len(s.get(e.First)) + keyBytes)
		if err = s.remove(e.First); err != nil {
			return err
		}
		if e.First++; e.First <= e.Last {
			e.Oldest, _, err = decodeEvent(e.First, s.get(e.First))
		}
	}
	return err
}
