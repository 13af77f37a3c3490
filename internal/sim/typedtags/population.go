// Package typedtags simulates ISO/IEC 18000-64 Type D tags, whose clauses, tables and figures the
// comments cite. It builds their messages with code of its own, so that a slip in the engine's is
// not matched here.
package typedtags

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/rfidd/rfidd/internal/sim"
)

// Population is a field of tags. It implements sim.Population. All tags see the same envelope but
// for its scale, so they share one detector. Times are in samples.
type Population struct {
	rate   float64
	random *rand.Rand
	tags   []*tag
	due    float64 // no tag's timer runs out before this

	on, low bool
	peak    float32
	fall    float64
	pulses  [mutePulses]float64 // when the last ones ended, the latest last

	reflector sim.Reflector
	rendered  int64
	reply     sim.Switch
}

const (
	mutePulses = 5 // 6.2.10
	// wakeLevel is the envelope, of a full scale of 1, that powers a tag.
	wakeLevel = 0.05
	// brownOutSeconds is how long a tag outlasts a gap in the carrier: the least that 6.1.3 implies.
	brownOutSeconds = 30e-6
)

// New returns the tags of the groups, in the channel that c describes.
func New(c sim.Config, groups []Group) *Population {
	p := &Population{rate: c.SampleRate, random: rand.New(rand.NewPCG(c.Seed, 64)), due: math.Inf(1)}
	taken := sim.Roster[string]{}
	for _, g := range groups {
		if g.Count == 0 {
			taken[string(g.wholeID())] = true
		}
	}
	for _, g := range groups {
		if g.Count == 0 {
			p.add(g, g.wholeID(), c.NoisePower())
		}
		for range g.Count {
			id := taken.Fresh(func() string { return string(randomTID(p.random, g.format(), len(g.Data) > 0)) })
			p.add(g, []byte(id), c.NoisePower())
		}
	}
	return p
}

// wholeID is the TID that is given, with its CRC if that was left out.
func (g Group) wholeID() []byte {
	if len(g.ID) < pageBytes {
		return sealTIDU(g.ID)
	}
	return g.ID
}

func (p *Population) add(g Group, id []byte, noisePower float64) {
	encoding, clockError := g.Encoding, sim.ClockError(p.random, g.ClockError)
	if encoding == AnyEncoding {
		encoding = PPE + Encoding(p.random.IntN(3))
	}
	// Table 8 gives rates and times the same tolerance, so each end goes by the wider reading.
	second := p.rate * (1 - tolerance*clockError)
	if clockError < 0 {
		second = p.rate / (1 + tolerance*clockError)
	}
	t := &tag{
		id: id, chips: encode(g.message(id, p.random), encoding),
		second: second, holdOff: max(g.MaxHoldOff, leastHoldOff).Seconds(), drift: g.Drift,
		half: sim.NewAntenna(p.random, g.EbN0dB).Half(noisePower, 4*chipSeconds*second), due: math.Inf(1),
	}
	t.arrives, t.leaves = sim.Stay(g.Arrive, g.Leave, p.rate)
	if encoding != PPE {
		t.duty = maxDutyError * sim.Signed(p.random)
	}
	p.tags = append(p.tags, t)
}

// IDs lists the tags' TIDs in upper-case hexadecimal, in the order of their groups.
func (p *Population) IDs() []string {
	ids := make([]string, len(p.tags))
	for i, t := range p.tags {
		ids[i] = fmt.Sprintf("%X", t.id)
	}
	return ids
}

// Respond lets the tags hear the envelope, and adds what they reflect.
func (p *Population) Respond(f sim.Field) {
	p.rendered = f.Start
	for i, v := range f.Envelope {
		if p.on && !p.low && v <= p.peak && v >= p.peak/2 || !p.on && v <= wakeLevel {
			continue
		}
		now := f.Start + int64(i)
		switch {
		case !p.on:
			p.powerUp(float64(now), v)
		case v >= p.peak/2:
			if p.peak = max(p.peak, v); p.low {
				p.low = false
				p.advance(f, now)
				p.pulse(float64(now))
			}
		case !p.low:
			p.low, p.fall = true, float64(now)
		case float64(now)-p.fall > brownOutSeconds*p.rate:
			p.advance(f, now)
			p.on, p.due, p.reflector = false, math.Inf(1), sim.Reflector{}
		}
	}
	p.advance(f, f.Start+int64(len(f.Envelope)))
}

func (p *Population) powerUp(now float64, level float32) {
	p.on, p.low, p.peak, p.due = true, false, level, now
	for i := range p.pulses {
		p.pulses[i] = -1
	}
	for _, t := range p.tags {
		t.powerUp(now)
	}
}

// pulse notes a dip in the carrier that ends now.
func (p *Population) pulse(now float64) {
	copy(p.pulses[:], p.pulses[1:])
	p.pulses[mutePulses-1] = now
	var longest float64
	for i := 1; i < mutePulses; i++ {
		longest = max(longest, p.pulses[i]-p.pulses[i-1])
	}
	for _, t := range p.tags {
		t.hear(p.pulses[0], now, longest)
		p.due = min(p.due, t.due)
	}
}

// advance runs the tags' timers in order up to a time, and adds what they reflect until then.
func (p *Population) advance(f sim.Field, to int64) {
	for p.due < float64(to) {
		now := p.due
		p.due = math.Inf(1)
		for _, t := range p.tags {
			if t.due <= now {
				p.expire(t)
			}
			if t.due < p.due {
				p.due = t.due
			}
		}
	}
	p.reflector.Render(p.rendered, f.Gain[p.rendered-f.Start:to-f.Start])
	p.rendered = to
}
