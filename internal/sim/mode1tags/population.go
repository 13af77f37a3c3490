// Package mode1tags simulates ISO/IEC 18000-4 mode 1 tags. It reads commands with code of its own,
// so that a slip in the engine's is not matched here, and is as strict as the standard lets a tag be.
package mode1tags

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
)

// Group is some tags that are alike.
type Group struct {
	UID    uint64 // of the one tag, if Count is 0
	Count  int    // of tags with random UIDs
	ANSI   bool   // those have the format of A.2.2, and not of A.2.1
	EbN0dB float64
	// ClockError is a share of table 9's ±15 %, from −1 to 1; nil draws one for each tag.
	ClockError *float64

	Memory      []byte // what follows the UID, from byte 8 on; the rest is as annex A has it
	MemoryBytes int    // up to 256, which is also what 0 means
	Locked      []int  // the bytes that are locked, beside the factory's 0 to 11
	// MandatoryOnly leaves out the commands that table 17 does not make mandatory.
	MandatoryOnly bool
	NoFourByte    bool // leaves out the three commands that take four bytes at a time

	Arrive time.Duration // on the sample clock
	Leave  time.Duration // 0 for never
}

// Population is a field of tags. It implements sim.Population.
type Population struct {
	rate       float64
	noisePower float64
	random     *rand.Rand

	tags     []*tag
	detector detector

	reflector sim.Reflector
	chips     []int8
	reply     sim.Switch
}

// New returns the tags of the groups, in the channel that c describes.
func New(c sim.Config, groups []Group) *Population {
	p := &Population{rate: c.SampleRate, noisePower: c.NoisePower(), random: rand.New(rand.NewPCG(c.Seed, 18000_4_1))}
	p.detector = detector{tick: 1 / c.SampleRate, field: p}
	taken := sim.Roster[uint64]{}
	for _, g := range groups {
		if g.Count == 0 {
			taken[g.UID] = true
		}
	}
	for _, g := range groups {
		if g.Count == 0 {
			p.add(g, g.UID)
		}
		for range g.Count {
			p.add(g, taken.Fresh(func() uint64 { return p.randomUID(g.ANSI) }))
		}
	}
	return p
}

func (p *Population) randomUID(ansi bool) uint64 {
	if ansi {
		body := p.random.Uint64() >> 5
		return body<<2 | uint64(bits.OnesCount64(body)%4)
	}
	return 0xE0<<56 | p.random.Uint64()>>8
}

func (p *Population) add(g Group, uid uint64) {
	t := newTag(uid, g, p.random)
	t.arrives, t.leaves = sim.Stay(g.Arrive, g.Leave, 1)
	t.antenna = antenna{
		Antenna: sim.NewAntenna(p.random, g.EbN0dB), clockError: sim.ClockError(p.random, g.ClockError),
		duty: maxDutyError * sim.Signed(p.random),
	}
	p.tags = append(p.tags, t)
}

// IDs lists the tags' UIDs in upper-case hexadecimal.
func (p *Population) IDs() []string {
	ids := make([]string, len(p.tags))
	for i, t := range p.tags {
		ids[i] = fmt.Sprintf("%016X", binary.BigEndian.Uint64(t.memory))
	}
	return ids
}

// Memory returns a copy of the memory of the tag that IDs lists at an index.
func (p *Population) Memory(index int) []byte { return slices.Clone(p.tags[index].memory) }

// Respond lets the tags hear the envelope, and adds what they reflect.
func (p *Population) Respond(f sim.Field) {
	p.detector.feed(f.Start, f.Envelope)
	p.reflector.Render(f.Start, f.Gain)
}

// powerUp notes that the field is back after so many seconds.
func (p *Population) powerUp(off float64) {
	for _, t := range p.tags {
		t.powerUp(off)
	}
}

// disturb notes that the carrier, which has been steady, falls at a time.
func (p *Population) disturb(at float64) {
	for _, t := range p.tags {
		t.finishWrite(at)
	}
}

func (p *Population) resync() {
	for _, t := range p.tags {
		t.unsettled = false
	}
}

// command hands what followed a delimiter to each tag that was listening.
func (p *Population) command(h heard) {
	c := parse(h)
	for _, t := range p.tags {
		if h.start-detectSeconds < max(t.arrives, t.talksUntil) || h.end > t.leaves || t.unsettled {
			continue
		}
		busyUntil := h.end
		if reply := t.receive(c); reply != nil {
			t.talksUntil = p.backscatter(t, reply, h)
			busyUntil = t.talksUntil
		}
		if t.pending != nil {
			t.writtenAt = busyUntil + writeSeconds
		}
	}
}
