package mode2

import (
	"math"
	"slices"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols"
)

// spectrum is the SC-CH (5.3.4.3.14): slots 2 to 12 of an empty subframe, without a carrier. A
// radio's levels have no absolute scale, so a channel is held against the lowest noise yet seen.
type spectrum struct {
	periodogram *dsp.Periodogram
	channels    [][]int // the bins about each carrier
	bins, all   []float64
	floor       float64 // in one bin

	planned  bool
	from     int64   // the sample at which the planned check begins
	last     float64 // the tick of the latest
	busyRuns int     // checks in a row that found the channel busy
}

const (
	binHz, looksPerSlot = 30e3, 2
	// A slot is busy if it is 10 dB above the floor, or above −25 dBFS whatever the floor.
	busyRatio, busyPower = 10, 3e-3
	busySlots            = checkSlots/3 + 1
	// floorRise lets the floor follow a change of gain: 0.2 dB with each check.
	floorRise = 1.05
	// crowdedRuns keeps one passing packet from moving the interrogator.
	crowdedRuns = 2
)

func newSpectrum(sampleRate float64, carriersHz []float64) spectrum {
	p := dsp.NewPeriodogram(int(sampleRate / binHz))
	s := spectrum{periodogram: p, bins: make([]float64, p.Size()), all: make([]float64, p.Size()), floor: math.Inf(1)}
	for _, hz := range carriersHz {
		var bins []int
		for bin := range p.Size() {
			if math.Abs(p.Step(bin)*sampleRate/(2*math.Pi)-hz) <= channelHz/2 {
				bins = append(bins, bin)
			}
		}
		s.channels = append(s.channels, bins)
	}
	return s
}

// leave forgets what concerns the present channel.
func (s *spectrum) leave() { s.planned, s.busyRuns = false, 0 }

// measure judges the samples of a check.
func (s *spectrum) measure(iq []complex64) protocols.Occupancy {
	var levels [checkSlots]float64 // of the worse carrier's channel
	var mean float64
	clear(s.all)
	looks, whole := len(iq)/(checkSlots*looksPerSlot), 0
	for i := range levels {
		clear(s.bins)
		for look := range looksPerSlot {
			s.periodogram.Add(s.bins, iq[(i*looksPerSlot+look)*looks:])
		}
		for _, bins := range s.channels {
			var power float64
			for _, bin := range bins {
				power += s.bins[bin] / looksPerSlot
			}
			levels[i] = max(levels[i], power)
		}
		if levels[i] > 0 { // and not samples that were lost
			whole, mean = whole+1, mean+levels[i]
			for bin, power := range s.bins {
				s.all[bin] += power
			}
		}
	}
	if whole > checkSlots/2 {
		slices.Sort(s.all)
		s.floor = min(s.floor*floorRise, s.all[len(s.all)/2]/float64(whole*looksPerSlot))
	}
	busy := 0
	for _, level := range levels {
		if level > min(busyRatio*s.floor*float64(len(s.channels[0])), busyPower) {
			busy++
		}
	}
	const silence = 1e-20
	return protocols.Occupancy{Clear: busy < busySlots, LevelDBFS: 10 * math.Log10(max(mean/float64(max(whole, 1)), silence))}
}

// planCheck makes a spectrum check of an empty subframe, if one is due.
func (in *Interrogator) planCheck(start float64) {
	s, interval := &in.spectrum, in.settings.SpectrumCheck.Seconds()*tickRate
	if interval == 0 || s.planned || start-s.last < interval {
		return
	}
	from := start + firstCheckSlot*slot
	s.planned, s.last, s.from = true, start, int64(in.samples(from))
	in.tx.darkFrom, in.tx.darkTo = int64(in.samples(from-rampTicks)), s.from+in.checkLength()
}

func (in *Interrogator) checkLength() int64 { return int64(in.samples(checkSlots * slot)) }

func (in *Interrogator) finishCheck(air protocols.Air) error {
	s := &in.spectrum
	if !s.planned || in.received < s.from+in.checkLength() {
		return nil
	}
	iq, err := air.Receive(s.from, s.from+in.checkLength())
	if err != nil {
		return err
	}
	s.planned = false
	if s.busyRuns++; s.measure(iq).Clear {
		s.busyRuns = 0
	} else if s.busyRuns < crowdedRuns {
		s.last -= in.settings.SpectrumCheck.Seconds() * tickRate * 3 / 4 // look again soon
	}
	return nil
}

// Survey makes a spectrum check of the channel that the radio is tuned to, which takes 6 ms and
// the loop delay.
func (in *Interrogator) Survey(air protocols.Air) (protocols.Occupancy, error) {
	if err := in.PowerDown(air); err != nil {
		return protocols.Occupancy{}, err
	}
	from := air.Earliest() + int64(in.samples(slot)) // samples from before the tuning are still on their way
	if _, err := air.Receive(from-1, from); err != nil {
		return protocols.Occupancy{}, err
	}
	iq, err := air.Receive(from, from+in.checkLength())
	if err != nil {
		return protocols.Occupancy{}, err
	}
	return in.spectrum.measure(iq), nil
}

// Crowded tells whether the last two spectrum checks found the channel busy.
func (in *Interrogator) Crowded() bool { return in.spectrum.busyRuns >= crowdedRuns }
