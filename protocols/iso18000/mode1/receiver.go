package mode1

import (
	"math"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/internal/cx"
)

// receiver finds and decodes replies. Its stages, in order:
//
//  1. Take the carrier away from a stretch of samples.
//  2. Search for the preamble over every start and clock in question.
//  3. Follow each likely one to the end, and hand its timing to the detector.
//  4. If no CRC is good, try again the likeliest with other guesses at how far the clock wanders.
type receiver struct {
	stretch
	shortest, longest float64 // the tag's chip, in samples
	baseband          *dsp.Baseband
	search            *dsp.Search
	detector          detector
	soft              []float32

	// noise is the roughness of the quiet before replies, which rests on noiseChips chips.
	noise, noiseChips float64
}

// preamble is table 10 and the first chip of the data, which is always low.
var preamble = []int8{
	-1, -1, -1, -1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1,
	-1, 1, -1, 1, -1, -1, -1, 1, 1, -1, 1, 1, -1, -1, -1, 1, -1,
}

const (
	preambleChips  = 32
	quietChips     = 32   // of the tag's, less
	quietLessChips = 1.5  // of the interrogator's (5.2.2.9.2)
	clockTolerance = 0.15 // table 9; whether of the rate or of the bit time, both are allowed for
	clockMargin    = 0.02

	// The rates to work at. A search needs about four samples a chip. With fewer than a dozen,
	// the blur of the edges costs the detector sensitivity.
	searchRate, detectRate = 330e3, 1e6
	// noiseMemory is how many chips the noise floor is averaged over.
	noiseMemory = 400
	// modelError is the power, relative to a reply's, by which a lone tag may differ from two levels.
	modelError = 0.03
)

// agilities are the guesses at how fast the tag's clock wanders, in the order tried.
var agilities = [...]float64{0.4, 1.5, 0.05}

// newReceiver returns a receiver for the replies to commands between two bit rates.
func newReceiver(sampleRate, workingRate, slowest, fastest float64) *receiver {
	const slack = 1 - clockTolerance - clockMargin
	r := &receiver{
		stretch:  newStretch(sampleRate, workingRate),
		shortest: sampleRate / (2 * fastest) * slack, longest: sampleRate / (2 * slowest) / slack,
	}
	factor := float64(r.factor)
	r.baseband = dsp.NewBaseband(max(int(r.rate/searchRate), 1), int(2*r.duration(idResponse)/factor))
	r.search = dsp.NewSearch(r.baseband, preamble, r.shortest/factor, r.longest/factor)
	return r
}

// duration is how long the slowest tag's reply lasts.
func (r *receiver) duration(kind response) float64 {
	return float64(preambleChips+2*kind.bits()) * r.longest
}

// window is where the reply to a command is due.
type window struct {
	end    float64 // of the command, at the latest
	chip   float64 // of the command
	starts span    // when the preamble may begin
	limit  float64 // when the next command does
}

// window allows for a reply that is early or late by slack.
func (r *receiver) window(end, chip, slack float64) window {
	quiet := end - quietLessChips*chip
	return window{end, chip, span{quiet + quietChips*r.shortest - slack, quiet + quietChips*r.longest + slack}, math.Inf(1)}
}

// answer is what came after a command.
type answer struct {
	*reply      // nil if there was none
	busy   bool // more than noise was there
	begun  bool // and it began like a reply, when one was due
}

// good tells whether there was a reply, and its CRC holds.
func (a answer) good() bool { return a.reply != nil && a.sound }

// garbled tells whether a lone tag answered, and was not understood.
func (a answer) garbled() bool { return a.reply != nil && !a.sound && !a.crowded }

func (a answer) outcome() protocols.Outcome {
	switch {
	case a.good() || a.garbled():
		return protocols.Single
	case a.busy:
		return protocols.Collided
	}
	return protocols.Empty
}

