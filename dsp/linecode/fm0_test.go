package linecode

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func drawBits(random *rand.Rand, n int) []uint8 {
	bits := make([]uint8, n)
	for i := range bits {
		bits[i] = uint8(random.IntN(2))
	}
	return bits
}

func levelsOf(chips []int8) string {
	text := make([]byte, len(chips))
	for i, c := range chips {
		text[i] = "0?1"[c+1]
	}
	return string(text)
}

// The symbols 1010 begin Gen2's preamble.
func TestFM0OfKnownBits(t *testing.T) {
	if got := levelsOf(AppendFM0([]int8{-1}, []uint8{1, 0, 1, 0})[1:]); got != "11010010" {
		t.Errorf("got %s", got)
	}
}

func TestFM0ComesBackThroughAnyErrorSmallerThanACell(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		bits, before := drawBits(random, random.IntN(100)), int8(2*random.IntN(2)-1)
		chips := AppendFM0([]int8{before}, append(slices.Clone(bits), 1))
		var soft []float32
		for i := 0; i+1 < len(chips); i += 2 {
			if chips[i] == chips[i+1] {
				t.Fatalf("%s has a boundary with no inversion", levelsOf(chips))
			}
			soft = append(soft, float32(chips[i])+1.98*(random.Float32()-0.5))
		}
		if got := DetectFM0(nil, before, soft[1:]); !slices.Equal(got, bits) {
			t.Fatalf("got %v, want %v", got, bits)
		}
	}
}
