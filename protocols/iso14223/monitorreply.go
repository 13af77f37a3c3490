package iso14223

import (
	"encoding/hex"
	"strings"

	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// closeWindow receives the response that is awaited, if any, which had the air until a time.
func (m *monitor) closeWindow(at float64) {
	state, r := m.state, &m.request
	if m.state = idle; state != awaitingResponse {
		return
	}
	at = min(at, m.deadline)
	var s response
	if m.link == fdxLink {
		s = m.fdx.receive(r, m.eof, at-fdxChip, m.fdx.busy(m.eof, at-fdxChip))
	} else {
		s = m.hdxResponse(at)
	}

	it := item{window: m.link, frame: protocols.Frame{Start: m.eof, End: at, Direction: protocols.FromTag}}
	switch {
	case r.isInventory() && r.width(mask) < uidBits:
		it.slot = s.outcome
	case s.valid():
	case s.crc == protocols.CRCBad:
		it.fault = protocols.BadCRC
	default:
		it.fault = protocols.NoReply
	}
	if s.valid() || s.crc == protocols.CRCBad {
		it.frame = protocols.Frame{
			Start: s.start, End: s.end, Direction: protocols.FromTag, Name: "Response", Bits: s.bits, CRC: s.crc,
			Fields: s.fields(r, m.link),
		}
	}
	if r.command == inventoryCode && s.succeeded() && s.crc == protocols.CRCGood && s.code(r) != 0 {
		it.read = s.read(r, m.link)
	}
	m.agenda.add(m.lane, it)
}

// hdxResponse receives what comes in the pause, which lasts until the field is back.
func (m *monitor) hdxResponse(limit float64) response {
	from := int64(m.off + ringDown)
	x := excerpt(m.scratch, &m.lane.tape, from, int64(limit))
	m.scratch = x
	for i := 0; i+fdxBit <= len(x); i += fdxChip {
		if energy(x[i:i+fdxBit], 0) > m.carrier.power/2*fdxBit {
			x, limit = x[:max(i-fdxChip, 0)], float64(from+int64(i-fdxChip))
		}
	}
	// Tags are narrow in band, and noise is not. Only a receiver's DC offset is narrower.
	dc := mean(x)
	for i := range x {
		x[i] -= dc
	}
	narrow := cx.Abs(lagged(x, 1)) / energy(x, 0)
	if !(narrow > 0.2) {
		return response{outcome: protocols.Empty}
	}
	s := m.hdx.receive(&m.request, m.off, limit, m.carrier.frequency, 0)
	if !s.valid() {
		if other := m.hdx.receive(&m.request, m.off, limit, m.carrier.frequency, dc); other.valid() {
			return other
		}
		if narrow < 0.5 && s.bits.Len() == 0 {
			s.outcome = protocols.Empty
		}
	}
	return s
}

// fields says what a response to r means.
func (s *response) fields(r *request, link *downLink) []protocols.Field {
	fields := []protocols.Field{protocols.Text("type", link.name), protocols.Text("to", r.name)}
	switch {
	case !s.valid():
	case !s.succeeded():
		fields = append(fields, protocols.Text("error", errorNames[s.errorCode()]))
	case r.command == inventoryCode:
		fields = append(fields, uidField(s.uid(r)), protocols.Text("code", s.code(r).hex()))
	case r.command == inventory || r.command == readUID:
		fields = append(fields, uidField(s.uid(r)))
	case r.reply > 0:
		fields = append(fields, protocols.Text("data", strings.ToUpper(hex.EncodeToString(s.bytes(r.dataBits())))))
	}
	return fields
}
