package llrp

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// stepOf returns what an OpSpec asks of the engine.
func stepOf(op wire.OpSpec, mayChange bool) (gen2.Step, *wire.Fault) {
	switch op := op.(type) {
	case *wire.C1G2Read:
		return gen2.Step{Command: gen2.Read, Password: op.AccessPassword, Bank: gen2.Bank(op.MB), Pointer: int(op.WordPointer), Count: int(op.WordCount)},
			atMost(&op.WordCount, maxWords, "WordCount")
	case *wire.C1G2Write:
		return gen2.Step{Command: gen2.Write, Password: op.AccessPassword, Bank: gen2.Bank(op.MB), Pointer: int(op.WordPointer), Data: bytesOf(op.WriteData)},
			cmp.Or(forbid(op, mayChange), checkData(&op.WriteData))
	case *wire.C1G2BlockWrite:
		return gen2.Step{Command: gen2.BlockWrite, Password: op.AccessPassword, Bank: gen2.Bank(op.MB), Pointer: int(op.WordPointer), Data: bytesOf(op.WriteData)},
			cmp.Or(forbid(op, mayChange), checkData(&op.WriteData))
	case *wire.C1G2BlockErase:
		return gen2.Step{Command: gen2.BlockErase, Password: op.AccessPassword, Bank: gen2.Bank(op.MB), Pointer: int(op.WordPointer), Count: int(op.WordCount)},
			cmp.Or(forbid(op, mayChange), nonzero(&op.WordCount, "WordCount"), atMost(&op.WordCount, maxWords, "WordCount"))
	case *wire.C1G2Kill:
		return gen2.Step{Command: gen2.Kill, Password: op.KillPassword}, forbid(op, mayChange)
	case *wire.C1G2Lock:
		locks, fault := locksOf(op.C1G2LockPayload)
		return gen2.Step{Command: gen2.Lock, Password: op.AccessPassword, Locks: locks}, cmp.Or(forbid(op, mayChange), fault)
	}
	return gen2.Step{}, wire.Refuse(wire.MUnsupportedParameter, "rfidd has no such OpSpec")
}

// graceFor estimates the longest that steps take. A move, such as writing one word, has a tag's 20 ms
// (Gen2 6.3.2.11.3.3) and a few commands on a slow link.
func graceFor(steps []gen2.Step) time.Duration {
	const move, wordsInRead, most = 30 * time.Millisecond, 32, 2 * time.Second
	moves := 1 // to look at the tag
	for _, s := range steps {
		if s.Command == gen2.Read {
			moves += 1 + s.Count/wordsInRead
		} else {
			moves += 2 + s.Count + len(s.Data)/2
		}
	}
	return min(time.Duration(moves)*move, most)
}

func forbid[T wire.C1G2Write | wire.C1G2BlockWrite | wire.C1G2BlockErase | wire.C1G2Kill | wire.C1G2Lock](op *T, mayChange bool) *wire.Fault {
	if mayChange {
		return nil
	}
	return wire.Blame(op, wire.PUnsupportedParameter, "operations that change tags are off; set llrp.allow_changes in rfidd's configuration")
}

func checkData(words *[]uint16) *wire.Fault {
	if n := len(*words); n == 0 || n > maxWords {
		return wire.Blame(words, wire.AOutOfRange, "WriteData must have from 1 to %d words, got %d", maxWords, n)
	}
	return nil
}

func bytesOf(words []uint16) (b []byte) {
	for _, w := range words {
		b = binary.BigEndian.AppendUint16(b, w)
	}
	return b
}

// privileges is in the order of LLRP's numbers. What it calls Read_Write asks for the password.
var privileges = [...]protocols.LockState{protocols.Locked, protocols.PermaLocked, protocols.PermaUnlocked, protocols.Unlocked}

func locksOf(payloads []wire.C1G2LockPayload) (l gen2.Locks, _ *wire.Fault) {
	fields := [...]*protocols.LockState{&l.KillPassword, &l.AccessPassword, &l.EPC, &l.TID, &l.User}
	for i := range payloads {
		p := &payloads[i]
		if fault := cmp.Or(atMost(&p.Privilege, uint8(len(privileges)-1), "Privilege"), atMost(&p.DataField, uint8(len(fields)-1), "DataField")); fault != nil {
			return l, fault
		}
		if *fields[p.DataField] != "" {
			return l, wire.Blame(p, wire.PDuplicateParameter, "a C1G2Lock names the field %d twice", p.DataField)
		}
		*fields[p.DataField] = privileges[p.Privilege]
	}
	return l, nil
}

// outcome is how an OpSpec ended.
type outcome uint8

const (
	success outcome = iota
	overrun
	locked
	zeroPassword
	weakPower
	tagError
	noResponse
)

// Each kind of result numbers the outcomes that it has in this order. Any other is a tagError.
var (
	readOutcomes  = []outcome{success, tagError, noResponse}
	writeOutcomes = []outcome{success, overrun, locked, weakPower, tagError, noResponse}
	killOutcomes  = []outcome{success, zeroPassword, weakPower, tagError, noResponse}
	lockOutcomes  = []outcome{success, weakPower, tagError, noResponse}
)

func outcomeOf(r protocols.Result) outcome {
	switch {
	case r.Status == protocols.Done:
		return success
	case r.Status != protocols.Refused, r.TagError == gen2.WrongPassword, r.TagError == gen2.PasswordNeeded, r.TagError == gen2.Unsupported:
		return noResponse // which is all that a tag makes of those three
	}
	return cmp.Or(map[string]outcome{gen2.MemoryOverrun: overrun, gen2.MemoryLocked: locked, gen2.InsufficientPower: weakPower}[r.TagError], tagError)
}

func (o outcome) among(outcomes []outcome) uint8 {
	if !slices.Contains(outcomes, o) {
		o = tagError
	}
	return uint8(slices.Index(outcomes, o))
}

func resultOf(op wire.OpSpec, r protocols.Result) wire.OpSpecResult {
	o := outcomeOf(r)
	switch op := op.(type) {
	case *wire.C1G2Read:
		result := &wire.C1G2ReadOpSpecResult{Result: o.among(readOutcomes), OpSpecID: op.OpSpecID}
		if o == success && len(r.Data) > 2*maxWords { // all of a very large bank
			result.Result = uint8(len(readOutcomes)) // the reader's error comes last
		}
		for i := 0; result.Result == 0 && i+1 < len(r.Data); i += 2 {
			result.ReadData = append(result.ReadData, binary.BigEndian.Uint16(r.Data[i:]))
		}
		return result
	case *wire.C1G2Write:
		return &wire.C1G2WriteOpSpecResult{Result: o.among(writeOutcomes), OpSpecID: op.OpSpecID, NumWordsWritten: uint16(r.Done)}
	case *wire.C1G2BlockWrite:
		return &wire.C1G2BlockWriteOpSpecResult{Result: o.among(writeOutcomes), OpSpecID: op.OpSpecID, NumWordsWritten: uint16(r.Done)}
	case *wire.C1G2BlockErase:
		return &wire.C1G2BlockEraseOpSpecResult{Result: o.among(writeOutcomes), OpSpecID: op.OpSpecID}
	case *wire.C1G2Kill:
		if r.Status == protocols.Refused && op.KillPassword == 0 {
			o = zeroPassword
		}
		return &wire.C1G2KillOpSpecResult{Result: o.among(killOutcomes), OpSpecID: op.OpSpecID}
	case *wire.C1G2Lock:
		return &wire.C1G2LockOpSpecResult{Result: o.among(lockOutcomes), OpSpecID: op.OpSpecID}
	}
	return nil
}
