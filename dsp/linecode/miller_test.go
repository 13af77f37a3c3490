package linecode

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// The symbols 010111 end Gen2's preamble.
func TestMillerOfKnownBits(t *testing.T) {
	var state MillerState
	if got := levelsOf(state.Append(nil, []uint8{0, 1, 0, 1, 1, 1}, 2)); got != "101010010101011010010110" || state != 0 {
		t.Errorf("got %s and state %d", got, state)
	}
}

func millerHalves(state MillerState, bits []uint8, cycles int) (halves []float32) {
	for cell := range slices.Chunk(state.Append(nil, bits, cycles), cycles) {
		halves = append(halves, float32(cell[0]))
	}
	return halves
}

func TestMillerComesBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var detector MillerDetector
	for range 500 {
		bits, start := drawBits(random, random.IntN(100)), MillerState(random.IntN(4))
		got := detector.Detect([]uint8{7}, start, millerHalves(start, bits, 2<<random.IntN(3)), false)
		if got[0] != 7 || !slices.Equal(got[1:], bits) {
			t.Fatalf("got %v, want 7 and %v", got, bits)
		}
	}
}

func TestMillerDetectorFindsWhatAFullSearchFinds(t *testing.T) {
	const n = 7
	random := rand.New(rand.NewPCG(1, 2))
	var detector MillerDetector
	for trial := range 200 {
		start, endsInOne, soft := MillerState(trial%4), trial%8 < 4, make([]float32, 2*n)
		for i := range soft {
			soft[i] = float32(random.NormFloat64())
		}
		var want []uint8
		best := float32(math.Inf(-1))
		for word := range 1 << n {
			bits := make([]uint8, n)
			for i := range bits {
				bits[i] = uint8(word >> i & 1)
			}
			var score float32
			for i, half := range millerHalves(start, bits, 2) {
				score += half * soft[i]
			}
			if score > best && (!endsInOne || bits[n-1] == 1) {
				want, best = bits, score
			}
		}
		if got := detector.Detect(nil, start, soft, endsInOne); !slices.Equal(got, want) {
			t.Fatalf("from state %d got %v, want %v", start, got, want)
		}
	}
}
