package mode2

import (
	"slices"
	"time"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// InitMemory is the action that fills all of a tag's memory with the one byte in Data, by the Init
// command. It counts no bytes as done until all are.
const InitMemory protocols.Action = "init"

// lingerSeconds is how long after Operate an unfinished operation is kept, and its tag with it.
const lingerSeconds = 2

// Check returns a *protocols.SettingError if the operation cannot be done. The unit of memory is
// the byte.
func (in *Interrogator) Check(op protocols.Operation) error {
	id, err := parseID("id", op.ID)
	if err != nil {
		return err
	}
	key, size := "count", op.Count
	if op.Action != protocols.ReadMemory {
		key, size = "data", len(op.Data)
	}
	switch {
	case op.Action != protocols.ReadMemory && op.Action != protocols.WriteMemory && op.Action != InitMemory:
		return setting.Errorf("action", "mode 2 has read, write and init, got %q", op.Action)
	case !in.twoCarriers:
		return setting.Errorf("action", "a tag's memory needs two carriers, and so a sample_rate of at least %ge6", TwoCarrierSampleRate/1e6)
	case !in.communicates():
		return setting.Errorf("action", "a tag's memory needs a loop delay of at most %v, and this radio's is %v",
			MaxLoopDelay, time.Duration(in.ticks(in.delay)/tickRate*1e9).Round(10*time.Microsecond))
	case in.blackList[id]:
		return setting.Errorf("id", "%v is on the black_list", id)
	case op.Bank != "":
		return setting.Errorf("bank", "mode 2 tags have no banks, got %q", op.Bank)
	case len(op.Password) > 0:
		return setting.Errorf("password", "mode 2 tags have none")
	case op.Action == InitMemory && size != 1:
		return setting.Errorf("data", "init takes the one byte to fill the memory with, got %d", size)
	case op.Action == InitMemory && op.Offset != 0:
		return setting.Errorf("offset", "init fills all of the memory, so it must be 0, got %d", op.Offset)
	case op.Offset < 0 || op.Offset >= id.memoryBytes():
		return setting.Errorf("offset", "must be from 0 to %d for this tag, got %d", id.memoryBytes()-1, op.Offset)
	case size < 1 || size > id.memoryBytes()-op.Offset:
		return setting.Errorf(key, "must be from 1 to %d bytes at this offset, got %d", id.memoryBytes()-op.Offset, size)
	}
	return nil
}

// Operate waits for the tag's next notification, gives it a subframe and acts on its memory. Other
// tags are read meanwhile. If the time runs out the tag is kept waiting for two seconds, or looked
// out for, so a call for the rest carries on where this one stopped, across a change of channel too.
// The error is the air's, or that of Check.
func (in *Interrogator) Operate(air protocols.Air, op protocols.Operation, until int64) (protocols.Result, error) {
	in.powerUp(air)
	if err := in.Check(op); err != nil {
		return protocols.Result{Status: protocols.NotFound}, err
	}
	id, _ := parseID("id", op.ID)
	if in.forgetJob(); in.job == nil || !in.job.continuedBy(id, op) {
		in.job = newTransfer(id, op)
	}
	job := in.job
	var err error
	for job.active = true; err == nil && !job.finished() && air.Now() < until; {
		err = in.advance(air)
	}
	job.active, job.idleSince = false, in.ticks(in.received)
	if job.finished() {
		in.job = nil
	}
	return job.result(in.frame.seated(id)), err
}

func (in *Interrogator) forgetJob() {
	if in.job != nil && !in.job.active && in.ticks(in.received)-in.job.idleSince > lingerSeconds*tickRate {
		in.job = nil
	}
}

// result reports what has been done since the last one.
func (t *transfer) result(seated bool) protocols.Result {
	r := protocols.Result{TagError: t.refusal}
	if t.action != InitMemory || t.done == len(t.data) {
		if t.action == protocols.ReadMemory {
			r.Data = slices.Clone(t.data[t.told:t.done])
		}
		r.Done, t.told = t.done-t.told, t.done
	}
	switch {
	case t.refusal != "":
		r.Status = protocols.Refused
	case t.finished():
		r.Status = protocols.Done
	case r.Done > 0 || seated:
		r.Status = protocols.Partial
	case t.touched:
		r.Status = protocols.Unknown
	default:
		r.Status = protocols.NotFound
	}
	return r
}
