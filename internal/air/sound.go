package air

import (
	"errors"
	"math"
	"time"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/dsp/modem"
)

// ErrNoEcho says that the receiver did not hear the transmitter.
var ErrNoEcho = errors.New("the receiver did not hear the transmitter in time: " +
	"check the antennas and cables, and raise tx_gain")

// The sounding is a short carrier with dips at uneven intervals, so that it fits its echo in only
// one place. It is over before a UHF tag could wake. Times are in microseconds.
var soundingGapsUs = [...]float64{500, 70, 110, 90, 150, 70, 130}

const (
	soundingRampUs, soundingDipUs = 200, 24
	soundingRestUs                = 1500 // off afterwards: Gen2 6.3.1.2.7 wants 1 ms
	maxDelaySeconds               = 1.2
	// slowFactor stretches all those times for a tuned coil, or a low sample rate.
	slowFactor = 25
)

// slow says that the radio cannot carry dips of some microseconds.
func (a *Air) slow() bool {
	hz := a.radio.Info().FrequencyHz
	return a.rate < 200e3 || hz > 0 && hz < 1e6
}

// Sound measures the loop delay by listening for a burst of its own. The carrier must be off.
func (a *Air) Sound() (time.Duration, error) {
	us := a.rate / 1e6
	if a.slow() {
		us *= slowFactor
	}
	a.slip = 0
	defer func() { a.watch.stage, a.watch.misses = resting, 0 }()
	sent, end := a.sendSounding(us)
	slicer := dsp.NewSlicer(3 * soundingDipUs * us)
	envelope := make([]float32, slicer.Block())
	var dips []dsp.Dip
	for from := a.Now(); from < end+int64(maxDelaySeconds*a.rate); from += int64(len(envelope)) {
		iq, err := a.Receive(from, from+int64(len(envelope)))
		if err != nil {
			return 0, err
		}
		dsp.Magnitude(envelope, iq)
		dips = dips[:copy(dips, dips[max(len(dips)-len(sent), 0):])]
		seen := len(dips)
		dips = slicer.Feed(dips, from, envelope)
		for n := max(seen+1, len(sent)); n <= len(dips); n++ {
			lag, ok := matchDips(dips[n-len(sent):n], sent, 6*us+0.5)
			if !ok {
				continue
			}
			shift := max(int64(math.Round(lag)), -a.delay)
			rested := end + shift + int64(soundingRestUs*us)
			_, err := a.Receive(rested, rested+1)
			a.delay, a.written = a.delay+shift, a.written+shift
			return time.Duration(float64(a.delay) / a.rate * float64(time.Second)), err
		}
	}
	return 0, ErrNoEcho
}

// sendSounding queues the burst, and returns when its dips' centres and its end are due.
func (a *Air) sendSounding(us float64) (centres []float64, end int64) {
	var keyer modem.Keyer
	a.Transmit(a.Earliest(), keyer.RampUp(int(soundingRampUs*us)))
	start := a.Earliest()
	dip := modem.DSB(soundingDipUs*us, soundingDipUs*us/2, 0.9)
	keyer.Begin()
	var rise float64
	for _, gap := range soundingGapsUs {
		rise += gap * us
		keyer.Cut(dip, rise)
		centres = append(centres, float64(start)+rise-soundingDipUs*us/2)
	}
	a.Transmit(start, keyer.Burst())
	a.Transmit(a.Earliest(), keyer.RampDown(int(soundingRampUs*us)))
	return centres, a.Earliest()
}

// matchDips returns how much later than sent the dips came, if they all agree within a tolerance.
func matchDips(dips []dsp.Dip, sent []float64, tolerance float64) (lag float64, ok bool) {
	late := func(i int) float64 { return (dips[i].Fall+dips[i].Rise)/2 - sent[i] }
	for i := range dips {
		lag += late(i) / float64(len(dips))
	}
	for i, d := range dips {
		if d.Lost || math.Abs(late(i)-lag) > tolerance {
			return 0, false
		}
	}
	return lag, true
}
