package reader

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// This file is a transmission's side of operations. Each protocol takes its jobs in order, one at a
// time and in its own turn.

const (
	// An engine works at a job for this long at a time, if the visit lasts so long.
	workSeconds = 0.4
	// If it has got no further, the inventory then has this long, so that no other tag departs.
	pauseSeconds = 0.1
)

// admit takes the jobs that have come in, and refuses at once those that cannot be done.
func (t *transmission) admit() {
	for len(t.jobs) > 0 {
		j := <-t.jobs
		if j.err = t.check(j); j.err == nil {
			t.queue = append(t.queue, j)
		} else {
			close(j.done)
		}
	}
}

func (t *transmission) check(j *job) error {
	operator, able := t.turns[j.protocol].(protocols.Operator)
	if m := t.methods[j.protocol]; !able || m.hopeless || m.inventoryOnly {
		return t.cannot(ErrUnable, "its method for "+j.Protocol+" ("+m.name+") only takes inventories: "+m.why)
	}
	dwell := t.config.Protocols[j.protocol].Plan.Dwell
	if least := t.jobReserve(j.protocol) * 3 / 2; dwell > 0 && t.span(dwell.Seconds()) < least {
		return t.cannot(ErrUnable, fmt.Sprintf("its dwell of %v is too short for operations with %s, which need %.0fms",
			dwell, j.Protocol, math.Ceil(1e3*float64(least)/t.info.SampleRate)))
	}
	err := operator.Check(j.Operation)
	if wrong, ok := errors.AsType[*protocols.SettingError](err); ok && wrong.Key == "action" {
		wrong.Key = "operation" // as a request spells it
	}
	return err
}

// jobReserve is reserve for a spell of work at a job.
func (t *transmission) jobReserve(n int) int64 {
	if slow, ok := t.turns[n].(interface{ OperateOverrun() int64 }); ok {
		return t.reserve(n) + max(slow.OperateOverrun()-t.turns[n].Overrun(), 0)
	}
	return t.reserve(n)
}

// work gives the nth protocol's first job a spell, up to a time, and reports whether there was one.
func (t *transmission) work(n int, until int64) (bool, error) {
	t.admit()
	j := t.begin(n)
	if j == nil || t.now < t.pausedUntil {
		return false, nil
	}
	if j.engine != t.turns[n] && !t.assign(j) {
		t.finish(j)
		return false, nil
	}
	if until = min(until, t.now+t.span(workSeconds), t.visitEnd-t.jobReserve(n)); until <= t.now {
		return false, nil
	}

	settled := j.result.Status
	if j.Action != protocols.ReadMemory {
		j.result.Status = protocols.Unknown // should the radio fail meanwhile
	}
	t.private = len(j.Password) > 0 || j.Bank == gen2.ReservedBank.String()
	spell, err := j.engine.Operate(t.air, j.rest, until)
	if t.private = false; err != nil {
		return true, err
	}
	j.result.Status = settled
	if j.absorb(spell, engines[j.Protocol].unitBytes) {
		t.finish(j)
	} else if spell.Done > 0 {
		j.deadline = t.now + t.span(j.Timeout.Seconds())
	} else if t.pausedUntil = t.now + t.span(pauseSeconds); t.now >= j.deadline {
		t.finish(j)
	}
	return true, nil
}

// assign gives a job to its protocol's engine, at first or when the method has changed. One that
// has got somewhere cannot go on, since only the old engine knew what the tag's id had become.
func (t *transmission) assign(j *job) bool {
	if j.result.Status != protocols.NotFound {
		return false
	}
	j.engine, _ = t.turns[j.protocol].(protocols.Operator)
	j.err, j.rest.Continued = t.check(j), false
	return j.err == nil
}

// begin returns the nth protocol's first job that its client still wants, or nil.
func (t *transmission) begin(n int) *job {
	for {
		i := slices.IndexFunc(t.queue, func(j *job) bool { return j.protocol == n })
		if i < 0 {
			return nil
		}
		j := t.queue[i]
		if j.deadline > 0 {
			return j
		}
		if j.claimed.CompareAndSwap(false, true) {
			j.deadline, j.result.Status = t.now+t.span(j.Timeout.Seconds())+1, protocols.NotFound
			return j
		}
		t.queue = slices.Delete(t.queue, i, i+1)
	}
}

// absorb adds a spell's result to the job's, and reports whether that is final.
func (j *job) absorb(spell protocols.Result, unitBytes int) bool {
	r := &j.result
	r.Data, r.Done, r.TagError = append(r.Data, spell.Data...), r.Done+spell.Done, spell.TagError
	// A doubt stands until the tag has been found to obey, or the engine knows better.
	switch doubtful := r.Status == protocols.Unknown && spell.Done == 0 && !spell.Settled; {
	case doubtful && spell.Status != protocols.Done:
	case spell.Status != protocols.NotFound:
		r.Status = spell.Status
	case r.Done > 0:
		r.Status = protocols.Partial
	case spell.Settled:
		r.Status = protocols.NotFound
	}
	j.rest.Continued = true
	if slices.Contains([]protocols.Action{protocols.ReadMemory, protocols.WriteMemory, protocols.LockMemory, protocols.EraseMemory}, j.Action) {
		j.rest.Offset, j.rest.Count = j.rest.Offset+spell.Done, max(j.rest.Count-spell.Done, 0)
		j.rest.Data = j.rest.Data[min(spell.Done*unitBytes, len(j.rest.Data)):]
	}
	return spell.Final || spell.Status == protocols.Done || spell.Status == protocols.Refused
}

// finish tells a job's client, and all others, how it ended.
func (t *transmission) finish(j *job) {
	t.queue = slices.DeleteFunc(t.queue, func(other *job) bool { return other == j })
	if j.err == nil {
		j.event = event.Event{
			Type: event.Operation, OffsetS: t.offset(float64(t.now)), Radio: t.config.Name, Protocol: j.Protocol, ID: j.ID,
			Operation: &event.OperationBody{
				Action: j.Action, Bank: j.Bank, Offset: j.Offset, Lock: j.Lock,
				Status: j.result.Status, Done: j.result.Done, TagError: j.result.TagError,
			},
		}
		if j.Action == protocols.WriteID {
			j.event.Operation.NewID = j.Data
		}
		t.report(report{event: j.event})
	}
	close(j.done)
}

// abandon ends the jobs as they stand.
func (t *transmission) abandon() {
	for _, j := range slices.Clone(t.queue) {
		if j.deadline > 0 {
			t.finish(j)
		} else if j.claimed.CompareAndSwap(false, true) {
			j.err = t.cannot(ErrUnavailable, "it stopped before the operation began")
			close(j.done)
		}
	}
}
