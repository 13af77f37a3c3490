package reader

import (
	"fmt"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// task is an order's work on the tag that is singulated.
type task struct {
	work     Work // nil if there is none
	pc       uint16
	id       string
	finished bool
}

func (t *transmission) accessFunc(g *guest) gen2.AccessFunc {
	return func(pc uint16, epc []byte) ([]gen2.Step, func(*protocols.Read, []protocols.Result)) {
		if crowded(g.order.Notes) {
			return nil, nil
		}
		work := g.order.Access.Offer(pc, epc)
		if work == nil {
			return nil, nil
		}
		g.task = task{work: work, pc: pc, id: fmt.Sprintf("%X", epc)}
		t.private = true // any step, or one that it leads to, may carry a password
		return work.Steps(), func(_ *protocols.Read, results []protocols.Result) { t.finishTask(g, results) }
	}
}

// finishTask hands the results over, and publishes those of the steps that may have changed the tag.
func (t *transmission) finishTask(g *guest, results []protocols.Result) {
	t.private = false
	if g.task.finished = g.task.work.Finish(results); !g.task.finished {
		g.task = task{}
		return
	}
	for i, step := range g.task.work.Steps() {
		if r := results[i]; r.Status != protocols.NotFound {
			for _, body := range describeChange(step) {
				body.Status, body.Done, body.TagError = r.Status, r.Done, r.TagError
				t.report(report{event: event.Event{
					Type: event.Operation, OffsetS: t.offset(float64(t.now)), Protocol: gen2.Name, ID: g.task.id, Operation: &body,
				}})
			}
		}
	}
}

func describeChange(s gen2.Step) (bodies []event.OperationBody) {
	switch s.Command {
	case gen2.Write, gen2.BlockWrite:
		return []event.OperationBody{{Action: protocols.WriteMemory, Bank: s.Bank.String(), Offset: s.Pointer}}
	case gen2.BlockErase:
		return []event.OperationBody{{Action: protocols.EraseMemory, Bank: s.Bank.String(), Offset: s.Pointer}}
	case gen2.Kill:
		return []event.OperationBody{{Action: protocols.Kill}}
	}
	banks := [...]string{"kill-password", "access-password", gen2.EPCBank.String(), gen2.TIDBank.String(), gen2.UserBank.String()}
	for i, state := range [...]protocols.LockState{s.Locks.KillPassword, s.Locks.AccessPassword, s.Locks.EPC, s.Locks.TID, s.Locks.User} {
		if state != "" {
			bodies = append(bodies, event.OperationBody{Action: protocols.LockMemory, Bank: banks[i], Lock: state})
		}
	}
	return bodies
}

// tellSeen passes a read on, with the work that has just been done on its tag.
func (t *transmission) tellSeen(g *guest, r protocols.Read) {
	n := Note{Kind: Seen, Read: r, RxGainDB: t.info.RxGainDB, offsetS: t.offset(float64(r.Time))}
	if g.task.finished {
		n.Work, g.task = g.task.work, task{}
	}
	t.tell(g, n)
}

// abandonTask ends the work that a radio's failure has cut short. Nothing is known of its results.
func (t *transmission) abandonTask(g *guest) {
	if g.task.work != nil && !g.task.finished {
		results := make([]protocols.Result, len(g.task.work.Steps()))
		for i := range results {
			results[i].Status = protocols.Unknown
		}
		t.finishTask(g, results)
	}
	if !g.task.finished {
		return
	}
	t.tellSeen(g, protocols.Read{
		Time: t.now, ID: g.task.id, Signal: protocols.Signal{RSSIdBFS: -200}, Details: []protocols.Field{protocols.Text("pc", fmt.Sprintf("%04X", g.task.pc))},
	})
}
