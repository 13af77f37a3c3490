package reader

import (
	"errors"
	"math"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/air"
)

// gainControl keeps the strongest thing that the receiver hears, which for an interrogator is its
// own carrier, a little under full scale. Any less wastes the converter's bits, and any more
// flattens the replies that ride on that carrier.
type gainControl struct {
	radio     hw.Radio
	metered   bool
	automatic bool

	peak     float32 // the greatest power since the last look
	nextLook float64 // in seconds, as are the next two
	deafTill float64 // samples from before a change may still be arriving
	heldTill float64 // the gain has been too high, and is not raised before this
}

const (
	// Peaks in dBFS: what is aimed at, and the bounds beyond which the gain is changed.
	bestPeak, lowPeak, highPeak = -6, -15, -1
	// blindStep, in dB, is taken when the signal is clipped or unheard, and its level unknown.
	blindStep = 12

	lookSeconds, deafSeconds = 0.1, 0.3
	// holdSeconds outlasts a pass through 50 channels, of which one may leak more than the rest,
	// or be the only one on which a listener hears the other reader.
	holdSeconds = 60
)

func newGainControl(radio hw.Radio, automatic bool) gainControl {
	info := radio.Info()
	adjustable := info.RxGains.Max > info.RxGains.Min
	return gainControl{radio: radio, metered: adjustable || info.Transmits, automatic: automatic && adjustable}
}

// meter looks at some of the samples.
func (g *gainControl) meter(iq []complex64) {
	const stride = 7
	for i := 0; g.metered && i < len(iq); i += stride {
		if power := real(iq[i])*real(iq[i]) + imag(iq[i])*imag(iq[i]); power > g.peak {
			g.peak = power
		}
	}
}

// look returns the peak in dBFS since the last look.
func (g *gainControl) look() float64 {
	peak := g.peak
	g.peak = 0
	return 10 * math.Log10(max(float64(peak), 1e-12))
}

// adjust changes the gain by about so many decibels, and reports whether it could at all.
func (g *gainControl) adjust(db float64) (bool, error) {
	before := g.radio.Info().RxGainDB
	if !g.automatic {
		return false, nil
	}
	err := g.radio.SetRxGain(before + db)
	return g.radio.Info().RxGainDB != before, err
}

// correction is the change of gain that a peak calls for.
func correction(peak float64) float64 {
	if peak > 0 {
		return -blindStep
	}
	return min(bestPeak-peak, 2*blindStep)
}

// follow corrects the gain now and then, and reports whether the receiver has been overdriven.
func (g *gainControl) follow(now float64) (clipped bool, err error) {
	if now < g.nextLook || !g.metered {
		return false, nil
	}
	g.nextLook = now + lookSeconds
	peak := g.look()
	if peak > lowPeak {
		g.heldTill = now + holdSeconds
	}
	if now >= g.deafTill && (peak > highPeak || peak < lowPeak && now >= g.heldTill) {
		g.deafTill = now + deafSeconds
		_, err = g.adjust(correction(peak))
	}
	return peak > 0, err
}

// calibrate raises the gain from its lowest until the sounding is heard, and heard at its best.
func (t *transmission) calibrate() error {
	const tries, closeEnough = 10, 2
	for try := 1; ; try++ {
		t.gain.look()
		t.faultsAt = t.faults()
		delay, err := t.air.Sound()
		if err != nil && !errors.Is(err, air.ErrNoEcho) {
			return err
		}
		peak := t.gain.look()
		change := correction(peak)
		if err != nil && peak < lowPeak { // that was noise, and the carrier may be just below it
			change = min(change, 1.5*blindStep)
		}
		again := err != nil && t.faults() != t.faultsAt
		if math.Abs(change) > closeEnough {
			changed, failure := t.gain.adjust(change)
			if again = again || changed; failure != nil {
				return failure
			}
		}
		switch {
		case again && try < tries && t.ctx.Err() == nil:
		case err != nil && peak > 0:
			return errOverdriven
		case err != nil:
			return err
		default:
			t.gain.heldTill = t.offset(float64(t.now)) + holdSeconds
			t.account()
			return t.adopt(delay)
		}
	}
}

var errOverdriven = errors.New("the receiver is overdriven, which can destroy it: " +
	"lower tx_gain and rx_gain, and add isolation between the antennas")
