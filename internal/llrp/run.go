package llrp

import (
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/reader"
)

// run is one execution of an ROSpec. Its AISpecs follow one another, and the antennas of each work
// at the same time. Its times are on the radios' sample clocks.
type run struct {
	spec   *roSpec
	report wire.ROReportSpec
	spent  time.Duration // by the AISpecs that are over

	// Of the present AISpec.
	index           int
	step            *wire.AISpec
	shifts          []*shift
	limit           time.Duration
	seen            map[string]bool // if its trigger needs to know
	lastNew         time.Duration
	empty, collided int
}

// shift is one antenna's work on an AISpec.
type shift struct {
	*antenna
	order      *reader.Order
	hopTable   *antenna // whose table the client has named
	worked     time.Duration
	down       time.Duration // by the wall clock, since the radio has none meanwhile
	attempts   int
	unworkable bool
}

const (
	endless = time.Duration(math.MaxInt64 / 2)
	// maxSeen bounds what an AISpec remembers. Tags beyond it count as new at each read.
	maxSeen = 1 << 17

	roSpecStarted, roSpecEnded, roSpecPreempted = 0, 1, 2
)

// schedule ends what is done, starts what should run, and hands back the radios that are not needed.
func (d *device) schedule() {
	if r := d.run; r != nil && r.stepDone() {
		if r.index+1 < len(r.spec.SpecParameter) && r.spent+min(r.elapsed(), r.limit) < r.duration() {
			d.endStep()
			d.beginStep(r.index + 1)
		} else {
			d.endRun(nil)
		}
	}
	var next *roSpec
	for _, s := range d.roSpecs {
		if !s.pending.IsZero() && (next == nil || s.Priority < next.Priority || s.Priority == next.Priority && s.pending.Before(next.pending)) {
			next = s
		}
	}
	if next != nil && (d.run == nil || next.Priority < d.run.spec.Priority) {
		d.endRun(next)
		d.beginRun(next)
	}
	for _, a := range d.antennas {
		if d.policy.Exclusive {
			d.hold(a)
		} else if a.lease != nil && (d.run == nil || !d.run.uses(a)) {
			a.release()
		}
	}
}

func (d *device) hold(a *antenna) {
	if a.lease == nil {
		a.lease = d.server.options.Reader.Lease(a.Radio)
	}
}

// uses tells whether any of the AISpecs has an antenna. It is kept silent during the others.
func (r *run) uses(a *antenna) bool {
	return slices.ContainsFunc(r.spec.SpecParameter, func(p wire.SpecParameter) bool {
		ids := p.(*wire.AISpec).AntennaIDs
		return slices.Contains(ids, 0) || slices.Contains(ids, a.id)
	})
}

func (d *device) beginRun(s *roSpec) {
	s.pending, d.run = time.Time{}, &run{spec: s, report: d.settings.report}
	if s.ROReportSpec != nil {
		d.run.report = *s.ROReportSpec
	}
	for _, a := range d.antennas {
		if d.run.uses(a) {
			d.hold(a)
		}
	}
	d.notify(roSpecEvents, wire.ReaderEventNotificationData{ROSpecEvent: &wire.ROSpecEvent{EventType: roSpecStarted, ROSpecID: s.ROSpecID}})
	d.beginStep(0)
}

// endRun ends the active ROSpec, if there is one, perhaps for another's sake.
func (d *device) endRun(preempting *roSpec) {
	r := d.run
	if r == nil {
		return
	}
	if d.endStep(); r.report.ROReportTrigger == reportAtROSpecEnd {
		d.flush(r.report.N == 0)
	}
	event := &wire.ROSpecEvent{EventType: roSpecEnded, ROSpecID: r.spec.ROSpecID}
	if preempting != nil {
		event.EventType, event.PreemptingROSpecID = roSpecPreempted, preempting.ROSpecID
	}
	d.notify(roSpecEvents, wire.ReaderEventNotificationData{ROSpecEvent: event})
	if d.run = nil; r.spec.ROBoundarySpec.ROSpecStartTrigger.ROSpecStartTriggerType == immediateStart {
		d.request(r.spec)
	}
}

func (r *run) duration() time.Duration {
	if stop := r.spec.ROBoundarySpec.ROSpecStopTrigger; stop.ROSpecStopTriggerType == durationStop {
		return milliseconds(stop.DurationTriggerValue)
	}
	return endless
}

// observation returns the present AISpec's trigger if that is of a kind, or else nil.
func (r *run) observation(kind uint8) *wire.TagObservationTrigger {
	if stop := r.step.AISpecStopTrigger; stop.AISpecStopTriggerType == observationStop && stop.TagObservationTrigger.TriggerType == kind {
		return stop.TagObservationTrigger
	}
	return nil
}

