package sim

import "github.com/rfidd/rfidd/hw"

// Within returns a population that neither hears the radio nor is heard by it, unless the radio
// is tuned within a band.
func Within(band hw.Range, p Population) Population {
	return &tuned{band: band, tags: p, silence: make([]complex64, maxBlock), flat: make([]float32, maxBlock), unheard: make([]complex64, maxBlock)}
}

type tuned struct {
	band             hw.Range
	tags             Population
	silence, unheard []complex64
	flat             []float32
}

func (t *tuned) Respond(f Field) {
	if n := len(f.Sent); !t.band.Holds(f.FrequencyHz) {
		f.Sent, f.Envelope, f.Gain, f.Emitted = t.silence[:n], t.flat[:n], t.unheard[:n], t.unheard[:n]
	}
	t.tags.Respond(f)
}
