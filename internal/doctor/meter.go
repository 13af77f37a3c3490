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

// measure takes as noise what the sample before does not foretell. A carrier, at any frequency,
// only turns from one to the next.
func (m *meter) measure(iq []complex64) {
	var power float64
	var turn, last complex128
	for i, sample := range iq {
		v := complex128(sample)
		if i > 0 {
			power += real(v*cmplx.Conj(v)+last*cmplx.Conj(last)) / 2
			turn += v * cmplx.Conj(last)
		}
		if last = v; max(real(v), -real(v), imag(v), -imag(v)) > 0.98 {
			m.clipped++
		}
	}
	pairs := float64(len(iq) - 1)
	m.samples += len(iq)
	m.powers, m.noises = append(m.powers, power/pairs), append(m.noises, (power-cmplx.Abs(turn))/pairs)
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

// carrierDBFS takes it that the carrier is there for much of the time.
func (m *meter) carrierDBFS() float64 {
	slices.Sort(m.powers)
	return decibels(m.powers[len(m.powers)*9/10])
}

// noiseDBFS is the mean of the quietest cluster of stretches, which are those without a command or
// a reply. On a busy air they are few, so no fixed quantile would find their middle.
func (m *meter) noiseDBFS() float64 {
	const width = 1.35 // a little over two deviations of one stretch's estimate
	slices.Sort(m.noises)
	var sum float64
	n := 0
	for ; n < len(m.noises) && (n <= len(m.noises)/100 || m.noises[n] < width*sum/float64(n)); n++ {
		sum += m.noises[n]
	}
	return decibels(sum / float64(n))
}

func decibels(power float64) float64 { return 10 * math.Log10(max(power, 1e-15)) }
