package config

import (
	"slices"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/sim"
	"github.com/rfidd/rfidd/protocols/gen2"
	"github.com/rfidd/rfidd/protocols/iso14223"
	"github.com/rfidd/rfidd/protocols/iso18000/mode1"
	"github.com/rfidd/rfidd/protocols/iso18000/mode2"
	"github.com/rfidd/rfidd/protocols/iso18000/typed"
)

// Protocol is one air interface on one radio. Of the settings, only the one for Name is set.
type Protocol struct {
	Name  string
	Share float64 // of the radio's time; a radio's shares add up to 1
	Plan  Plan

	Gen2   *Gen2
	TypeD  *typed.Settings
	Mode1  *mode1.Settings
	Mode2  *mode2.Settings
	Animal *iso14223.Settings

	settings string // for people
}

// protocolKeys is what the schema knows of a protocol.
type protocolKeys struct {
	name     string
	band     *band
	read     func(s section, p *Protocol, where setting) needs
	readTags func(s section, t tags, into *Sim)
	populate func(*Sim, sim.Config) sim.Population
}

var protocolTable = []protocolKeys{
	{gen2.Name, uhf, readGen2, readGen2Tags, gen2Tags},
	{typed.Name, uhf, readTypeD, readTypeDTags, typeDTags},
	{mode1.Name, microwave, readMode1, readMode1Tags, mode1Tags},
	{mode2.Name, microwave, readMode2, readMode2Tags, mode2Tags},
	{iso14223.Name, lowFrequency, readAnimal, readAnimalTags, animalTags},
}

// setting is what a protocol's defaults may depend on.
type setting struct {
	listen, simulated, separateClocks bool
	region                            string
}

// needs is what a protocol, as it is set, asks of its radio. Of the functions only checkRate is required.
type needs struct {
	keys                section
	leastRate, bestRate float64
	leastTurn           time.Duration // of unbroken carrier, for every tag to be heard
	checkRate           func(rate float64) error
	// checkWidth objects if the signal cannot stay within a channel.
	checkWidth func(widthHz float64) error
	// channels lists the protocol's own, in the place of a region's.
	channels func(rate float64, edges hw.Range) ([]float64, error)
}

// ProtocolNames lists the protocols whose band holds a frequency, or all if none does.
func ProtocolNames(hz float64) []string {
	var all, there []string
	for _, p := range protocolTable {
		if all = append(all, p.name); p.band.Holds(hz) {
			there = append(there, p.name)
		}
	}
	if there == nil {
		return all
	}
	return there
}

// ProtocolName returns the proper spelling of a protocol's name.
func ProtocolName(text string) (string, error) { return choose(text, ProtocolNames(0)) }

func keysOf(name string) protocolKeys {
	return protocolTable[slices.IndexFunc(protocolTable, func(p protocolKeys) bool { return p.name == name })]
}

// readProtocols takes those that are listed. Failing that it takes those of the simulated tags,
// and failing that Gen2.
func (r *Radio) readProtocols(radio section, region string) (all []needs) {
	s := radio.child("protocols")
	names := slices.DeleteFunc(ProtocolNames(0), func(name string) bool { return !s.has(name) })
	if r.Sim != nil {
		simulated := slices.DeleteFunc(ProtocolNames(0), func(name string) bool { return r.Sim.counts[name] == 0 })
		if len(names) == 0 {
			names = simulated
		}
		for _, name := range simulated {
			if !slices.Contains(names, name) {
				radio.warn("protocols", "lacks "+name+", so the simulated tags of that protocol are not read")
			}
		}
	}
	if len(names) == 0 {
		names = []string{gen2.Name}
	}

	where := setting{r.Listen, r.Sim != nil, r.TX != nil || r.Sim != nil && r.Sim.ClockPPM != 0, region}
	var shares float64
	for _, name := range names {
		p, keys := Protocol{Name: name, Share: 1}, s.child(name)
		n := keysOf(name).read(keys, &p, where)
		keys.number("share", &p.Share, 0.001, 1000)
		n.keys, shares = keys, shares+p.Share
		r.Protocols, all = append(r.Protocols, p), append(all, n)
	}
	for i := range r.Protocols {
		r.Protocols[i].Share /= shares
	}
	return all
}
