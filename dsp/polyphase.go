package dsp

// polyphase is a FIR filter with real taps for each fraction of a sample, so that its outputs can
// lie anywhere. Places in the input have 32 bits of fraction. It holds no samples.
type polyphase struct {
	taps  int       // in a branch; a multiple of 4
	table []float32 // branch by branch, each tap twice, for I and Q
}

// The assembly knows these.
const (
	polyphaseBranchBits = 7
	polyphaseBranches   = 1 << polyphaseBranchBits
)

// newPolyphase takes the taps for each fraction from 0 to 1.
func newPolyphase(taps int, branch func(fraction float64) []float32) polyphase {
	p := polyphase{taps: taps}
	for i := range polyphaseBranches + 1 {
		for _, weight := range branch(float64(i) / polyphaseBranches)[:taps] {
			p.table = append(p.table, weight, weight)
		}
	}
	return p
}

// outputs is how many there are in n samples, with the first tap of the first at a place.
func (p *polyphase) outputs(n int, at, stride int64) int {
	room := int64(n-p.taps+1)<<32 - 1 - at
	if room < 0 {
		return 0
	}
	return int(room/stride) + 1
}

// run fills dst, with the first tap of output i at the place at + i × stride.
func (p *polyphase) run(dst, src []complex64, at, stride int64) {
	switch {
	case at < 0 || stride <= 0 || len(dst) > p.outputs(len(src), at, stride):
		panic("dsp: src is too short for the polyphase filter's outputs")
	case hasSIMD && len(dst) > 0:
		polyphaseSIMD(dst, src, p.table, p.taps, at, stride)
	default:
		p.runPortable(dst, src, at, stride)
	}
}

func (p *polyphase) runPortable(dst, src []complex64, at, stride int64) {
	for i := range dst {
		branch := int((at&(1<<32-1)>>(31-polyphaseBranchBits) + 1) >> 1)
		weights := p.table[2*p.taps*branch:][:2*p.taps]
		var re, im float32
		for k, v := range src[at>>32:][:p.taps] {
			re += weights[2*k] * real(v)
			im += weights[2*k] * imag(v)
		}
		dst[i], at = complex(re, im), at+stride
	}
}
