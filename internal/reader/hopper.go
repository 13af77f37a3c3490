package reader

import (
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/rfidd/rfidd/config"
)

// hopper walks a channel plan. Its times are in seconds on the station's clock.
//
// The order is shuffled once and then repeats. A fresh shuffle for each pass could visit a channel
// at the end of one and again at the start of the next, which a limit over a window forbids.
type hopper struct {
	plan          config.Plan
	order         []float64
	visits        int
	entered, left float64
}

// newHoppers returns one for each protocol of a radio. Those with the same plan share one.
func newHoppers(reader string, r config.Radio) []*hopper {
	names := fnv.New64a() // readers side by side hop in different orders
	if r.Sim == nil {
		_, _ = names.Write([]byte(reader))
	}
	_, _ = names.Write([]byte(r.Name))
	random := rand.New(rand.NewPCG(names.Sum64(), 0))

	var hoppers []*hopper
	for _, p := range r.Protocols {
		if i := slices.IndexFunc(hoppers, func(h *hopper) bool { return slices.Equal(h.plan.ChannelsHz, p.Plan.ChannelsHz) }); i >= 0 {
			hoppers = append(hoppers, hoppers[i])
			continue
		}
		h := &hopper{plan: p.Plan, order: slices.Clone(p.Plan.ChannelsHz), entered: math.Inf(-1), left: math.Inf(-1)}
		random.Shuffle(len(h.order), func(i, j int) { h.order[i], h.order[j] = h.order[j], h.order[i] })
		hoppers = append(hoppers, h)
	}
	return hoppers
}

// next returns the channel of the next visit, and how soon that may begin.
func (h *hopper) next() (hz, earliest float64) {
	hz = h.order[h.visits%len(h.order)]
	h.visits++
	return hz, max(0, h.entered+h.plan.Period.Seconds(), h.left+h.plan.Pause.Seconds())
}

func (h *hopper) enter(now float64) { h.entered = now }
func (h *hopper) leave(now float64) { h.left = now }
