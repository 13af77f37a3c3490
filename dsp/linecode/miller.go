package linecode

import "math"

// MillerState is what a Miller encoder remembers between symbols. The zero value, a positive
// level after a 1, is also the state in which a plain subcarrier leaves it.
type MillerState uint8

const (
	millerNegative  MillerState = 1 // the baseband level is −1
	millerAfterZero MillerState = 2
)

// next returns the baseband levels in the two halves of a symbol, and the state after it. The
// level inverts in the middle of a 1, and between two 0s.
func (s MillerState) next(bit uint8) (first, second int8, after MillerState) {
	first = 1 - 2*int8(s&millerNegative)
	if bit == 0 && s&millerAfterZero != 0 {
		first = -first
	}
	second, after = first, millerAfterZero
	if bit != 0 {
		second, after = -first, 0
	}
	if second < 0 {
		after |= millerNegative
	}
	return first, second, after
}

// Append appends the chips of bits on a subcarrier with an even number of cycles a symbol.
func (s *MillerState) Append(chips []int8, bits []uint8, cycles int) []int8 {
	for _, bit := range bits {
		var halves [2]int8
		halves[0], halves[1], *s = s.next(bit)
		for _, level := range halves {
			for range cycles / 2 {
				chips = append(chips, level, -level)
			}
		}
	}
	return chips
}

// MillerDetector is a Viterbi detector over Miller's four states. It keeps its working memory
// from call to call.
type MillerDetector struct {
	from [][4]MillerState
}

// Detect appends the most likely sequence of bits, given the state before them and two soft
// values a symbol, one for each half. If endsInOne, the last bit is known to be 1.
func (d *MillerDetector) Detect(bits []uint8, start MillerState, soft []float32, endsInOne bool) []uint8 {
	const impossible = -1e30
	score := [4]float32{impossible, impossible, impossible, impossible}
	score[start] = 0
	d.from = d.from[:0]
	for ; len(soft) >= 2; soft = soft[2:] {
		// Each state is reached from two others, by the same symbol: this is next, turned round.
		steady, turning := soft[0]+soft[1], soft[0]-soft[1]
		from := [4]MillerState{better(&score, 1, 3), better(&score, 0, 2), better(&score, 0, 3), better(&score, 1, 2)}
		score = [4]float32{score[from[0]] - turning, score[from[1]] + turning, score[from[2]] + steady, score[from[3]] - steady}
		d.from = append(d.from, from)
		bits = append(bits, 0)
	}
	var best MillerState
	for state := range MillerState(4) {
		if score[state] > score[best] && (!endsInOne || state&millerAfterZero == 0) {
			best = state
		}
	}
	found := bits[len(bits)-len(d.from):]
	for i := len(found) - 1; i >= 0; i-- {
		if best&millerAfterZero == 0 {
			found[i] = 1
		}
		best = d.from[i][best]
	}
	return bits
}

// better returns the state with the higher score, by the sign of the difference, since a branch
// would be mispredicted half the time.
func better(score *[4]float32, a, b MillerState) MillerState {
	return (a + (b-a)*MillerState(math.Float32bits(score[a]-score[b])>>31)) & 3
}
