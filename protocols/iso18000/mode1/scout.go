package mode1

// scout takes a cheap first look at the times when no reply is due, which on an idle carrier is
// all the time. It works at a low rate, and searches only what is rougher than the noise.
type scout struct {
	*receiver
	floor float64 // the roughness of noise, or 0 at first
}

const (
	// A reply that can be read is more than twice as rough as noise.
	leastRoughness = 1.5
	// leastPromise is the Eb/N0, 2.3 dB, that a preamble must show.
	leastPromise = 1.7
)

func newScout(sampleRate float64) *scout {
	return &scout{receiver: newReceiver(sampleRate, searchRate, minBitRate, maxBitRate)}
}

// promising tells whether a reply may well start in a zone.
func (s *scout) promising(h *history, whole, anchor, zone span) bool {
	s.take(h, whole, anchor)
	if !s.rough() {
		return false
	}
	for _, lock := range s.find(zone) {
		if lock.Skip(1); lock.Follow(preamble[1:], 2) {
			if fit := lock.Fit(); fit.Amplitude*fit.Amplitude > leastPromise*fit.Along {
				return true
			}
		}
	}
	return false
}

// rough tells whether any part of the stretch stands above the floor. That falls at once and rises
// slowly, so that collisions and interference do not blind it to what comes after them.
func (s *scout) rough() bool {
	const parts, leastChips, gain = 3, 30, 0.1
	chip, length := s.rate/(2*maxBitRate), s.length()/parts
	var least, most, all float64
	for i := range parts {
		density, chips := s.roughness(float64(i)*length, float64(i+1)*length, chip)
		if chips < leastChips {
			return true
		}
		if i == 0 || density < least {
			least = density
		}
		most, all = max(most, density), all+density/parts
	}
	first := s.floor == 0
	if first || least < s.floor/2 {
		s.floor = least
	}
	rough := first || most > leastRoughness*s.floor
	s.floor += gain * (min(all, leastRoughness*s.floor) - s.floor)
	return rough
}
