package iso14223

import (
	"bytes"
	"encoding/binary"
	"regexp"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// The banks. Only the blocks can be written or locked; the others are read whole.
const (
	bankBlocks = "user"
	bankUID    = "uid"
	bankSystem = "system"
)

const (
	blockBytes = blockBits / 8
	// How many blocks are read at a time. An HDX-ADV response must fit in the pause of 20 ms.
	fdxBlocks, hdxBlocks = 8, 2
)

var idPattern = regexp.MustCompile(`^(\d{3}|10[0-2]\d)\d{12}$`)

// Check returns a *protocols.SettingError if the operation is not one for an advanced tag. Offset
// and Count are in blocks of four bytes, whose bytes are in the order in which they are sent.
func (in *Interrogator) Check(op protocols.Operation) error {
	whole, writes, count := op.Bank == bankUID || op.Bank == bankSystem, op.Action == protocols.WriteMemory, blocksIn(op)
	switch {
	case op.Action != protocols.ReadMemory && !writes && op.Action != protocols.LockMemory:
		return setting.Errorf("action", "an animal tag can be read, written or locked, got %q", op.Action)
	case !idPattern.MatchString(op.ID):
		return setting.Errorf("id", "must be the 15 digits of an animal's number, got %q", op.ID)
	case op.Bank != "" && op.Bank != bankBlocks && !whole:
		return setting.Errorf("bank", "must be user, uid or system, got %q", op.Bank)
	case len(op.Password) != 0 && len(op.Password) != blockBytes:
		return setting.Errorf("password", "must be %d bytes, got %d", blockBytes, len(op.Password))
	case whole && op.Action != protocols.ReadMemory:
		return setting.Errorf("bank", "%s can only be read", op.Bank)
	case whole && op.Offset != 0:
		return setting.Errorf("offset", "%s is read whole, so it must be 0, got %d", op.Bank, op.Offset)
	case whole:
		return nil
	case op.Offset < 0 || op.Offset >= allBlocks:
		return setting.Errorf("offset", "must be a block from 0 to %d, got %d", allBlocks-1, op.Offset)
	case writes && (count == 0 || len(op.Data)%blockBytes != 0 || count > allBlocks-op.Offset):
		return setting.Errorf("data", "must be from 1 to %d whole blocks of %d bytes, got %d bytes", allBlocks-op.Offset, blockBytes, len(op.Data))
	case count < 1 || count > allBlocks-op.Offset:
		return setting.Errorf("count", "must be from 1 to %d blocks, got %d", allBlocks-op.Offset, count)
	}
	return nil
}

func blocksIn(op protocols.Operation) int {
	if op.Action == protocols.WriteMemory {
		return len(op.Data) / blockBytes
	}
	return op.Count
}

// Operate finds the advanced tag that has op's id, by inventories if it has not been seen before,
// and acts on it by its UID. An inventory that the time cuts short goes on in the next call.
func (in *Interrogator) Operate(air protocols.Air, op protocols.Operation, until int64) (protocols.Result, error) {
	if err := in.Check(op); err != nil {
		return protocols.Result{}, err
	}
	in.attach(air)
	for first := true; in.err == nil && (first || air.Now() < until); first = false {
		if e, known := in.directory[op.ID]; known {
			if in.reach(e, op.ID) {
				j := job{in: in, entry: e, op: op, until: until}
				return j.run(), in.err
			}
			delete(in.directory, op.ID)
		} else if in.census == nil && in.cycles > 0 {
			in.census = newCensus(fdxLink)
		} else {
			in.step()
		}
	}
	return protocols.Result{Status: protocols.NotFound}, in.err
}

// reach resets the tags, so that none is quiet or selected, and tells whether e still has an id.
func (in *Interrogator) reach(e entry, id string) bool {
	for range attempts {
		in.enter(e.link)
		if got, ok := in.identify(e); ok || in.err != nil {
			return got == id
		}
	}
	return false
}

// job is an operation on a tag that has been reached.
type job struct {
	in *Interrogator
	entry
	op     protocols.Operation
	until  int64
	result protocols.Result
}

func (j *job) run() protocols.Result {
	j.result.Status = protocols.Done
	if len(j.op.Password) > 0 {
		secret := uint64(binary.LittleEndian.Uint32(j.op.Password))
		if _, ok := j.must(j.addressed(login, values{maker: j.uid >> makerShift, password: secret})); !ok {
			return j.result
		}
	}
	switch j.op.Bank {
	case bankUID:
		// READ UID cannot be addressed, so the tag is selected for it.
		if _, ok := j.must(j.addressed(selectTag, values{target: j.uid})); ok {
			j.fetch(&request{command: readUID, flags: flagCRCT | flagSelected}, 1)
		}
	case bankSystem:
		j.fetch(j.addressed(systemInfo, values{}), 1)
	default:
		for j.result.Done < blocksIn(j.op) && j.result.Status == protocols.Done {
			if j.result.Done > 0 && j.in.air.Now() >= j.until {
				j.result.Status = protocols.Partial
			} else {
				j.next()
			}
		}
	}
	return j.result
}

// next does the next block, or the next few.
func (j *job) next() {
	at := uint64(j.op.Offset + j.result.Done)
	switch j.op.Action {
	case protocols.ReadMemory:
		n := min(j.op.Count-j.result.Done, fdxBlocks)
		if j.link == hdxLink {
			n = min(n, hdxBlocks)
		}
		j.fetch(j.addressed(readBlocks, values{block: at, moreBlocks: uint64(n - 1)}), n)
	case protocols.WriteMemory:
		j.write(at, j.op.Data[j.result.Done*blockBytes:][:blockBytes])
	case protocols.LockMemory:
		j.lock(at)
	}
}

func (j *job) addressed(c *command, with values) *request {
	with[address] = j.uid
	return &request{command: c, flags: flagCRCT | flagAddressed, with: with}
}

// insist repeats a request until it has a valid response, and tells whether it had to.
func (j *job) insist(r *request) (s response, repeated bool) {
	for i := 0; i < attempts && j.in.err == nil; i++ {
		if s, repeated = j.in.ask(j.link, r), i > 0; s.valid() {
			break
		}
		j.in.reject(&s)
	}
	return s, repeated
}

// must makes a request that changes nothing, and ends the job unless it succeeds.
func (j *job) must(r *request) (response, bool) {
	s, _ := j.insist(r)
	switch {
	case s.succeeded():
		return s, true
	case s.valid():
		j.refused(&s)
	case j.result.Done > 0:
		j.result.Status = protocols.Partial
	default:
		j.result.Status = protocols.NotFound
	}
	return s, false
}

func (j *job) refused(s *response) {
	j.result.Status, j.result.TagError = protocols.Refused, errorNames[s.errorCode()]
}

func (j *job) fetch(r *request, units int) {
	if s, ok := j.must(r); ok {
		j.result.Data, j.result.Done = append(j.result.Data, s.bytes(r.dataBits())...), j.result.Done+units
	}
}

// write believes what it reads back over what the tag says, which may have been lost.
func (j *job) write(at uint64, value []byte) {
	s, repeated := j.insist(j.addressed(writeBlock, values{block: at, data: uint64(binary.LittleEndian.Uint32(value))}))
	if s.valid() && !s.succeeded() && !repeated {
		j.refused(&s)
		return
	}
	back, _ := j.insist(j.addressed(readBlocks, values{block: at}))
	switch {
	case back.succeeded() && bytes.Equal(back.bytes(blockBits), value):
		j.result.Done++
	case s.valid() && !s.succeeded():
		j.refused(&s)
	default:
		j.result.Status = protocols.Unknown
	}
}

// lock takes a block that is locked already as done: an attempt whose response was lost may be why.
func (j *job) lock(at uint64) {
	s, repeated := j.insist(j.addressed(lockBlock, values{block: at}))
	switch {
	case s.succeeded() || s.valid() && s.errorCode() == errorLocked:
		j.result.Done++
	case s.valid() && !repeated:
		j.refused(&s)
	default:
		j.result.Status = protocols.Unknown
	}
}
