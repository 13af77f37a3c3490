package llrp

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"slices"

	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
)

// reports is the buffer of what has not been reported yet. Reads accumulate in one entry if they
// agree in their EPC, their results, and every id that is to be reported.
type reports struct {
	entries []wire.TagReportData
	places  map[string]int // by the encoding of what must agree
	bytes   int
	due     bool // and held back by congestion

	warned, overflowed bool
}

const (
	// bufferBytes holds about 50,000 plain entries, each counted at its encoding and entryBytes.
	bufferBytes, entryBytes = 8 << 20, 128
	warningPercent          = 80
	entriesPerMessage       = 500

	reportAtAISpecEnd, reportAtROSpecEnd = 1, 2
	reportEachAccess                     = 1
)

func checkReport(spec *wire.ROReportSpec) *wire.Fault {
	if spec == nil {
		return nil
	}
	return atMost(&spec.ROReportTrigger, reportAtROSpecEnd, "ROReportTrigger")
}

func checkAccessReport(spec *wire.AccessReportSpec) *wire.Fault {
	if spec == nil {
		return nil
	}
	return atMost(&spec.AccessReportTrigger, reportEachAccess, "AccessReportTrigger")
}

// when returns a pointer to a value if it is wanted.
func when[T any](wanted bool, value T) *T {
	if wanted {
		return &value
	}
	return nil
}

// observe takes a read into the reports.
func (d *device) observe(s *shift, n reader.Note) {
	r := d.run
	wants := &r.report.TagReportContentSelector
	epc, _ := hex.DecodeString(n.Read.ID)
	e := wire.TagReportData{
		EPCParameter: &wire.EPCData{EPC: wire.BitArray{Len: 8 * len(epc), Bytes: epc}},
		ROSpecID:     when(wants.EnableROSpecID, wire.ROSpecID(r.spec.ROSpecID)), SpecIndex: when(wants.EnableSpecIndex, wire.SpecIndex(r.index+1)),
		InventoryParameterSpecID: when(wants.EnableInventoryParameterSpecID, wire.InventoryParameterSpecID(r.step.InventoryParameterSpec[0].InventoryParameterSpecID)),
		AntennaID:                when(wants.EnableAntennaID, wire.AntennaID(s.id)), AccessSpecID: when(wants.EnableAccessSpecID, wire.AccessSpecID(0)),
	}
	if len(epc) == len(wire.EPC96{}) {
		e.EPCParameter = new(wire.EPC96(epc))
	}
	if selectors := wants.C1G2EPCMemorySelector; len(selectors) > 0 {
		e.TagData = tagData(selectors[0], n.Read, epc)
	}
	var prompt bool
	if w, ok := n.Work.(*work); ok {
		e.OpSpecResult, e.AccessSpecID = w.results, when(wants.EnableAccessSpecID, wire.AccessSpecID(w.spec.AccessSpecID))
		prompt = d.conclude(w.spec).AccessReportTrigger == reportEachAccess
	}
	key := string(d.encodeAs(0, &wire.ROAccessReport{TagReportData: []wire.TagReportData{e}}).Body)

	at := d.server.options.Reader.TimeOf(&n).UnixMicro()
	dbm := math.Round(n.Read.RSSIdBFS - n.RxGainDB + d.policy.RSSIOffsetDB)
	e.PeakRSSI = when(wants.EnablePeakRSSI, wire.PeakRSSI(max(math.MinInt8, min(dbm, math.MaxInt8))))
	e.ChannelIndex = when(wants.EnableChannelIndex, wire.ChannelIndex(d.channelIndex(s.hopTable, n.FrequencyHz)))
	e.FirstSeenTimestampUTC = when(wants.EnableFirstSeenTimestamp, wire.FirstSeenTimestampUTC(at))
	e.LastSeenTimestampUTC = when(wants.EnableLastSeenTimestamp, wire.LastSeenTimestampUTC(at))
	e.TagSeenCount = when(wants.EnableTagSeenCount, wire.TagSeenCount(1))

	if prompt && !d.congested() {
		d.deliver(&wire.ROAccessReport{TagReportData: []wire.TagReportData{e}})
		return
	}
	d.accumulate(key, e)
	if prompt || r.report.ROReportTrigger != 0 && r.report.N > 0 && len(d.reports.entries) >= int(r.report.N) {
		d.flush(false)
	}
}

