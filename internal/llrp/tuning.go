package llrp

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// tuning is an AntennaConfiguration with nothing left out.
type tuning struct {
	transmitter wire.RFTransmitter
	aware       bool // the client looks after the tags' flags
	filters     []wire.C1G2Filter
	rf          wire.C1G2RFControl
	singulation wire.C1G2SingulationControl
}

// tuningOf returns an antenna's defaults. The factory's are the radio's configuration.
func (d *device) tuningOf(a *antenna) tuning {
	if t, set := d.settings.antennas[a.id]; set {
		return t
	}
	t := tuning{
		transmitter: wire.RFTransmitter{HopTableID: a.id, TransmitPower: powerLevels},
		singulation: wire.C1G2SingulationControl{Session: uint8(a.Session), TagPopulation: 1 << a.Q},
	}
	if !d.hopping() {
		t.transmitter.HopTableID, t.transmitter.ChannelIndex = 0, d.channelIndex(a, a.ChannelsHz[0])
	}
	return t
}

// with lays a configuration over a tuning.
func (t tuning) with(c *wire.AntennaConfiguration) tuning {
	if c.RFTransmitter != nil {
		t.transmitter = *c.RFTransmitter
	}
	for _, command := range c.C1G2InventoryCommand {
		if len(command.C1G2Filter) > 0 || command.TagInventoryStateAware != t.aware { // filters of the other kind mean nothing
			t.filters = command.C1G2Filter
		}
		if t.aware = command.TagInventoryStateAware; command.C1G2RFControl != nil {
			t.rf = *command.C1G2RFControl
		}
		if command.C1G2SingulationControl != nil {
			t.singulation = *command.C1G2SingulationControl
		}
	}
	return t
}

func (t tuning) describe(id uint16) wire.AntennaConfiguration {
	return wire.AntennaConfiguration{
		AntennaID: id, RFReceiver: &wire.RFReceiver{ReceiverSensitivity: 1}, RFTransmitter: &t.transmitter,
		C1G2InventoryCommand: []wire.C1G2InventoryCommand{{
			TagInventoryStateAware: t.aware, C1G2Filter: t.filters, C1G2RFControl: &t.rf, C1G2SingulationControl: &t.singulation,
		}},
	}
}

// order returns the inventory that a tuning asks for.
func (t tuning) order() *reader.Order {
	const maxQ = 15
	o := &reader.Order{
		Session: int(t.singulation.Session), Q: min(bits.Len16(max(t.singulation.TagPopulation, 1)-1), maxQ),
		AttenuationDB: float64(powerLevels - t.transmitter.TransmitPower),
	}
	for _, p := range gen2.Profiles() {
		if p.Name == modeNames[t.rf.ModeIndex] {
			o.Link = &p.Link
		}
	}
	for i, f := range t.filters {
		o.Filters = append(o.Filters, selectOf(f, t.aware, i == 0))
		if o.Filters[i].Target == gen2.SL {
			o.Sel = gen2.SelSL
		}
	}
	if t.aware {
		o.Target = gen2.TargetA
	}
	if action := t.singulation.C1G2TagInventoryStateAwareSingulationAction; t.aware && action != nil {
		if o.Sel = gen2.SelSL; action.S {
			o.Sel = gen2.SelNotSL
		}
		if action.I {
			o.Target = gen2.TargetB
		}
	}
	return o
}

// unawareActions gives the row of Gen2 table 6.20 for each of a client's actions on SL. The first
// filter must leave no tag's flag as an earlier inventory left it: one that only selects starts from
// no tags, and one that only unselects from all.
var unawareActions = [...]struct{ first, later uint8 }{{0, 0}, {0, 1}, {0, 2}, {4, 5}, {4, 4}, {4, 6}}

const truncate = 2

func selectOf(f wire.C1G2Filter, aware, first bool) gen2.Filter {
	mask := f.C1G2TagInventoryMask
	s := gen2.Filter{Bank: gen2.Bank(mask.MB), Pointer: int(mask.Pointer), Mask: bitsOf(mask.TagMask), Target: gen2.SL, Truncate: f.T == truncate}
	if action := f.C1G2TagInventoryStateAwareFilterAction; aware && action != nil {
		s.Target, s.Action = [...]gen2.Flag{gen2.SL, gen2.S0, gen2.S1, gen2.S2, gen2.S3}[action.Target], action.Action
	} else if action := f.C1G2TagInventoryStateUnawareFilterAction; !aware && action != nil {
		if s.Action = unawareActions[action.Action].later; first {
			s.Action = unawareActions[action.Action].first
		}
	}
	return s
}

func bitsOf(a wire.BitArray) (b protocols.Bits) {
	for i := range a.Len {
		b.Append(uint64(a.Bit(i)), 1)
	}
	return b
}

