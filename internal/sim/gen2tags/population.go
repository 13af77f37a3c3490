// Package gen2tags simulates EPC Gen2 v1.2.0 tags. It reads commands with code of its own, so
// that a slip in the engine's is not matched here, and is as strict as the standard lets a tag be.
package gen2tags

import (
	"math"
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
}

// Population is a field of tags. It implements sim.Population.
type Population struct {
	rate       float64
	noisePower float64
	random     *rand.Rand

	tags     []*tag
	inRound  []*tag // those that are not in the ready state
	detector detector

	reflector sim.Reflector
	chips     []int8
	steps     []sim.Step
}

// New returns the tags of the groups, in the channel that c describes.
func New(c sim.Config, groups []Group) *Population {
	p := &Population{rate: c.SampleRate, noisePower: c.NoisePower(), random: rand.New(rand.NewPCG(c.Seed, 3))}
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
	t := newTag(epc, p.random)
	t.arrives, t.leaves = g.Arrive.Seconds(), math.Inf(1)
	if g.Leave > 0 {
		t.leaves = g.Leave.Seconds()
	}
	t.antenna = antenna{
		ebn0:  math.Pow(10, g.EbN0dB/10),
		phase: math.Pi * p.signed(), clockError: p.signed(), duty: maxDutyError * p.signed(),
		psk: g.Modulation == PSK || g.Modulation == AnyModulation && p.signed() < 0,
	}
	if g.ClockError != nil {
		t.clockError = *g.ClockError
	}
	p.tags = append(p.tags, t)
}

// signed draws a number from −1 to 1.
func (p *Population) signed() float64 { return 2*p.random.Float64() - 1 }

// IDs lists the tags' EPCs in upper-case hexadecimal.
func (p *Population) IDs() []string {
	ids := make([]string, len(p.tags))
	for i, t := range p.tags {
		ids[i] = t.epcBank.Hex(32, t.epcBank.Len()-32)
	}
	return ids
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
