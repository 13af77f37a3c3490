package doctor

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/rfidd/rfidd/hw"
)

// meter is a radio that measures what it receives at its latest gain.
type meter struct {
	hw.Radio
	info hw.Info // as it was at the end

	skip             int // samples until the next stretch
	stretch          []complex64
	powers, noises   []float64 // of each stretch
	samples, clipped int
}

const (
	stretchSamples = 64
	// stretchSeconds is the mean time from one stretch to the next, which keeps the cost small.
	stretchSeconds = 0.001
	// settleSeconds is left out after a change of gain.
	settleSeconds = 0.1
)

func (m *meter) Read(buf []complex64) (hw.Block, error) {
	block, err := m.Radio.Read(buf)
	skipped := min(m.skip, block.Len)
	m.skip -= skipped
	m.stretch = append(m.stretch, buf[skipped:min(block.Len, skipped+stretchSamples-len(m.stretch))]...)
	if len(m.stretch) == stretchSamples {
		m.measure(m.stretch)
		_, uneven := math.Modf(float64(len(m.powers)) * math.Phi) // so as not to fall in step with the commands
		m.stretch, m.skip = m.stretch[:0], int(2*uneven*stretchSeconds*m.Info().SampleRate)
	}
	return block, err
}

// measure takes the noise on a carrier from the steps in its envelope, which an offset in its
// frequency does not enter.
func (m *meter) measure(iq []complex64) {
	var power, steps, last float64
	for i, v := range iq {
		magnitude := cmplx.Abs(complex128(v))
		if power += magnitude * magnitude / float64(len(iq)); i > 0 {
			steps += (magnitude - last) * (magnitude - last) / float64(len(iq)-1)
		}
		if last = magnitude; max(real(v), -real(v), imag(v), -imag(v)) > 0.98 {
			m.clipped++
		}
	}
	if m.samples += len(iq); power < 10*steps {
		steps = power
	}
	m.powers, m.noises = append(m.powers, power), append(m.noises, steps)
}

func (m *meter) SetRxGain(db float64) error {
	before := m.Info().RxGainDB
	err := m.Radio.SetRxGain(db)
	if m.Info().RxGainDB != before {
		*m = meter{Radio: m.Radio, skip: int(settleSeconds * m.Info().SampleRate)}
	}
	return err
}

func (m *meter) Close() error {
	m.info = m.Info()
	return m.Radio.Close()
}

// The carrier is there for much of the time, and commands and replies are absent for much of it.
func (m *meter) carrierDBFS() float64 { return quantileDB(m.powers, 0.9) }
func (m *meter) noiseDBFS() float64   { return quantileDB(m.noises, 0.08) }

func quantileDB(values []float64, share float64) float64 {
	slices.Sort(values)
	return 10 * math.Log10(max(values[int(share*float64(len(values)))], 1e-15))
}
