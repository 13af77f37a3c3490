// Package gen2tags simulates EPC Gen2 v1.2.0 tags. It reads commands with code of its own, so
// that a slip in the engine's is not matched here, and is as strict as the standard lets a tag be.
package gen2tags

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/protocols"
)

// Modulation is how a tag's two states lie about the one in which it rests.
type Modulation uint8

// The modulations of 6.3.1.3.1.
const (
	AnyModulation Modulation = iota // drawn for each tag
	ASK                             // one state is the resting one
	PSK                             // the states are opposite, either side of the resting one
)

// Group is some tags that are alike.
type Group struct {
	EPC        []byte // of the one tag, if Count is 0
	Count      int    // of tags with random EPCs
	EPCBits    int    // of those
	EbN0dB     float64
	Modulation Modulation
	ClockError *float64      // as a share of table 6.9's tolerance, −1 to 1; nil draws one for each tag
	Arrive     time.Duration // on the sample clock
	Leave      time.Duration // 0 for never

	TID                          []byte // nil gives each tag one of its own
	User                         []byte // the first words of user memory
	UserWords                    int
	KillPassword, AccessPassword uint32
	Locked                       [5]bool       // in the order of a Lock's fields; the TID always is, for good
	XPCWords                     int           // 1 or 2 in a tag that can be recommissioned
	Basic                        bool          // it lacks Access, BlockWrite, BlockErase and BlockPermalock
	BlockWords                   int           // the most that a BlockWrite or BlockErase may have; 0 for any number
	LeaveInWrite                 int           // it leaves for good in the midst of this write, counted from 1; 0 for never
	WriteTime                    time.Duration // 0 draws one for each command, of up to 20 ms
}

// Population is a field of tags. It implements sim.Population.
type Population struct {
	rate       float64
	noisePower float64
	seed       uint64
	random     *rand.Rand

	tags     []*tag
	inRound  []*tag // those that are not in the ready state
	detector detector

	reflector sim.Reflector
	chips     []int8
	modulator sim.Switch
}

// New returns the tags of the groups, in the channel that c describes.
func New(c sim.Config, groups []Group) *Population {
	p := &Population{rate: c.SampleRate, seed: c.Seed, noisePower: c.NoisePower(), random: rand.New(rand.NewPCG(c.Seed, 3))}
	p.detector = detector{microsecond: c.SampleRate / 1e6, field: p}
	taken := map[string]bool{}
	for _, g := range groups {
		if g.Count == 0 {
			taken[string(g.EPC)] = true
		}
	}
	for _, g := range groups {
		if g.Count == 0 {
			p.add(g, g.EPC)
		}
		for range g.Count {
			p.add(g, p.freshEPC(g.EPCBits/8, taken))
		}
	}
	return p
}

// freshEPC draws an EPC that no tag has. If short ones run out, it repeats one.
func (p *Population) freshEPC(bytes int, taken map[string]bool) []byte {
	epc := make([]byte, bytes)
	for range 1 << 20 {
		for i := range epc {
			epc[i] = byte(p.random.Uint32())
		}
		if !taken[string(epc)] || bytes == 0 {
			break
		}
	}
	taken[string(epc)] = true
	return epc
}

func (p *Population) add(g Group, epc []byte) {
	tid := g.TID
	if tid == nil {
		// Class E2 with an XTID header and a serial number of 48 bits. The maker, 1FF, stands for none.
		serial := (p.seed<<24 + uint64(len(p.tags)) + 1) & (1<<48 - 1)
		tid = binary.BigEndian.AppendUint64([]byte{0xE2, 0x9F, 0xF0, 0x01}, 0x2000<<48|serial)
	}
	t := newTag(g, epc, tid, p.random)
	t.arrives, t.leaves = sim.Stay(g.Arrive, g.Leave, 1)
	t.antenna = antenna{
		Antenna: sim.NewAntenna(p.random, g.EbN0dB), clockError: sim.ClockError(p.random, g.ClockError), duty: maxDutyError * sim.Signed(p.random),
		psk: g.Modulation == PSK || g.Modulation == AnyModulation && sim.Signed(p.random) < 0,
	}
	p.tags = append(p.tags, t)
}

// IDs lists the tags' EPCs in upper-case hexadecimal.
func (p *Population) IDs() []string {
	ids := make([]string, len(p.tags))
	for i, t := range p.tags {
		var epc protocols.Bits
		appendWords(&epc, t.banks[epcBank][2:t.epcEnd()]...)
		ids[i] = epc.Hex(0, epc.Len())
	}
	return ids
}

// Contents describes all that each tag keeps without power, but for its flags, in the order of IDs.
func (p *Population) Contents() []string {
	contents := make([]string, len(p.tags))
	for i, t := range p.tags {
		contents[i] = fmt.Sprintf("reserved %04X epc %04X tid %04X user %04X xpc %04X locks %02b blocks %v killed %t", t.banks[reservedBank],
			t.banks[epcBank][pcWord:], t.banks[tidBank], t.banks[userBank], t.xpc, t.locks, t.permalocked, t.state == killed)
	}
	return contents
}

// Respond lets the tags hear the envelope, and adds what they reflect.
func (p *Population) Respond(f sim.Field) {
	p.detector.feed(f.Start, f.Envelope)
	p.reflector.Render(f.Start, f.Gain)
}

func (p *Population) powerUp(offSeconds float64) {
	for _, t := range p.tags {
		t.powerUp(offSeconds)
	}
	p.inRound = p.inRound[:0]
}

// command hands a command to each tag that it can affect.
func (p *Population) command(h heard) {
	c := parse(h.bits, h.trcal > 0)
	c.start, c.end = h.start/p.rate, h.end/p.rate
	c.rtcal, c.trcal = h.rtcal/p.rate, h.trcal/p.rate
	if c.name == query || c.name == selectTags {
		p.inRound = append(p.inRound[:0], p.tags...)
	}
	left := false
	for _, t := range p.inRound {
		if reply := t.receive(&c); reply.Len() > 0 {
			p.backscatter(t, reply, c.end)
		}
		left = left || t.state == ready
	}
	if left {
		p.inRound = slices.DeleteFunc(p.inRound, func(t *tag) bool { return t.state == ready })
	}
}

var crc16 = protocols.CRC16()
