package llrp

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rfidd/rfidd/internal/llrp/wire"
)

// roSpec is an ROSpec and where it is in its life:
//
//	disabled ─enable─▶ inactive ─trigger or START_ROSPEC─▶ pending ─no other comes first─▶ active
//	                      ▲──────────────── done, stopped or pre-empted ─────────────────────┘
type roSpec struct {
	wire.ROSpec
	enabled bool
	pending time.Time // since when it has wanted to start; zero if it does not
	next    time.Time // of its periodic trigger; zero if there is none
}

const (
	maxROSpecs, maxAISpecs, priorities = 32, 32, 8

	gen2Protocol = 1

	immediateStart, periodicStart, gpiStart = 1, 2, 3
	durationStop, gpiStop, observationStop  = 1, 2, 3
	afterTags, afterQuiet, afterAttempts    = 0, 1, 2
)

func (d *device) addROSpec(spec *wire.ROSpec) *wire.Fault {
	switch {
	case d.findROSpec(spec.ROSpecID) != nil:
		return wire.Blame(&spec.ROSpecID, wire.AInvalid, "there is an ROSpec %d already", spec.ROSpecID)
	case spec.CurrentState != 0:
		return wire.Blame(&spec.CurrentState, wire.AInvalid, "an ROSpec must be added in the state Disabled")
	case len(d.roSpecs) == maxROSpecs:
		return wire.Blame(spec, wire.POverflowParameter, "there are %d ROSpecs already", maxROSpecs)
	}
	faults := []*wire.Fault{
		nonzero(&spec.ROSpecID, "ROSpecID"), atMost(&spec.Priority, priorities-1, "Priority"),
		checkBoundary(&spec.ROBoundarySpec), checkReport(spec.ROReportSpec),
	}
	for i, step := range spec.SpecParameter {
		switch step := step.(type) {
		case *wire.RFSurveySpec:
			return unsupported(step, "rfidd makes no RF surveys")
		case *wire.AISpec:
			if i == maxAISpecs {
				return wire.Blame(step, wire.POverflowParameter, "an ROSpec may have %d AISpecs", maxAISpecs)
			}
			faults = append(faults, d.checkAISpec(step))
		}
	}
	if fault := cmp.Or(faults...); fault != nil {
		return fault
	}
	d.roSpecs = append(d.roSpecs, &roSpec{ROSpec: *spec})
	d.state++
	return nil
}

func checkBoundary(b *wire.ROBoundarySpec) *wire.Fault {
	start, stop := &b.ROSpecStartTrigger, &b.ROSpecStopTrigger
	switch {
	case start.ROSpecStartTriggerType == gpiStart:
		return wire.Blame(&start.ROSpecStartTriggerType, wire.AInvalid, noPorts)
	case stop.ROSpecStopTriggerType == gpiStop:
		return wire.Blame(&stop.ROSpecStopTriggerType, wire.AInvalid, noPorts)
	case start.ROSpecStartTriggerType == periodicStart && start.PeriodicTriggerValue == nil:
		return wire.Blame(&start.ROSpecStartTriggerType, wire.AInvalid, "a periodic start needs a PeriodicTriggerValue")
	case stop.ROSpecStopTriggerType == durationStop && stop.DurationTriggerValue == 0:
		return nonzero(&stop.DurationTriggerValue, "an ROSpec's duration")
	}
	return cmp.Or(atMost(&start.ROSpecStartTriggerType, gpiStart, "ROSpecStartTriggerType"), atMost(&stop.ROSpecStopTriggerType, gpiStop, "ROSpecStopTriggerType"))
}

func (d *device) checkAISpec(spec *wire.AISpec) *wire.Fault {
	inventory := &spec.InventoryParameterSpec[0]
	switch {
	case len(spec.AntennaIDs) == 0 || int(slices.Max(spec.AntennaIDs)) > len(d.antennas):
		return wire.Blame(&spec.AntennaIDs, wire.AOutOfRange, "AntennaIDs must list antennas up to %d, or 0 for all", len(d.antennas))
	case len(spec.InventoryParameterSpec) > 1:
		return wire.Blame(&spec.InventoryParameterSpec[1], wire.POverflowParameter, "an AISpec may have one InventoryParameterSpec")
	}
	return cmp.Or(checkProtocol(&inventory.ProtocolID), checkAIStop(&spec.AISpecStopTrigger), d.checkAntennas(inventory.AntennaConfiguration, d.antennasOf(spec)))
}

func checkProtocol(id *uint8) *wire.Fault {
	if *id != gen2Protocol {
		return wire.Blame(id, wire.AOutOfRange, "ProtocolID must be %d, for Gen2, got %d", gen2Protocol, *id)
	}
	return nil
}

