package reader

import (
	"fmt"
	"slices"
	"testing"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/enginetest"
	"github.com/rfidd/rfidd/protocols"
)

// tape is a listener that keeps what it is fed.
type tape []complex64

func (t *tape) Feed(_ int64, iq []complex64) { *t = append(*t, iq...) }
func (*tape) Flush()                         {}

// record returns what a simulated radio receives.
func record(t *testing.T, keys string, seconds float64) []complex64 {
	t.Helper()
	var iq tape
	mustRun(t, configure(t, keys), seconds, Options{Open: func(r config.Radio) (hw.Radio, error) {
		return overheard{Simulate(r, SimConfig(r)), []protocols.Listener{&iq}}, nil
	}})
	return iq
}

func everyListener(rate float64) (*audience, map[string]*enginetest.Tally) {
	names, tallies := config.ProtocolNames(0), map[string]*enginetest.Tally{}
	return newAudience(names, rate, func(i int) protocols.Hooks {
		tallies[names[i]] = enginetest.NewTally()
		return tallies[names[i]].Hooks()
	}).(*audience), tallies
}

func TestGen2sReaderSparesTheOtherListenersAtAnyPace(t *testing.T) {
	if testing.Short() {
		t.Skip("it is too slow for the race detector")
	}
	for profile, rate := range map[string]float64{"slow-radio": 8e6, "longest-range": 1e6, "fastest": 4e6} {
		iq := record(t, fmt.Sprintf("sample_rate: %g, protocols: {gen2: {profile: %s}}, sim: {tags: [{count: 20}]}", rate, profile), 0.25)
		for _, block := range []int{1000, 20000} {
			a, tallies := everyListener(rate)
			fed := make([]tape, len(a.others))
			for i := range fed {
				a.others[i].Listener = &fed[i]
			}
			enginetest.Feed(a, iq, block)
			for _, got := range fed {
				if len(got) > len(iq)/10 || len(tallies["gen2"].Reads) == 0 {
					t.Errorf("%s in blocks of %d: another listener gets %d of %d samples", profile, block, len(got), len(iq))
				}
			}
		}
	}
}

func TestProtocolsThatTakeTurnsLoseNoReadToGen2(t *testing.T) {
	if testing.Short() {
		t.Skip("it is too slow for the race detector")
	}
	const rate = 4e6
	for other, cycle := range map[string]string{"iso18000-64": "100ms", "iso18000-4-mode1": "200ms"} {
		iq := record(t, fmt.Sprintf("sample_rate: 4e6, cycle: %s, sim: {tags: [{count: 3}, {protocol: %s, count: 8}]}", cycle, other), 0.6)
		alone := enginetest.NewTally()
		enginetest.Feed(NewListener(other, rate, alone.Hooks()), iq, listenBlock)
		for _, block := range []int{1000, listenBlock} {
			a, tallies := everyListener(rate)
			enginetest.Feed(a, iq, block)
			got := tallies[other].Reads
			same := slices.EqualFunc(got, alone.Reads, func(a, b protocols.Read) bool { return a.ID == b.ID })
			if !same || len(got) < 8 || len(tallies["gen2"].Reads) == 0 {
				t.Errorf("%s in blocks of %d: %d reads, and alone %d", other, block, len(got), len(alone.Reads))
			}
		}
	}
}