// hopTable returns the antenna whose table a transmitter names, or nil if that holds other
// channels than a's. Many clients name table 1 for every antenna.
func (d *device) hopTable(a *antenna, t wire.RFTransmitter) *antenna {
	if t.HopTableID == 0 || !d.hopping() {
		return a
	}
	if int(t.HopTableID) <= len(d.antennas) {
		if other := d.antennas[t.HopTableID-1]; slices.Equal(slices.Sorted(slices.Values(a.ChannelsHz)), slices.Sorted(slices.Values(other.ChannelsHz))) {
			return other
		}
	}
	return nil
}

// checkAntennas checks configurations for those of the antennas that they name.
func (d *device) checkAntennas(all []wire.AntennaConfiguration, among []*antenna) *wire.Fault {
	for i := range all {
		c := &all[i]
		named, fault := d.named(&c.AntennaID)
		if len(c.C1G2InventoryCommand) > 1 {
			fault = wire.Blame(&c.C1G2InventoryCommand[1], wire.PDuplicateParameter, "an antenna has one C1G2InventoryCommand")
		}
		for _, a := range named {
			if fault == nil && slices.Contains(among, a) {
				fault = d.checkAntenna(c, a)
			}
		}
		if fault != nil {
			return fault
		}
	}
	return nil
}

func (d *device) checkAntenna(c *wire.AntennaConfiguration, a *antenna) (fault *wire.Fault) {
	if c.RFReceiver != nil {
		fault = atMost(&c.RFReceiver.ReceiverSensitivity, 1, "ReceiverSensitivity")
	}
	switch t := c.RFTransmitter; {
	case t == nil:
	case t.TransmitPower < 1 || t.TransmitPower > powerLevels:
		return wire.Blame(&t.TransmitPower, wire.AOutOfRange, "TransmitPower must be from 1 to %d, got %d", powerLevels, t.TransmitPower)
	case d.hopTable(a, *t) == nil:
		return wire.Blame(&t.HopTableID, wire.AOutOfRange, "antenna %d hops by table %d, not %d", a.id, a.id, t.HopTableID)
	case !d.hopping() && t.ChannelIndex != 0 && t.ChannelIndex != d.channelIndex(a, a.ChannelsHz[0]):
		return wire.Blame(&t.ChannelIndex, wire.AOutOfRange, "antenna %d stays on channel %d", a.id, d.channelIndex(a, a.ChannelsHz[0]))
	}
	if fault != nil || len(c.C1G2InventoryCommand) == 0 {
		return fault
	}
	command := &c.C1G2InventoryCommand[0]
	if fault := cmp.Or(checkRF(command.C1G2RFControl, a), checkFilters(command.C1G2Filter)); fault != nil {
		return fault
	}
	o, s := d.tuningOf(a).with(c).order(), gen2.DefaultSettings()
	s.Session, s.Target, s.Filters, s.Sel = o.Session, o.Target, o.Filters, o.Sel
	if err := s.Validate(); err != nil {
		return wire.Blame(command, wire.PParameterError, "%v", err)
	}
	return nil
}

func checkRF(rf *wire.C1G2RFControl, a *antenna) *wire.Fault {
	if rf == nil {
		return nil
	}
	m := a.mode(rf.ModeIndex)
	if m == nil {
		return wire.Blame(&rf.ModeIndex, wire.AOutOfRange, "antenna %d has no mode %d; 0 is its configured link", a.id, rf.ModeIndex)
	}
	// The table can only describe the first antenna's configured link.
	if tari := m.Profile.Link.Tari.Nanoseconds(); rf.Tari != 0 && int64(rf.Tari) != tari && (rf.ModeIndex != 0 || a.id == 1) {
		return wire.Blame(&rf.Tari, wire.AOutOfRange, "mode %d has a Tari of %d ns, got %d", rf.ModeIndex, tari, rf.Tari)
	}
	return nil
}

func checkFilters(filters []wire.C1G2Filter) (fault *wire.Fault) {
	if len(filters) > gen2.MaxFilters {
		return wire.Blame(&filters[gen2.MaxFilters], wire.POverflowParameter, "an inventory may have %d filters", gen2.MaxFilters)
	}
	for i := range filters {
		f := &filters[i]
		fault = cmp.Or(fault, atMost(&f.T, truncate, "T"))
		if action := f.C1G2TagInventoryStateAwareFilterAction; action != nil {
			fault = cmp.Or(fault, atMost(&action.Target, uint8(gen2.SL), "Target"), atMost(&action.Action, 7, "Action"))
		}
		if action := f.C1G2TagInventoryStateUnawareFilterAction; action != nil {
			fault = cmp.Or(fault, atMost(&action.Action, uint8(len(unawareActions)-1), "Action"))
		}
	}
	return fault
}
