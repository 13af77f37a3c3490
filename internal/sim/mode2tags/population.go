// Package mode2tags simulates the tags of ISO/IEC 18000-4 mode 2, whose clauses and tables the
// comments cite. It builds and reads slots with code of its own, so that a slip in the engine's is
// not matched here. The tags have batteries: they wake and reflect whether or not a carrier is on.
package mode2tags

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
)

// Type is a kind of tag (5.3.3).
type Type uint8

// The types.
const (
	Mixed Type = iota // the three in turn; a tag with a given id is read/write
	ReadWrite
	ReadOnly
	HighSpeed // read-only, with one slot of S-CH
)

// ParseType reads a type as the configuration and the details of a read spell it. "" is Mixed.
func ParseType(name string) (Type, error) {
	if i := slices.Index([]string{"mixed", "read-write", "read-only", "high-speed"}, name); i >= 0 || name == "" {
		return Type(max(i, 0)), nil
	}
	return Mixed, fmt.Errorf("must be read-write, read-only, high-speed or mixed, got %q", name)
}

// Modulation is how a read-only tag's two states lie about the one in which it rests (M2-Tag:7).
// A read/write tag always uses BPSK.
type Modulation uint8

// The modulations.
const (
	AnyModulation Modulation = iota // drawn for each tag
	BPSK
	OOK
)

// Group is some tags that are alike.
type Group struct {
	ID    uint32 // of the one tag, if Count is 0; its last two bits are its MemoryID
	Count int    // of tags with random ids
	Type  Type
	// Data is the start of a read/write tag's memory, which is otherwise zeros. A read-only tag
	// whose MemoryID allows it sends the first 8 bytes, which are otherwise random.
	Data []byte
	// EbN0dB is that of a notification. Communication is five times as fast, and so 7 dB lower.
	EbN0dB     float64
	Modulation Modulation
	ClockError *float64 // as a share of table 79's tolerance, −1 to 1; nil draws one for each tag
	// Repeat is the mean time between notifications. If it is 0 it is set as an installer would,
	// by the number of tags: 12 ms for each, and at least 100 ms.
	Repeat time.Duration
	Arrive time.Duration // on the sample clock
	Leave  time.Duration // 0 for never
}

// Population is a field of tags. It implements sim.Population. Its times are in seconds.
type Population struct {
	rate       float64
	noisePower float64
	random     *rand.Rand

	tags      []*tag
	listening []*tag  // those that are awake for the forward link
	due       float64 // the earliest of the tags' timers

	receiver  *receiver
	reflector sim.Reflector
	bits      []uint8
	reply     sim.Switch
}

// New returns the tags of the groups, in the channel that c describes.
func New(c sim.Config, groups []Group) *Population {
	p := &Population{
		rate: c.SampleRate, noisePower: c.NoisePower(),
		random: rand.New(rand.NewPCG(c.Seed, 0x180004_2)), receiver: newReceiver(c.SampleRate),
	}
	taken, all := sim.Roster[uint32]{}, 0
	for _, g := range groups {
		if all += max(g.Count, 1); g.Count == 0 {
			taken[g.ID] = true
		}
	}
	for _, g := range groups {
		if g.Repeat <= 0 {
			g.Repeat = max(time.Duration(all)*12*time.Millisecond, 100*time.Millisecond)
		}
		for i := range max(g.Count, 1) {
			kind, id := g.Type, g.ID
			if kind == Mixed {
				kind = ReadWrite + Type(i%3)
			}
			if g.Count > 0 {
				id = taken.Fresh(func() uint32 { return p.randomID(kind) })
			}
			p.add(g, kind, id)
		}
	}
	return p
}

func (p *Population) randomID(kind Type) uint32 {
	if kind == HighSpeed {
		return p.random.Uint32() &^ 3 // nothing follows its TagID
	}
	return p.random.Uint32()
}

func (p *Population) add(g Group, kind Type, id uint32) {
	t := &tag{
		field: p, id: id, kind: kind, data: g.Data, repeat: g.Repeat.Seconds(),
		Antenna: sim.NewAntenna(p.random, g.EbN0dB), clockError: sim.ClockError(p.random, g.ClockError),
		ook: kind != ReadWrite && (g.Modulation == OOK || g.Modulation == AnyModulation && sim.Signed(p.random) < 0),
	}
	if kind != ReadWrite && g.Data == nil {
		t.data = binary.BigEndian.AppendUint64(nil, p.random.Uint64())
	}
	t.due, t.leaves = sim.Stay(g.Arrive, g.Leave, 1)
	t.due += t.repeat * p.random.Float64()
	p.tags = append(p.tags, t)
}

// IDs lists the TagIDs in upper-case hexadecimal.
func (p *Population) IDs() []string {
	ids := make([]string, len(p.tags))
	for i, t := range p.tags {
		ids[i] = fmt.Sprintf("%08X", t.id)
	}
	return ids
}

// Memory returns a copy of what the read/write tag at an index of IDs holds, without its whitening.
func (p *Population) Memory(index int) []byte {
	memory := slices.Clone(p.tags[index].ram())
	for i := range memory {
		memory[i] ^= whitening
	}
	return memory
}

// Respond lets the tags hear what is sent, and adds what they reflect.
func (p *Population) Respond(f sim.Field) {
	p.receiver.feed(f, len(p.listening) > 0)
	for s, ok := p.receiver.next(); ok; s, ok = p.receiver.next() {
		for _, t := range p.listening {
			t.hear(s)
			p.due = min(p.due, t.due)
		}
	}
	if now := float64(f.Start+int64(len(f.Sent))) / p.rate; p.due <= now {
		p.due, p.listening = math.Inf(1), p.listening[:0]
		for _, t := range p.tags {
			for t.due <= now {
				t.timeOut()
			}
			if p.due = min(p.due, t.due); t.state > notifying {
				p.listening = append(p.listening, t)
			}
		}
	}
	p.reflector.Render(f.Start, f.Gain)
}
