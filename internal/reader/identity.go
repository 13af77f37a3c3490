package reader

import (
	"slices"
	"strconv"

	"github.com/rfidd/rfidd/internal/epc"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// identities adds to the details of Gen2 reads what their EPCs stand for. It keeps the details that
// it last gave each EPC, since a tag is read again and again, and the collection of garbage takes
// processor time from the radios. Events share those details, so nothing may write to them.
type identities struct {
	known map[string]identified
}

// identified is a read's details, of which the first few are the engine's.
type identified struct {
	details []protocols.Field
	engines int
}

// mostIdentities bounds the memory, to about 3 MB. One more EPC makes it start afresh.
const mostIdentities = 4096

func (m *identities) add(read *event.Event) {
	if read.Protocol != gen2.Name || !numberedByGS1(read.Details) {
		return
	}
	if last, ok := m.known[read.ID]; ok && slices.Equal(last.details[:last.engines], read.Details) {
		read.Details = last.details
		return
	}
	id, err := epc.Decode(read.ID)
	if err != nil {
		return
	}
	added := append(make([]protocols.Field, 0, 4), protocols.Text("uri", id.URI))
	for _, e := range [...]epc.Element{id.Key, id.Serial} {
		if e.Name != "" {
			added = append(added, protocols.Text(e.Name, e.Value))
		}
	}
	added = append(added, protocols.Text("tag_uri", id.TagURI))

	if m.known == nil {
		m.known = map[string]identified{}
	} else if len(m.known) == mostIdentities {
		clear(m.known)
	}
	details := slices.Clip(slices.Concat(read.Details, added))
	m.known[read.ID] = identified{details, len(read.Details)}
	read.Details = details
}

// numberedByGS1 tells whether a read has a PC whose toggle bit is 0. Where that is 1, the same bits
// are an identifier of ISO/IEC 15961.
func numberedByGS1(details []protocols.Field) bool {
	const toggle = 0x0100 // bit 17h: Gen2 6.3.2.1.2.2
	at := slices.IndexFunc(details, func(f protocols.Field) bool { return f.Name == "pc" })
	if at < 0 {
		return false
	}
	pc, err := strconv.ParseUint(details[at].Value, 16, 16)
	return err == nil && pc&toggle == 0
}
