package config

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rfidd/rfidd/internal/units"
)

// place is what a radio's keys say about where in the spectrum it works.
type place struct {
	keys         section
	region       string
	frequencyHz  float64
	channelsHz   []float64
	dwell, pause time.Duration
	used         map[float64]bool // of those frequencies
}

func readPlace(s section) *place {
	p := &place{keys: s, used: map[float64]bool{}}
	parse(s, "region", &p.region, func(text string) (string, error) {
		if squeeze(text) == "etsi" {
			return etsiLower, nil
		}
		return choose(text, regions)
	})
	s.hertz("frequency", &p.frequencyHz, leastHz, mostHz)
	p.channelsHz = s.frequencies("channels", leastHz, mostHz)
	s.duration("dwell", &p.dwell, 50*time.Millisecond, time.Hour)
	s.duration("pause", &p.pause, 0, time.Hour)
	if sorted := slices.Sorted(slices.Values(p.channelsHz)); len(slices.Compact(sorted)) < len(p.channelsHz) {
		s.reject("channels", "lists a channel twice, which would then be used more than the others")
	}
	return p
}

// claim returns those of the given frequencies that are meant for a band: all, if the radio works
// in no other.
func (p *place) claim(r *Radio, b *band, given ...float64) (mine []float64) {
	alone := !slices.ContainsFunc(r.Protocols, func(other Protocol) bool { return keysOf(other.Name).band != b })
	for _, hz := range given {
		if hz != 0 && (alone || b.Holds(hz)) {
			mine, p.used[hz] = append(mine, hz), true
		}
	}
	return mine
}

// rejectUnused objects to a frequency that no protocol has claimed.
func (p *place) rejectUnused() {
	for key, given := range map[string][]float64{"frequency": {p.frequencyHz}, "channels": p.channelsHz} {
		for _, hz := range given {
			if hz != 0 && !p.used[hz] && !p.keys.failed[p.keys.pathOf("region")] {
				p.keys.reject(key, units.FormatHertz(hz)+" is in the band of none of this radio's protocols")
			}
		}
	}
}

// listenPlan returns the one frequency of a radio that only receives. A file has its own.
func (p *place) listenPlan(r *Radio) Plan {
	b := keysOf(r.Protocols[0].Name).band
	if len(p.channelsHz) > 0 {
		p.keys.reject("channels", "a radio that listens stays on one frequency; set that")
	}
	if r.Device.Driver != fileDriver && slices.ContainsFunc(r.Protocols, func(other Protocol) bool { return keysOf(other.Name).band != b }) {
		p.keys.reject("protocols", "a radio that listens stays on one frequency, and these are in different bands; give each band a radio")
	}
	if p.frequencyHz == 0 && r.Device.Driver != fileDriver {
		if p.frequencyHz = b.centreHz; b.plans[p.region].ChannelsHz != nil {
			p.frequencyHz = b.plans[p.region].ChannelsHz[len(b.plans[p.region].ChannelsHz)/2]
		}
		if b.plans != nil {
			p.keys.warn("frequency", "is not set, so the radio listens at "+units.FormatHertz(p.frequencyHz)+"; set the other reader's channel")
		}
	}
	p.used[p.frequencyHz] = true
	return Plan{Region: fixed, ChannelsHz: []float64{p.frequencyHz}}
}

// transmitPlan returns the plan of one protocol.
func (p *place) transmitPlan(r *Radio, protocol string, n needs, rate float64) Plan {
	b := keysOf(protocol).band
	frequency, channels := p.claim(r, b, p.frequencyHz), p.claim(r, b, p.channelsHz...)
	plan, known := b.plans[p.region]
	switch {
	case p.region == "" && r.Sim == nil:
		p.keys.reject("region", "a real radio does not transmit without one: set "+either(regions)+
			" (which is for a shielded bench), or mode: listen")
		return Plan{}
	case p.region == custom:
		if plan.ChannelsHz = channels; channels == nil && b.plans == nil {
			plan.ChannelsHz = []float64{b.centreHz}
		} else if channels == nil {
			p.keys.reject("channels", "region: custom needs a list of them for "+protocol)
		} else if len(channels) > 1 && p.dwell == 0 {
			p.keys.reject("dwell", "region: custom needs it, to know when to change channel")
		}
	case p.region == fixed || p.region == "" || b.plans == nil:
		if plan.ChannelsHz = frequency; frequency == nil && (r.Sim != nil || b.plans == nil) {
			plan.ChannelsHz = []float64{b.centreHz}
		} else if frequency == nil {
			p.keys.reject("frequency", "region: fixed needs it for "+protocol)
		}
		if p.region != fixed && p.region != "" && !b.Holds(plan.ChannelsHz[0]) {
			p.keys.reject("frequency", fmt.Sprintf("%s works at %s; only region: fixed allows another band", protocol, units.FormatHertz(b.centreHz)))
		}
		if channels != nil {
			p.keys.reject("channels", "is for region: custom, or to narrow a region's plan")
		}
		frequency = nil
	case !known:
		p.keys.reject("region", fmt.Sprintf("rfidd has no plan for %s in %s; use region: custom with the channels that you may use", protocol, p.region))
		return Plan{}
	default:
		if n.channels != nil && n.checkRate(rate) == nil {
			var err error
			plan.WidthHz = 0
			plan.ChannelsHz, err = n.channels(rate, plan.edges)
			n.keys.check(err)
		}
		p.narrow(&plan, "frequency", frequency)
		p.narrow(&plan, "channels", channels)
		frequency = nil
	}
	if frequency != nil {
		p.keys.reject("frequency", "region: custom takes channels in its place")
	}

	if plan.Dwell > 0 && p.dwell > plan.Dwell {
		p.keys.reject("dwell", fmt.Sprintf("%s allows at most %v, got %v", p.region, plan.Dwell, p.dwell))
	}
	plan.Region, plan.Dwell, plan.Pause = cmp.Or(p.region, fixed), cmp.Or(p.dwell, plan.Dwell), max(p.pause, plan.Pause)
	if n.checkWidth != nil && plan.WidthHz > 0 {
		n.keys.check(n.checkWidth(plan.WidthHz))
	}
	return plan
}

// narrow keeps only the chosen channels of a region's plan, where its rules allow that.
func (p *place) narrow(plan *Plan, key string, chosen []float64) {
	if chosen == nil || plan.ChannelsHz == nil {
		return
	}
	if p.region == fcc || p.region == china {
		p.keys.reject(key, "the rules of "+p.region+" want hopping over the whole plan; remove this key, or use region: fixed on a shielded bench")
		return
	}
	for _, hz := range chosen {
		if !slices.ContainsFunc(plan.ChannelsHz, func(channel float64) bool { return math.Abs(channel-hz) < 1 }) {
			names := make([]string, len(plan.ChannelsHz))
			for i, channel := range plan.ChannelsHz {
				names[i] = units.FormatHertz(channel)
			}
			p.keys.reject(key, fmt.Sprintf("%s is no channel of %s, which has %s", units.FormatHertz(hz), p.region, either(names)))
		}
	}
	plan.ChannelsHz = chosen
}
