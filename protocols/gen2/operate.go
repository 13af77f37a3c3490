package gen2

import (
	"cmp"
	"encoding/binary"
	hexadecimal "encoding/hex"
	"slices"
	"strings"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// Check returns a *protocols.SettingError if op cannot be done. Its Offset and Count are in words,
// or for a lock in blocks of user memory. A lock's Bank may be kill-password or access-password.
func (in *Interrogator) Check(op protocols.Operation) error {
	if in.settings.EarlyACK {
		return setting.Errorf("operation", "needs the inventory method ack")
	}
	return CheckOperation(op)
}

// CheckOperation is Check for any Interrogator that does not use EarlyACK.
func CheckOperation(op protocols.Operation) error {
	if id := parseID(op.ID); id == nil || len(id)%2 != 0 || len(id) > maxEPCBytes {
		return setting.Errorf("id", "must be an EPC of a multiple of 4 hexadecimal digits, up to %d, got %.140q", 2*maxEPCBytes, op.ID)
	}
	s, err := stepFor(op)
	if err != nil {
		return err
	}
	return s.Validate()
}

const maxEPCBytes = 62 // the PC's length field, 6.3.2.1.2.2

// parseID returns nil for one that is not hexadecimal.
func parseID(id string) []byte {
	epc, err := hexadecimal.AppendDecode([]byte{}, []byte(id))
	if err != nil {
		return nil
	}
	return epc
}

// stepFor returns the step that does the work of an operation.
func stepFor(op protocols.Operation) (Step, error) {
	bank := slices.Index(bankParam.names, op.Bank)
	s := Step{Bank: Bank(max(bank, 0)), Pointer: op.Offset, Count: op.Count, Data: op.Data, Recommission: op.Recommission}
	if len(op.Password) == 4 {
		s.Password = binary.BigEndian.Uint32(op.Password)
	}
	writing := map[bool]Command{false: Write, true: BlockWrite}[op.Block]
	commands := map[protocols.Action]Command{
		protocols.ReadMemory: Read, protocols.WriteMemory: writing, protocols.WriteID: writing,
		protocols.EraseMemory: BlockErase, protocols.LockMemory: Lock, protocols.Kill: Kill,
	}
	var known bool
	s.Command, known = commands[op.Action]
	wholeTag := op.Action == protocols.WriteID || op.Action == protocols.Kill
	switch {
	case !known:
		return s, setting.Errorf("operation", "must be read, write, write_id, erase, lock or kill, got %q", op.Action)
	case len(op.Password) != 0 && len(op.Password) != 4:
		return s, setting.Errorf("password", "must have 8 hexadecimal digits")
	case op.Block && s.Command != BlockWrite:
		return s, setting.Errorf("block", "is only for writing")
	case wholeTag && (op.Bank != "" || op.Offset != 0):
		return s, setting.Errorf("bank", "and offset are not for %s", op.Action)
	case s.Command == Kill && s.Password == 0:
		return s, setting.Errorf("password", "must be the kill password, and no tag can be killed while that is 0")
	case op.Action == protocols.WriteID && len(op.Data) > maxEPCBytes:
		return s, setting.Errorf("data", "must be an EPC of up to %d hexadecimal digits, got %d", 2*maxEPCBytes, 2*len(op.Data))
	case op.Action == protocols.WriteID:
		s.Bank, s.Pointer = EPCBank, pcWord+1
	case s.Command == Lock:
		return lockFor(op, s)
	case bank < 0 && !wholeTag:
		return s, setting.Errorf("bank", "must be one of %s, got %.40q", strings.Join(bankParam.names, ", "), op.Bank)
	}
	return s, nil
}

func lockFor(op protocols.Operation, s Step) (Step, error) {
	field := map[string]*protocols.LockState{
		"kill-password": &s.Locks.KillPassword, "access-password": &s.Locks.AccessPassword,
		"epc": &s.Locks.EPC, "tid": &s.Locks.TID, "user": &s.Locks.User,
	}[op.Bank]
	switch {
	case field == nil:
		return s, setting.Errorf("bank", "must be one of epc, tid, user, kill-password, access-password for a lock, got %.40q", op.Bank)
	case op.Count == 0 && op.Offset != 0:
		return s, setting.Errorf("offset", "needs a count of blocks; without one the whole bank is locked")
	case op.Count == 0:
		*field = cmp.Or(op.Lock, protocols.Locked)
		return s, nil
	case s.Bank != UserBank || op.Lock != "" && op.Lock != protocols.PermaLocked:
		return s, setting.Errorf("count", "is for locking blocks of user memory, which is for good")
	case op.Offset < 0 || op.Count < 0 || op.Offset%16+op.Count > 16*maxPayloadWords:
		return s, setting.Errorf("count", "must keep within %d blocks from a multiple of 16", 16*maxPayloadWords)
	}
	first := op.Offset % 16
	s.Command, s.Pointer, s.Data = BlockPermalock, op.Offset/16, make([]byte, (first+op.Count+15)/16*2)
	for i := first; i < first+op.Count; i++ {
		s.Data[i/8] |= 0x80 >> (i % 8)
	}
	return s, nil
}

// OperateOverrun is Overrun for when PowerDown follows Operate. No move of an errand is longer than
// a slot with the longest Read, some more commands and the wait for a delayed reply.
func (in *Interrogator) OperateOverrun() int64 {
	const commands, commandBits = 4, 16*maxPayloadWords + 24
	return in.slotOverrun(openEndedBits) + in.overrun(commands, commandBits, errorBits) + int64(maxDelaySeconds*in.rate)
}

// Operate acts on one tag, which it finds with S0 and leaves the other flags alone. If op is
// Continued it goes on where the last call stopped, though the tag's EPC may have changed.
func (in *Interrogator) Operate(air protocols.Air, op protocols.Operation, until int64) (protocols.Result, error) {
	if !op.Continued || in.pursuit == nil {
		if err := in.Check(op); err != nil {
			return protocols.Result{}, err
		}
		in.pursuit = &pursuit{op: op, epc: parseID(op.ID)}
	}
	p, d := in.pursuit, &in.dialogue
	d.air, d.err = air, in.finishCall(air, until)
	in.leaveRound()
	for p.release(); d.err == nil && !p.over() && max(air.Now(), air.Earliest()-in.delay) < until; {
		if !p.held && (in.stale || !in.powered) {
			d.err = in.powerUp(air)
			p.release()
			continue
		}
		p.move(in, air)
	}
	if d.err == nil { // what is queued is part of this call's time
		_, d.err = air.Receive(air.Now(), max(air.Now(), air.Earliest()-in.delay))
	}
	return p.news(), d.err
}
