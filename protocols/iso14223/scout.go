package iso14223

import (
	"math"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// scout looks all over the input's band, and decides which lanes are wanted.
type scout struct {
	rate    float64
	spectra *dsp.Periodogram
	bins    []float64
	beside  []float64 // the bins when the roving lane's line was last the strongest
	wait    int       // samples until the next look
	sinceIQ int       // looks since the input last had two channels
	unseen  int       // and since there was a line in the roving lane
	watches [lanes]watch
}

// The lanes.
const (
	baseLane   = iota // about 0 Hz, always
	realLane          // about 134.2 kHz, while the input is one real channel
	rovingLane        // about a line that neither of those serves
	lanes
)

// watch is what a scout knows of a lane.
type watch struct {
	wanted           bool
	centreHz, stopHz float64
	peak             float64 // the strongest line that has lately been in it
}

const (
	// A line within centredHz of a lane's centre is served by it. One within besideHz may be a tag's
	// answer to a field that is.
	centredHz, besideHz = 5e3, 17e3
	// leastClearanceHz is how near its own image, or 0 Hz, a real signal may lie.
	leastClearanceHz = 10e3
	// A line must stand this far above the mean of the band, and above what it displaces.
	prominence, displacement = 40, 4
	// patience is for how many looks, some two seconds, what was seen still counts.
	patience = 500
)

func newScout(sampleRate float64) *scout {
	s := &scout{rate: sampleRate, sinceIQ: patience, spectra: dsp.NewPeriodogram(int(min(sampleRate*chunkSeconds/4, longestChunk/8)))}
	s.bins, s.beside = make([]float64, s.spectra.Size()), make([]float64, s.spectra.Size())
	alias := math.Remainder(CarrierHz, sampleRate)
	s.watches = [lanes]watch{
		baseLane:   {wanted: true, stopHz: widestHz},
		realLane:   {centreHz: alias, stopHz: min(math.Abs(alias), s.distance(alias, -alias), widestHz)},
		rovingLane: {stopHz: widestHz},
	}
	return s
}

// look takes the next chunk of the input.
func (s *scout) look(chunk []complex64) {
	if s.wait -= len(chunk); s.wait > 0 || len(chunk) < len(s.bins) {
		return
	}
	s.wait = int(chunkSeconds * s.rate)
	x := chunk[len(chunk)-len(s.bins):]
	dc, planar := shapeOf(x)
	// IQ too lies along a line while it is deeply modulated, but not for long.
	if s.sinceIQ++; planar {
		s.sinceIQ = 0
	}
	oneChannel := s.sinceIQ > patience
	hz, line := s.strongest(x)
	base, direct, roving := &s.watches[baseLane], &s.watches[realLane], &s.watches[rovingLane]

	base.peak = max(base.peak, dc)
	direct.wanted = oneChannel && direct.stopHz > leastClearanceHz
	if s.unseen++; line > 0 && s.distance(hz, roving.centreHz) < besideHz {
		s.unseen = 0
		copy(s.beside, s.bins)
	}
	// A field has moved if its line is gone, and one as strong has come that was not there beside it.
	moved := line > roving.peak/displacement && max(s.at(s.bins, roving.centreHz), s.at(s.beside, hz)) < line/prominence
	roving.wanted = roving.wanted && s.unseen < patience && (s.unseen == 0 || !moved)
	served := s.serves(base, hz, line)
	if direct.wanted { // both images of a real signal are equally strong
		served = s.serves(direct, math.Copysign(hz, direct.centreHz), line) || served
	}
	if roving.wanted {
		served = s.serves(roving, hz, line) || line < displacement*roving.peak || served
	}
	// An envelope has lines of its own, which are the harmonics of what it holds.
	if line > 0 && !served && !(oneChannel && math.Abs(hz) < widestHz) {
		*roving, s.unseen = watch{wanted: true, centreHz: hz, stopHz: widestHz, peak: line}, 0
	}
}

// shapeOf returns the power at DC, and tells whether the rest of x fills a plane and not just a line.
func shapeOf(x []complex64) (dc float64, planar bool) {
	var sum, squares complex128
	var total float64
	for _, sample := range x {
		v := complex128(sample)
		sum, squares, total = sum+v, squares+v*v, total+cx.Power(v)
	}
	n := float64(len(x))
	if !(total < math.MaxFloat64) {
		return 0, false
	}
	return cx.Power(sum) / (n * n), cx.Abs(squares-cx.Scale(sum*sum, 1/n)) < 0.99*(total-cx.Power(sum)/n)-1e-10*total
}

// serves tells whether a lane is good enough for a line, and keeps the lane's peak up to date.
func (s *scout) serves(w *watch, hz, line float64) bool {
	w.peak *= 1 - 4.0/patience
	distance := s.distance(hz, w.centreHz)
	if distance < centredHz {
		w.peak = max(w.peak, line)
		return true
	}
	return distance < besideHz && line < displacement*w.peak
}

func (s *scout) at(bins []float64, hz float64) float64 {
	return bins[int(math.Round(hz/s.rate*float64(len(bins))))&(len(bins)-1)]
}

func (s *scout) distance(a, b float64) float64 { return math.Abs(math.Remainder(a-b, s.rate)) }

// strongest returns the frequency and power of the strongest line but for DC, or 0 if none stands out.
func (s *scout) strongest(x []complex64) (hz, line float64) {
	clear(s.bins)
	s.spectra.Add(s.bins, x)
	var best int
	var total float64
	for bin, p := range s.bins {
		if total += p; p > s.bins[best] {
			best = bin
		}
	}
	n := len(s.bins)
	below, above := s.bins[(best+n-1)%n], s.bins[(best+1)%n]
	if line = below + s.bins[best] + above; !(line > prominence*(total-line)/float64(n) && total < math.MaxFloat64) {
		return 0, 0
	}
	return (s.spectra.Step(best)/(2*math.Pi) + (above-below)/line/float64(n)) * s.rate, line
}
