package linecode

import (
	"math/rand/v2"
	"testing"
)

func TestPIEComesBackThroughAnyErrorShortOfThePivot(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, bit := range drawBits(random, 1000) {
		p := PIE{Zero: 5 + 100*random.Float64()}
		p.One = p.Zero * (1.5 + random.Float64()/2)
		if length := p.Length(bit) + 0.99*(random.Float64()-0.5)*(p.One-p.Zero); p.Bit(length) != bit {
			t.Fatalf("%+v takes a %d of length %g for the other", p, bit, length)
		}
	}
}