func checkAIStop(stop *wire.AISpecStopTrigger) *wire.Fault {
	o := stop.TagObservationTrigger
	switch kind := &stop.AISpecStopTriggerType; {
	case *kind == durationStop:
		return nonzero(&stop.DurationTrigger, "an AISpec's duration")
	case *kind == gpiStop:
		return wire.Blame(kind, wire.AInvalid, noPorts)
	case *kind != observationStop:
		return atMost(kind, observationStop, "AISpecStopTriggerType")
	case o == nil:
		return wire.Blame(kind, wire.AInvalid, "this stop needs a TagObservationTrigger")
	case o.TriggerType > afterAttempts || o.Timeout > 0:
		return atMost(&o.TriggerType, afterAttempts, "TriggerType")
	}
	return nonzero([]*uint16{afterTags: &o.NumberOfTags, afterQuiet: &o.T, afterAttempts: &o.NumberOfAttempts}[o.TriggerType], "without a timeout, the trigger's count")
}

func (d *device) antennasOf(spec *wire.AISpec) []*antenna {
	return slices.DeleteFunc(slices.Clone(d.antennas), func(a *antenna) bool {
		return !slices.Contains(spec.AntennaIDs, 0) && !slices.Contains(spec.AntennaIDs, a.id)
	})
}

func (d *device) findROSpec(id uint32) *roSpec {
	if i := slices.IndexFunc(d.roSpecs, func(s *roSpec) bool { return s.ROSpecID == id }); i >= 0 {
		return d.roSpecs[i]
	}
	return nil
}

func noROSpec(id *uint32) *wire.Fault {
	return wire.Blame(id, wire.AInvalid, "there is no ROSpec %d", *id)
}

// eachROSpec acts on one, or on all if the id is 0.
func (d *device) eachROSpec(id *uint32, act func(*roSpec)) *wire.Fault {
	if *id != 0 && d.findROSpec(*id) == nil {
		return noROSpec(id)
	}
	for _, s := range slices.Clone(d.roSpecs) {
		if *id == 0 || *id == s.ROSpecID {
			act(s)
		}
	}
	return nil
}

func (d *device) enable(s *roSpec) {
	if s.enabled {
		return
	}
	s.enabled = true
	switch start, now := s.ROBoundarySpec.ROSpecStartTrigger, time.Now(); start.ROSpecStartTriggerType {
	case immediateStart:
		s.pending = now
	case periodicStart:
		p := start.PeriodicTriggerValue
		if s.next = now.Add(milliseconds(p.Offset)); p.UTCTimestamp != nil {
			s.next = time.UnixMicro(int64(min(*p.UTCTimestamp, math.MaxInt64))).Add(milliseconds(p.Offset))
			if p.Period > 0 {
				s.skipTo(now)
			}
		}
	}
}

// skipTo moves a periodic trigger to its first time after now.
func (s *roSpec) skipTo(now time.Time) {
	period := milliseconds(s.ROBoundarySpec.ROSpecStartTrigger.PeriodicTriggerValue.Period)
	if period == 0 {
		s.next = time.Time{}
	} else if !s.next.After(now) {
		s.next = s.next.Add((now.Sub(s.next)/period + 1) * period)
	}
}

// trigger makes pending the periodic ROSpecs whose time has come. One that still runs misses it.
func (d *device) trigger(now time.Time) {
	for _, s := range d.roSpecs {
		if !s.next.IsZero() && !s.next.After(now) {
			s.skipTo(now)
			d.request(s)
		}
	}
}

func (d *device) active(s *roSpec) bool { return d.run != nil && d.run.spec == s }

func (d *device) request(s *roSpec) {
	if s.pending.IsZero() && !d.active(s) {
		s.pending = time.Now()
	}
}

// halt makes an ROSpec inactive. Even an immediate one then waits to be started.
func (d *device) halt(s *roSpec) {
	if d.active(s) {
		d.endRun(nil)
	}
	s.pending = time.Time{}
}

func (d *device) disable(s *roSpec) {
	d.halt(s)
	s.enabled, s.next = false, time.Time{}
}

func (d *device) delete(s *roSpec) {
	d.halt(s)
	d.roSpecs = slices.DeleteFunc(d.roSpecs, func(other *roSpec) bool { return other == s })
	d.state++
}

func (d *device) startROSpec(id *uint32) *wire.Fault {
	switch s := d.findROSpec(*id); {
	case s == nil:
		return noROSpec(id)
	case !s.enabled:
		return wire.Blame(id, wire.AInvalid, "ROSpec %d is disabled; enable it first", *id)
	default:
		d.request(s)
		return nil
	}
}

func (d *device) stopROSpec(id *uint32) *wire.Fault {
	s := d.findROSpec(*id)
	if s == nil {
		return noROSpec(id)
	}
	d.halt(s)
	return nil
}

func (d *device) listROSpecs() wire.Message {
	const inactive, active = 1, 2
	r := &wire.GetROSpecsResponse{}
	for _, s := range d.roSpecs {
		spec := s.ROSpec
		if d.active(s) {
			spec.CurrentState = active
		} else if s.enabled {
			spec.CurrentState = inactive
		}
		r.ROSpec = append(r.ROSpec, spec)
	}
	return r
}
