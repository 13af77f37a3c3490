package llrp

import (
	"cmp"
	"crypto/sha256"
	"time"

	"github.com/rfidd/rfidd/internal/llrp/wire"
)

// settings is what SET_READER_CONFIG sets.
type settings struct {
	antennas     map[uint16]tuning // those that a client has set
	events       [eventKinds]bool
	report       wire.ROReportSpec
	accessReport wire.AccessReportSpec
	keepalive    wire.KeepaliveSpec
	hold         bool
}

// eventKind is the number by which a client asks for an event.
type eventKind uint16

const (
	hoppingEvents   eventKind = 0
	roSpecEvents    eventKind = 2
	bufferWarnings  eventKind = 3
	exceptions      eventKind = 4
	aiSpecEvents    eventKind = 6
	detailedAISpecs eventKind = 7
	antennaEvents   eventKind = 8
	eventKinds                = 9
)

const periodicKeepalive = 1

// factorySettings reports each read as it comes.
func factorySettings() settings {
	return settings{
		antennas: map[uint16]tuning{},
		events:   [eventKinds]bool{exceptions: true, antennaEvents: true},
		report: wire.ROReportSpec{ROReportTrigger: reportAtROSpecEnd, N: 1, TagReportContentSelector: wire.TagReportContentSelector{
			EnableAntennaID: true, EnablePeakRSSI: true, EnableFirstSeenTimestamp: true,
		}},
		accessReport: wire.AccessReportSpec{AccessReportTrigger: reportEachAccess},
	}
}

// named returns the antennas that an id stands for, which is all of them if it is 0.
func (d *device) named(id *uint16) ([]*antenna, *wire.Fault) {
	switch {
	case *id == 0:
		return d.antennas, nil
	case int(*id) > len(d.antennas):
		return nil, wire.Blame(id, wire.AOutOfRange, "there is no antenna %d; they go up to %d", *id, len(d.antennas))
	}
	return d.antennas[*id-1 : *id], nil
}

// atMost objects to a field that is over a limit.
func atMost[T uint8 | uint16 | uint32](field *T, limit T, name string) *wire.Fault {
	if *field > limit {
		return wire.Blame(field, wire.AOutOfRange, "%s must be at most %d, got %d", name, limit, *field)
	}
	return nil
}

// nonzero objects to a field that is 0.
func nonzero[T uint16 | uint32](field *T, name string) *wire.Fault {
	if *field == 0 {
		return wire.Blame(field, wire.AOutOfRange, "%s must not be 0", name)
	}
	return nil
}

// unsupported objects to an optional parameter that is there.
func unsupported[T wire.GPITriggerValue | wire.RFSurveySpec | wire.AntennaProperties | wire.GPOWriteData | wire.GPIPortCurrentState](p *T, why string) *wire.Fault {
	if p != nil {
		return wire.Blame(p, wire.PUnsupportedParameter, "%s", why)
	}
	return nil
}

const noPorts = "rfidd has no GPI or GPO ports"

