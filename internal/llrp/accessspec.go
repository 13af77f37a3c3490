package llrp

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// accessSpec is an AccessSpec. The radios read it, and so only its atomic fields and those of the
// device ever change.
type accessSpec struct {
	wire.AccessSpec
	patterns []pattern
	steps    []gen2.Step // one for each OpSpec
	changes  bool        // tags
	grace    time.Duration
	limit    int32 // of its executions; 0 for none
	begun    atomic.Int32

	// Of the device.
	enabled   bool
	concluded int32
}

// accessSpecs is all of them, in the order of their coming.
type accessSpecs struct {
	all     []*accessSpec
	enabled atomic.Pointer[[]*accessSpec] // for the radios; is replaced, never changed
	paused  atomic.Bool                   // there is no room for results
}

const (
	maxAccessSpecs, maxOpSpecs, maxPatterns = 256, 16, 2
	// maxWords bounds an OpSpec, so that all the results for a tag fit in one parameter.
	maxWords = 1024

	operationCountStop = 1
)

func (s *accessSpecs) publish() {
	enabled := slices.DeleteFunc(slices.Clone(s.all), func(spec *accessSpec) bool { return !spec.enabled })
	s.enabled.Store(&enabled)
}

// remove reports whether any was picked.
func (s *accessSpecs) remove(pick func(*accessSpec) bool) bool {
	before := len(s.all)
	s.all = slices.DeleteFunc(s.all, pick)
	s.publish()
	return len(s.all) < before
}

func (s *accessSpecs) has(id uint32) bool {
	return slices.ContainsFunc(s.all, func(spec *accessSpec) bool { return spec.AccessSpecID == id })
}

func (d *device) addAccessSpec(spec *wire.AccessSpec) *wire.Fault {
	antennas, fault := d.named(&spec.AntennaID)
	stop, command := &spec.AccessSpecStopTrigger, &spec.AccessCommand
	switch {
	case fault != nil:
		return fault
	case !slices.ContainsFunc(antennas, (*antenna).accesses):
		return wire.Blame(&spec.AntennaID, wire.AInvalid, "this antenna's radio is too slow for the method ack, and only takes inventories")
	case d.accessSpecs.has(spec.AccessSpecID):
		return wire.Blame(&spec.AccessSpecID, wire.AInvalid, "there is an AccessSpec %d already", spec.AccessSpecID)
	case spec.CurrentState:
		return wire.Blame(&spec.CurrentState, wire.AInvalid, "an AccessSpec must be added in the state Disabled")
	case len(d.accessSpecs.all) == maxAccessSpecs:
		return wire.Blame(spec, wire.POverflowParameter, "there are %d AccessSpecs already", maxAccessSpecs)
	case len(command.OpSpec) > maxOpSpecs:
		return wire.Blame(command, wire.POverflowParameter, "an AccessSpec may have %d OpSpecs", maxOpSpecs)
	}
	fault = cmp.Or(
		nonzero(&spec.AccessSpecID, "AccessSpecID"), checkProtocol(&spec.ProtocolID), checkAccessReport(spec.AccessReportSpec),
		atMost(&stop.AccessSpecStopTrigger, operationCountStop, "AccessSpecStopTrigger"), checkPatterns(command.C1G2TagSpec.C1G2TargetTag))
	if fault != nil {
		return fault
	}
	s := &accessSpec{AccessSpec: *spec}
	for _, p := range command.C1G2TagSpec.C1G2TargetTag {
		s.patterns = append(s.patterns, newPattern(p))
	}
	for _, op := range command.OpSpec {
		step, fault := stepOf(op, d.policy.AllowChanges)
		if fault != nil {
			return fault
		}
		s.steps, s.changes = append(s.steps, step), s.changes || step.Command != gen2.Read
	}
	if s.grace = graceFor(s.steps); stop.AccessSpecStopTrigger == operationCountStop {
		s.limit = int32(stop.OperationCountValue)
	}
	d.accessSpecs.all = append(d.accessSpecs.all, s)
	d.state++
	return nil
}

func checkPatterns(patterns []wire.C1G2TargetTag) *wire.Fault {
	if len(patterns) > maxPatterns {
		return wire.Blame(&patterns[maxPatterns], wire.POverflowParameter, "a C1G2TagSpec may have %d patterns", maxPatterns)
	}
	for i := range patterns {
		if p := &patterns[i]; p.TagData.Len < p.TagMask.Len {
			return wire.Blame(&p.TagData, wire.AInvalid, "TagData has %d bits, fewer than the %d of TagMask", p.TagData.Len, p.TagMask.Len)
		}
	}
	return nil
}

func (d *device) checkAccessSpecID(id *uint32) *wire.Fault {
	if *id != 0 && !d.accessSpecs.has(*id) {
		return wire.Blame(id, wire.AInvalid, "there is no AccessSpec %d", *id)
	}
	return nil
}

// switchAccessSpecs enables or disables one, or all if the id is 0.
func (d *device) switchAccessSpecs(id *uint32, on bool) *wire.Fault {
	for _, s := range d.accessSpecs.all {
		if *id == 0 || *id == s.AccessSpecID {
			s.enabled = on
		}
	}
	d.accessSpecs.publish()
	return d.checkAccessSpecID(id)
}

func (d *device) deleteAccessSpecs(id *uint32) *wire.Fault {
	fault := d.checkAccessSpecID(id)
	d.deleteAccess(func(s *accessSpec) bool { return *id == 0 || *id == s.AccessSpecID })
	return fault
}

func (d *device) deleteAccess(pick func(*accessSpec) bool) bool {
	deleted := d.accessSpecs.remove(pick)
	if deleted {
		d.state++
	}
	return deleted
}

// withdrawChanges deletes the AccessSpecs that a reload has forbidden.
func (d *device) withdrawChanges() {
	if d.deleteAccess(func(s *accessSpec) bool { return s.changes }) {
		d.notify(exceptions, wire.ReaderEventNotificationData{ReaderExceptionEvent: &wire.ReaderExceptionEvent{
			Message: "llrp.allow_changes is now off, so the AccessSpecs that change tags have been deleted",
		}})
	}
}

// conclude counts an execution, and returns when it is to be reported.
func (d *device) conclude(s *accessSpec) wire.AccessReportSpec {
	if s.concluded++; s.limit > 0 && s.concluded == s.limit {
		d.deleteAccess(func(other *accessSpec) bool { return other == s })
	}
	return *cmp.Or(s.AccessReportSpec, &d.settings.accessReport)
}

func (d *device) listAccessSpecs() wire.Message {
	r := &wire.GetAccessSpecsResponse{}
	for _, s := range d.accessSpecs.all {
		spec := s.AccessSpec
		spec.CurrentState = s.enabled
		r.AccessSpec = append(r.AccessSpec, spec)
	}
	return r
}
