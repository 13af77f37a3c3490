package dsp

// scatter is the covariance of a complex signal's two parts, as the means of |x|² and of x². The
// second is 0 if the signal is alike in all directions, and otherwise points along twice the
// angle of the strongest.
type scatter struct {
	power  float64
	square complex128
}

func scatterOf(x complex128) scatter { return scatter{power128(x), x * x} }

// plus returns s with other added at a weight.
func (s scatter) plus(other scatter, weight float64) scatter {
	return scatter{s.power + weight*other.power, s.square + scale(other.square, weight)}
}

func (s scatter) times(by float64) scatter { return scatter{s.power * by, scale(s.square, by)} }

// along is the mean of along(x, direction)².
func (s scatter) along(direction complex128) float64 {
	return (s.power*power128(direction) + along(s.square, direction*direction)) / 2
}

// beam returns the direction in which to look for swing, in noise whose scatter rests on so many
// values. It is scaled so that along(swing, beam) is 1. A second tag and a carrier's phase noise
// each lie along one line in the plane, so to look at right angles to that line is to be rid of them.
func (s scatter) beam(swing complex128, values float64) complex128 {
	const (
		chance  = 4    // how far the correlation must exceed what chance gives, in variances
		loading = 0.01 // keeps the beam within 80° of swing
	)
	beam := scale(swing, 1/power128(swing))
	turned := s.square * complex(real(swing), -imag(swing)) * complex(real(beam), -imag(beam))
	with, cross := s.power+real(turned), imag(turned)
	across := s.power - real(turned) + loading*with
	if doubt := chance * (with*across - cross*cross); values*cross*cross > doubt {
		beam *= complex(1, (doubt-values*cross*cross)/(values*cross*across))
	}
	return beam
}