func (d *device) beginStep(index int) {
	r := d.run
	*r = run{spec: r.spec, report: r.report, spent: r.spent, index: index, step: r.spec.SpecParameter[index].(*wire.AISpec)}
	r.limit = r.duration() - r.spent
	switch stop := r.step.AISpecStopTrigger; stop.AISpecStopTriggerType {
	case durationStop:
		r.limit = min(r.limit, milliseconds(stop.DurationTrigger))
	case observationStop:
		if r.seen = map[string]bool{}; stop.TagObservationTrigger.Timeout > 0 {
			r.limit = min(r.limit, milliseconds(stop.TagObservationTrigger.Timeout))
		}
	}
	for _, a := range d.antennasOf(r.step) {
		t := d.tuningOf(a)
		for _, c := range r.step.InventoryParameterSpec[0].AntennaConfiguration {
			if c.AntennaID == 0 || c.AntennaID == a.id {
				t = t.with(&c)
			}
		}
		s := &shift{antenna: a, order: t.order(), hopTable: d.hopTable(a, t.transmitter)}
		s.order.For, s.order.Notes, s.order.Dropped = r.limit, d.server.notes, d.server.dropped.Inc
		s.order.Access = d.accessor(r.spec.ROSpecID, a.id)
		r.shifts = append(r.shifts, s)
		a.lease.Start(s.order)
	}
}

// endStep takes the antennas off the air, and then all that they have found.
func (d *device) endStep() {
	r := d.run
	for _, s := range r.shifts {
		s.lease.Stop()
	}
	for len(d.server.notes) > 0 {
		d.take(<-d.server.notes)
	}
	if r.spent += min(r.elapsed(), r.limit); r.report.ROReportTrigger == reportAtAISpecEnd {
		d.flush(r.report.N == 0)
	}
	kind, event := aiSpecEvents, &wire.AISpecEvent{ROSpecID: r.spec.ROSpecID, SpecIndex: uint16(r.index + 1)}
	if d.settings.events[detailedAISpecs] {
		kind, event.C1G2SingulationDetails = detailedAISpecs, &wire.C1G2SingulationDetails{
			NumCollisionSlots: uint16(min(r.collided, math.MaxUint16)), NumEmptySlots: uint16(min(r.empty, math.MaxUint16)),
		}
	}
	d.notify(kind, wire.ReaderEventNotificationData{AISpecEvent: event})
}

// elapsed is how long the AISpec has lasted at the antenna that is furthest behind.
func (r *run) elapsed() time.Duration {
	least := endless
	for _, s := range r.shifts {
		least = min(least, s.worked+s.down)
	}
	return least
}

func (d *device) countDowntime(passed time.Duration) {
	if d.run != nil {
		for _, s := range d.run.shifts {
			if !s.Up {
				s.down += passed
			}
		}
	}
}

func (r *run) stepDone() bool {
	if r.elapsed() >= r.limit {
		return true
	}
	if o := r.observation(afterTags); o != nil {
		return o.NumberOfTags > 0 && len(r.seen) >= int(o.NumberOfTags)
	}
	if o := r.observation(afterQuiet); o != nil {
		return o.T > 0 && r.elapsed()-r.lastNew >= milliseconds(o.T)
	}
	o := r.observation(afterAttempts)
	return o != nil && o.NumberOfAttempts > 0 &&
		slices.ContainsFunc(r.shifts, func(s *shift) bool { return s.attempts > 0 }) &&
		!slices.ContainsFunc(r.shifts, func(s *shift) bool { return s.Up && !s.unworkable && s.attempts < int(o.NumberOfAttempts) })
}

// take acts on a note from a radio. Since endStep leaves none behind, it is about the present AISpec.
func (d *device) take(n reader.Note) {
	r := d.run
	s := r.shifts[slices.IndexFunc(r.shifts, func(s *shift) bool { return s.order == n.Order })]
	late := r.stepDone()
	s.worked, s.attempts = n.Elapsed, n.Passes
	r.empty, r.collided = r.empty+n.Empty, r.collided+n.Collided
	switch n.Kind {
	case reader.Hopped:
		if d.hopping() {
			d.notify(hoppingEvents, wire.ReaderEventNotificationData{
				HoppingEvent: &wire.HoppingEvent{HopTableID: s.hopTable.id, NextChannelIndex: d.channelIndex(s.hopTable, n.FrequencyHz)},
			})
		}
	case reader.Hindered:
		s.unworkable = s.unworkable || n.Idle
		d.log.Warn("an ROSpec is hindered", zap.String("radio", s.Radio), zap.Error(n.Err))
		d.notify(exceptions, wire.ReaderEventNotificationData{ReaderExceptionEvent: &wire.ReaderExceptionEvent{
			Message: n.Err.Error(), ROSpecID: new(wire.ROSpecID(r.spec.ROSpecID)), SpecIndex: new(wire.SpecIndex(r.index + 1)), AntennaID: new(wire.AntennaID(s.id)),
		}})
	case reader.Seen:
		// A radio reads on until it is told of a trigger. What it did to a tag meanwhile must be told.
		if late && r.observation(afterTags) != nil && n.Work == nil {
			return
		}
		if r.seen != nil && !r.seen[n.Read.ID] {
			if r.lastNew = max(r.lastNew, s.worked+s.down); len(r.seen) < maxSeen {
				r.seen[n.Read.ID] = true
			}
		}
		d.observe(s, n)
	}
}