// rejection says why a reply that was expected is not good.
func (a answer) rejection() protocols.Rejection {
	switch {
	case a.reply == nil:
		return protocols.NoReply
	case a.cutShort:
		return protocols.CutShort
	}
	return protocols.BadCRC
}

// receive looks at what followed a command.
func (r *receiver) receive(h *history, w window, kind response) answer {
	whole := span{w.end + w.chip, min(w.starts.to+r.duration(kind)+r.longest, w.limit)}
	r.take(h, whole, span{whole.from, whole.from + (quietChips+preambleChips)*w.chip})

	chip := w.chip / float64(r.factor)
	r.hearNoise(r.roughness(r.inner(whole.from), r.inner(w.end+22*w.chip), chip))
	// Even the fastest tag is talking between these times.
	talking := r.inner(w.end + (quietChips+4)*w.chip)
	density, chips := r.roughness(talking, talking+0.75*float64(preambleChips+2*kind.bits())*chip, chip)
	const sigmas = 4.5
	threshold := 1.1 + sigmas*math.Sqrt(1/float64(max(chips, 1))+1/max(r.noiseChips, 1))

	locks := r.find(w.starts)
	found := r.decode(locks, kind)
	busy := found != nil || density > threshold*r.noise
	return answer{found, busy, busy && len(locks) > 0}
}

// hearNoise adds a measurement of the noise. One that is far from the floor replaces it.
func (r *receiver) hearNoise(noise float64, chips int) {
	const leastChips, jump, rounding = 8, 4, 1e-10
	if chips < leastChips {
		return
	}
	if noise += rounding * cx.Power(r.carrier); noise > jump*r.noise || r.noise > jump*noise {
		r.noiseChips = 0
	}
	r.noiseChips = min(r.noiseChips, noiseMemory) + float64(chips)
	r.noise += (noise - r.noise) * float64(chips) / r.noiseChips
}

// find returns a lock on each likely preamble in the stretch.
func (r *receiver) find(starts span) []dsp.Lock {
	if len(r.samples) == 0 {
		return nil
	}
	r.baseband.Start(&r.stretch, 0, int64(len(r.samples)), &dsp.Carrier{})
	return r.search.Find(r.baseband, dsp.Window{From: r.inner(starts.from), To: r.inner(starts.to)})
}

// decode returns the first sound reply that the locks lead to, or else the clearest, or nil.
func (r *receiver) decode(locks []dsp.Lock, kind response) (best *reply) {
	for _, agility := range agilities {
		for _, lock := range locks {
			lock.SetAgility(agility)
			found := r.follow(lock, kind.bits())
			if found != nil && (best == nil || found.sound || found.bits.Len() > best.bits.Len() ||
				found.bits.Len() == best.bits.Len() && found.clarity > best.clarity) {
				best = found
			}
			if best != nil && best.sound {
				return best
			}
		}
		locks = locks[:min(len(locks), 1)]
	}
	return best
}

// follow tracks a reply of n bits from its preamble on.
func (r *receiver) follow(lock dsp.Lock, n int) *reply {
	if lock.Skip(1); !lock.Follow(preamble[1:], 2) {
		return nil
	}
	d := &r.detector
	d.times = d.times[:0]
	for k := range preambleChips + 2 {
		d.times = append(d.times, lock.Time()-float64(preambleChips+1-k)*lock.Chip())
	}
	for range n - 1 {
		from := lock.Time()
		if r.soft = lock.Cells(r.soft[:0], 1, 2); len(r.soft) == 0 {
			break
		}
		d.times = append(d.times, (from+lock.Time())/2, lock.Time())
	}
	d.times = append(d.times, lock.Time()+lock.Chip())

	found := d.detect(&r.stretch, n)
	if found != nil {
		floor := r.noise / (2 * found.chip)
		found.crowded = r.noiseChips > 0 && d.scatter > 2.5*floor+modelError*cx.Power(d.swing)
		found.start, found.end, found.chip = r.outer(found.start), r.outer(found.end), found.chip*float64(r.factor)
	}
	return found
}