// tagData returns the PC and the CRC as the tag sent them, where they are wanted.
func tagData(wants wire.C1G2EPCMemorySelector, read protocols.Read, epc []byte) (data []wire.TagData) {
	var reply []byte
	for _, f := range read.Details {
		if f.Name == "pc" || f.Name == "xpc_w1" || f.Name == "xpc_w2" {
			reply, _ = hex.AppendDecode(reply, []byte(f.Value))
		}
	}
	if len(reply) < 2 {
		return nil
	}
	if wants.EnablePCBits {
		data = append(data, new(wire.C1G2PC(binary.BigEndian.Uint16(reply))))
	}
	if wants.EnableCRC {
		data = append(data, new(wire.C1G2CRC(crc16(append(reply, epc...)))))
	}
	return data
}

func crc16(b []byte) uint16 {
	return uint16(protocols.CRC16().Sum(bitsOf(wire.BitArray{Len: 8 * len(b), Bytes: b}), 8*len(b)))
}

func (d *device) accumulate(key string, e wire.TagReportData) {
	b := &d.reports
	if i, known := b.places[key]; known && merge(&b.entries[i], &e) {
		return
	}
	full := b.bytes >= bufferBytes
	if d.accessSpecs.paused.Store(full); full && !b.overflowed {
		b.overflowed = true
		d.log.Warn("the LLRP client does not fetch its reports, so new tags are left out of them")
		d.deliver(notification(wire.ReaderEventNotificationData{ReportBufferOverflowErrorEvent: &wire.ReportBufferOverflowErrorEvent{}}))
	}
	if full && len(e.OpSpecResult) == 0 { // few results follow, since access is paused
		d.server.dropped.Inc()
		return
	}
	if b.places == nil {
		b.places = map[string]int{}
	}
	b.places[key], b.entries, b.bytes = len(b.entries), append(b.entries, e), b.bytes+len(key)+entryBytes
	if percent := 100 * b.bytes / bufferBytes; percent >= warningPercent && !b.warned {
		b.warned = true
		d.notify(bufferWarnings, wire.ReaderEventNotificationData{
			ReportBufferLevelWarningEvent: &wire.ReportBufferLevelWarningEvent{ReportBufferPercentageFull: uint8(percent)},
		})
	}
}

// merge adds a read to an entry, unless they have different contents or its count is at the limit.
func merge(entry, e *wire.TagReportData) bool {
	contents := func(e *wire.TagReportData) [5]bool {
		return [...]bool{e.PeakRSSI != nil, e.ChannelIndex != nil, e.FirstSeenTimestampUTC != nil, e.LastSeenTimestampUTC != nil, e.TagSeenCount != nil}
	}
	if contents(entry) != contents(e) || e.TagSeenCount != nil && *entry.TagSeenCount == math.MaxUint16 {
		return false
	}
	if e.PeakRSSI != nil {
		*entry.PeakRSSI = max(*entry.PeakRSSI, *e.PeakRSSI)
	}
	if e.FirstSeenTimestampUTC != nil {
		*entry.FirstSeenTimestampUTC = min(*entry.FirstSeenTimestampUTC, *e.FirstSeenTimestampUTC)
	}
	if e.LastSeenTimestampUTC != nil {
		*entry.LastSeenTimestampUTC = max(*entry.LastSeenTimestampUTC, *e.LastSeenTimestampUTC)
	}
	if e.TagSeenCount != nil {
		*entry.TagSeenCount++
	}
	return true
}

func (d *device) emptyBuffer() []wire.TagReportData {
	entries := d.reports.entries
	d.reports = reports{}
	d.accessSpecs.paused.Store(false)
	return entries
}

// flush reports all that is in the buffer, as soon as the client has room for it. With no client,
// and no wish to have reports held, they are thrown away.
func (d *device) flush(evenIfEmpty bool) {
	if d.congested() {
		d.reports.due = true
		return
	}
	entries := d.emptyBuffer()
	if len(entries) == 0 && evenIfEmpty {
		d.deliver(&wire.ROAccessReport{})
	}
	for some := range slices.Chunk(entries, entriesPerMessage) {
		d.deliver(&wire.ROAccessReport{TagReportData: some})
	}
}

func (d *device) answerReport(id uint32) {
	entries := d.emptyBuffer()
	if len(entries) == 0 {
		d.client.send(d.encodeAs(id, &wire.ROAccessReport{}).Bytes())
	}
	for some := range slices.Chunk(entries, entriesPerMessage) {
		d.client.send(d.encodeAs(id, &wire.ROAccessReport{TagReportData: some}).Bytes())
	}
}

// releaseHold sends what has been held since the last connection, and what has accumulated.
func (d *device) releaseHold() {
	if d.holding {
		d.client.send(d.held)
		d.holding, d.held = false, nil
		d.flush(false)
	}
}
