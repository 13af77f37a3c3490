package gen2

import "github.com/rfidd/rfidd/protocols"

// rounds decides which command opens each slot (6.3.2.8). It knows nothing of samples.
type rounds struct {
	settings Settings
	target   uint64 // of the Query: 0 for A, 1 for B
	frame    frame
	recovery recovery
	open     bool    // tags are taking part in a round
	resuming bool    // the next Query carries a round on
	expected float64 // tags in the next round
	reads    int
	futility int
}

const (
	// A round is given up after this many slots without a read, where a failed ACK counts as
	// several. Otherwise interference, or a tag too weak to be read, would hold it open for ever.
	maxFutility = 128
	failedACK   = 8
)

func newRounds(s Settings) rounds {
	r := rounds{settings: s, expected: alohaLoad * float64(int(1)<<s.Q)}
	if s.Target == TargetB {
		r.target = 1
	}
	return r
}

// opening is the command that opens a slot.
type opening struct {
	kind     *commandKind
	upDn     uint64
	newRound bool
}

// next returns the command for the next slot.
func (r *rounds) next() opening {
	// A strong tag hides a weak one in its slot, so a round ends only after a frame with no reply.
	// A frame of one slot is enough, and a Query gets there where a QueryAdjust cannot.
	switch {
	case !r.open:
	case r.frame.cleared() && r.frame.heard && r.futility < maxFutility:
		if r.frame.q > 1 {
			r.open, r.resuming, r.expected = false, true, 0
		}
	case r.frame.cleared() || r.futility >= maxFutility:
		r.open, r.expected = false, float64(r.reads)
		if r.settings.Target == DualTarget {
			r.target ^= 1
		}
	}
	if !r.open {
		o := opening{kind: query, newRound: !r.resuming}
		if o.newRound {
			r.reads, r.futility = 0, 0
		}
		r.frame = newFrame(r.recovery.sizeFor(r.expected), r.expected, 1)
		r.open, r.resuming = true, false
		return o
	}
	next, adjust := r.frame.next(r.recovery)
	if !adjust {
		return opening{kind: queryRep}
	}
	upDn := [...]uint64{qDown, qSame, qUp}[next.q-r.frame.q+1]
	r.frame = next
	return opening{kind: queryAdjust, upDn: upDn}
}

// observe counts a slot: what it held, whether a tag was acknowledged, and whether it was read.
func (r *rounds) observe(outcome protocols.Outcome, acknowledged, read bool) {
	if r.frame.observe(outcome, read); outcome == protocols.Collided {
		r.recovery.observe(read)
	}
	switch {
	case read:
		r.reads++
		r.futility = 0
	case acknowledged && outcome == protocols.Single:
		r.futility += failedACK
	default:
		r.futility++
	}
}

// interrupt notes that the tags have lost power. All but S0's flags outlast that (table 6.16),
// so the same Query takes the round up where it stopped.
func (r *rounds) interrupt() {
	if !r.open {
		return
	}
	r.open, r.resuming, r.expected = false, r.settings.Session != 0, r.frame.backlog()
	if !r.resuming {
		r.expected += float64(r.reads)
		if r.settings.Target == DualTarget {
			r.target = 0
		}
	}
}

// rearms says that each round starts with a Select that sets every tag's flag to the target. A
// single target in S0 needs it, because that flag never reverts while the carrier is on. In the
// other sessions a single target is chosen so that tags which have been read keep quiet.
func (r *rounds) rearms() bool { return r.settings.Session == 0 && r.settings.Target != DualTarget }