func (d *device) getConfig(m *wire.GetReaderConfig) (wire.Message, *wire.Fault) {
	const (
		identification = iota + 1
		properties
		configuration
		report
		events
		accessReport
		state
		keepalive
		inputs
		outputs
		holding
	)
	wants := func(part uint8) bool { return m.RequestedData == 0 || m.RequestedData == part }
	antennas, fault := d.named(&m.AntennaID)
	switch {
	case m.RequestedData > holding:
		return nil, atMost(&m.RequestedData, holding, "RequestedData")
	case fault != nil && (wants(properties) || wants(configuration)):
		return nil, fault
	case m.GPIPortNum != 0 && wants(inputs):
		return nil, wire.Blame(&m.GPIPortNum, wire.AOutOfRange, noPorts)
	case m.GPOPortNum != 0 && wants(outputs):
		return nil, wire.Blame(&m.GPOPortNum, wire.AOutOfRange, noPorts)
	}

	s, r := &d.settings, &wire.GetReaderConfigResponse{}
	for _, a := range antennas {
		if wants(properties) {
			r.AntennaProperties = append(r.AntennaProperties, wire.AntennaProperties{AntennaConnected: a.Up, AntennaID: a.id})
		}
		if wants(configuration) {
			r.AntennaConfiguration = append(r.AntennaConfiguration, d.tuningOf(a).describe(a.id))
		}
	}
	if wants(identification) {
		sum := sha256.Sum256([]byte(d.name))
		sum[0] = sum[0]&^1 | 2 // an EUI-64 that is locally administered
		r.Identification = &wire.Identification{ReaderID: sum[:8]}
	}
	if wants(events) {
		r.ReaderEventNotificationSpec = &wire.ReaderEventNotificationSpec{}
		for kind, on := range s.events {
			states := &r.ReaderEventNotificationSpec.EventNotificationState
			*states = append(*states, wire.EventNotificationState{EventType: uint16(kind), NotificationState: on})
		}
	}
	if wants(report) {
		r.ROReportSpec = &s.report
	}
	if wants(accessReport) {
		r.AccessReportSpec = &s.accessReport
	}
	if wants(state) {
		r.LLRPConfigurationStateValue = new(wire.LLRPConfigurationStateValue(d.state))
	}
	if wants(keepalive) {
		r.KeepaliveSpec = &s.keepalive
	}
	if wants(holding) {
		r.EventsAndReports = &wire.EventsAndReports{HoldEventsAndReportsUponReconnect: s.hold}
	}
	return r, nil
}

func (d *device) setConfig(m *wire.SetReaderConfig) *wire.Fault {
	if fault := d.checkConfig(m); fault != nil {
		return fault
	}
	if m.ResetToFactoryDefault {
		d.reset()
		d.held = nil
		d.emptyBuffer()
	}
	s := &d.settings
	for _, c := range m.AntennaConfiguration {
		named, _ := d.named(&c.AntennaID)
		for _, a := range named {
			t := d.tuningOf(a)
			if len(c.C1G2InventoryCommand) > 0 { // here no filter means none, and not the default ones
				t.filters = nil
			}
			s.antennas[a.id] = t.with(&c)
		}
	}
	if m.ReaderEventNotificationSpec != nil {
		for _, e := range m.ReaderEventNotificationSpec.EventNotificationState {
			if e.EventType < eventKinds {
				s.events[e.EventType] = e.NotificationState
			}
		}
	}
	if m.ROReportSpec != nil {
		s.report = *m.ROReportSpec
	}
	if m.AccessReportSpec != nil {
		s.accessReport = *m.AccessReportSpec
	}
	if m.KeepaliveSpec != nil {
		s.keepalive, d.keepalive = *m.KeepaliveSpec, time.Now().Add(milliseconds(m.KeepaliveSpec.PeriodicTriggerValue))
	}
	if m.EventsAndReports != nil {
		s.hold = m.EventsAndReports.HoldEventsAndReportsUponReconnect
	}
	if d.state++; d.holding && !s.hold {
		d.releaseHold()
	}
	return nil
}

func (d *device) checkConfig(m *wire.SetReaderConfig) *wire.Fault {
	switch {
	case len(m.AntennaProperties) > 0:
		return unsupported(&m.AntennaProperties[0], "an antenna's properties cannot be set")
	case len(m.GPOWriteData) > 0:
		return unsupported(&m.GPOWriteData[0], noPorts)
	case len(m.GPIPortCurrentState) > 0:
		return unsupported(&m.GPIPortCurrentState[0], noPorts)
	}
	faults := []*wire.Fault{d.checkAntennas(m.AntennaConfiguration, d.antennas), checkReport(m.ROReportSpec), checkAccessReport(m.AccessReportSpec)}
	if spec := m.ReaderEventNotificationSpec; spec != nil {
		for i := range spec.EventNotificationState {
			if e := &spec.EventNotificationState[i]; e.NotificationState { // a later version's event is off already
				faults = append(faults, atMost(&e.EventType, eventKinds-1, "EventType"))
			}
		}
	}
	if spec := m.KeepaliveSpec; spec != nil {
		if faults = append(faults, atMost(&spec.KeepaliveTriggerType, periodicKeepalive, "KeepaliveTriggerType")); spec.KeepaliveTriggerType == periodicKeepalive {
			faults = append(faults, nonzero(&spec.PeriodicTriggerValue, "a keepalive's period"))
		}
	}
	return cmp.Or(faults...)
}
