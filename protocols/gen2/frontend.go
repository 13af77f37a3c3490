package gen2

import (
	"math"

	"github.com/rfidd/rfidd/dsp"
)

// frontEnd is what is known about the received signal whatever the link: its carrier and its noise.
type frontEnd struct {
	sampleRate float64
	carrier    dsp.Carrier
	plain      *dsp.Baseband

	// noise is the variance of one sample, were the noise white at its density near the link
	// frequency. It rests on noiseChips chips.
	noise, noiseChips float64
}

const (
	// noiseMemory is how many chips the noise floor is averaged over.
	noiseMemory = 400
	// quietSeconds is how much plain carrier is measured before the first command.
	quietSeconds = 800e-6
)

func newFrontEnd(sampleRate float64) *frontEnd {
	return &frontEnd{sampleRate: sampleRate, plain: dsp.NewBaseband(1, 0)}
}

// calibrate measures the carrier and the noise afresh, on a stretch with no command and no reply.
func (f *frontEnd) calibrate(source dsp.Source, from, to int64, chip float64) error {
	iq, err := source.Receive(from, to)
	if err != nil {
		return err
	}
	const parts = 4 // enough for the carrier's tracker to judge the DC offset
	for i := range parts {
		f.carrier.Update(iq[i*len(iq)/parts : (i+1)*len(iq)/parts])
	}
	f.plain.Start(source, from, to, &f.carrier)
	variance, chips := f.plain.Roughness(float64(from), float64(to), chip)
	f.noise, f.noiseChips = 0, 0
	f.hearNoise(variance*chip, chips)
	return f.plain.Err()
}

// hearNoise adds a measurement of noise. It is clipped, because the tail of a command or a run
// of lost samples may have got into it.
func (f *frontEnd) hearNoise(noise float64, chips int) {
	if !(noise > 0 && noise <= math.MaxFloat32) {
		return
	}
	if f.noise > 0 {
		noise = min(noise, 4*f.noise)
	}
	f.noiseChips = min(f.noiseChips, noiseMemory) + float64(chips)
	f.noise += (noise - f.noise) * float64(chips) / f.noiseChips
}
