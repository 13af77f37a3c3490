package gen2

import (
	"bytes"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// tree decides what a Prober asks. It knows nothing of samples. A tag's code is its PC and EPC, a
// byte for each bit. One round is:
//
//  1. Check each known tag with one probe of its whole code.
//  2. Scan a branch: assert SL in the unknown tags that have its prefix, and ask of each of some
//     further bits whether any of them has a 0 there, and whether any has a 1. Bits on which they
//     all agree are learnt at once, however many, and the first on which they differ forks it.
//  3. Confirm each complete code with its whole mask.
//
// A wrong answer can only lose a branch until the next round, or give a code that is not confirmed.
type tree struct {
	session uint64
	filters []Filter // leave SL asserted in the tags that are wanted; none for all
	read    func(protocols.Read)

	known     []*knownTag
	unchecked []*knownTag // in this round
	branches  []*branch   // the last is taken first, so that tags are finished one by one
	budget    int         // probes that scanning may still take in this round
	open      int         // tasks that await answers
}

type knownTag struct {
	code   []byte
	misses int
}

// branch is what is known of the codes of some unknown tags.
type branch struct {
	code   []byte // each 0, 1 or undecided
	window int    // how many bits the next scan asks about
	tries  int    // scans that have taught nothing
}

const (
	undecided = 2

	pcBits, pcLengthBits, pcAddress = 16, 5, 16 // figure 6.17
	maxMaskBits                     = 255       // table 6.19

	// A branch that may be empty gets a window of one bit. After a fork the next is likely to be
	// near, and while none comes the window grows.
	firstWindow, forkWindow, windowGrowth = 1, 6, 4

	maxTries, maxMisses = 3, 3
	maxKnown            = 10_000
	// Scanning yields to the checks of a new round after this many probes, and four for each known tag.
	leastBudget = 400
)

// task is probes whose answers are judged together.
type task struct {
	probes  []probe
	answers []answer
	awaited int
	judge   func([]answer)
}

// probe is commands that no gap in the carrier may part, since they rely on a session's flag.
type probe struct {
	selects []Filter
	queries []question
}

type question struct {
	sel, target uint64
	answer      int
}

type answer struct {
	heard, yes bool // the Query was found, and something replied to it
	decoded    bool // as an RN16, which has:
	start      int64
	signal     protocols.Signal
}

// add appends a probe with a Query for each of some targets.
func (k *task) add(selects []selection, sel uint64, targets ...uint64) {
	var p probe
	for _, s := range selects {
		p.selects = append(p.selects, s.filter())
	}
	for _, target := range targets {
		p.queries = append(p.queries, question{sel, target, len(k.answers)})
		k.answers = append(k.answers, answer{})
		k.awaited++
	}
	k.probes = append(k.probes, p)
}

// next returns what to ask next, or nil if that depends on answers still to come.
func (t *tree) next() (k *task, newRound bool) {
	if len(t.unchecked) == 0 && (len(t.branches) == 0 || t.budget <= 0) {
		if t.open > 0 {
			return nil, false
		}
		t.known = slices.DeleteFunc(t.known, func(tag *knownTag) bool { return tag.misses >= maxMisses })
		t.unchecked, t.budget, newRound = slices.Clone(t.known), leastBudget+4*len(t.known), true
		if len(t.branches) == 0 && len(t.known) < maxKnown {
			t.branch(nil, firstWindow)
		}
	}
	if t.open++; len(t.unchecked) > 0 {
		k, t.unchecked = t.check(t.unchecked[0]), t.unchecked[1:]
		return k, newRound
	}
	b := t.branches[len(t.branches)-1]
	if t.branches = t.branches[:len(t.branches)-1]; slices.Contains(b.code, undecided) {
		k = t.scan(b)
	} else {
		k = t.confirm(b.code)
	}
	t.budget -= len(k.probes)
	return k, newRound
}

func (t *tree) answer(k *task, place int, a answer) {
	k.answers[place] = a
	if k.awaited--; k.awaited == 0 {
		t.open--
		k.judge(k.answers)
	}
}

// branch adds one, as long as its PC says that it is.
func (t *tree) branch(code []byte, window int) *branch {
	length := pcBits
	if len(code) >= pcLengthBits && !slices.Contains(code[:pcLengthBits], undecided) {
		length += 16 * int(pack(code[:pcLengthBits]).Uint(0, pcLengthBits))
	}
	b := &branch{code: append(slices.Clone(code), bytes.Repeat([]byte{undecided}, length-len(code))...), window: window}
	t.branches = append(t.branches, b)
	return b
}

func pack(code []byte) (bits protocols.Bits) {
	for _, bit := range code {
		bits.Append(uint64(bit), 1)
	}
	return bits
}

// match returns the Selects that single out the tags with a prefix: the first with one action,
// and any more that its length needs with another.
func match(prefix []byte, target, first, further uint64) (selects []selection) {
	for at, action := 0, first; at == 0 || at < len(prefix); at, action = at+maxMaskBits, further {
		selects = append(selects, selection{target, action, uint64(pcAddress + at), pack(prefix[at:min(at+maxMaskBits, len(prefix))])})
	}
	return selects
}

const flagA, flagB = 0, 1

// askFor adds a probe that only the tag with a code answers. All flags are set to A first, so that
// the tag of the probe before would have to miss two Selects to answer in its place.
func (t *tree) askFor(k *task, code []byte) {
	k.add(append(match(nil, t.session, actionAB, 0), match(code, t.session, actionBA, actionKeepA)...), selAll, flagB)
}

func (t *tree) check(tag *knownTag) *task {
	k := &task{judge: func(a []answer) {
		if a[0].decoded {
			tag.misses = 0
			t.report(tag.code, a[0])
		} else if a[0].heard {
			tag.misses++
		}
	}}
	t.askFor(k, tag.code)
	return k
}

// confirm asks for a code twice, and between those for no tag, which interference would answer too.
func (t *tree) confirm(code []byte) *task {
	k := &task{judge: func(a []answer) {
		fresh := !slices.ContainsFunc(t.known, func(tag *knownTag) bool { return bytes.Equal(tag.code, code) })
		if fresh && a[0].decoded && a[1].heard && !a[1].yes && a[2].decoded {
			t.known = append(t.known, &knownTag{code: code})
			t.report(code, a[2])
		}
	}}
	t.askFor(k, code)
	k.add(match(nil, t.session, actionAB, 0), selAll, flagB)
	t.askFor(k, code)
	return k
}

func (t *tree) report(code []byte, a answer) {
	bits := pack(code)
	t.read(protocols.Read{
		Time: a.start, ID: bits.Hex(pcBits, len(code)-pcBits), Signal: a.signal,
		Details: []protocols.Field{protocols.Text("pc", bits.Hex(0, pcBits))},
	})
}

func (t *tree) scan(b *branch) *task {
	var places []int
	k := &task{judge: func(a []answer) { t.learn(b, places, a) }}
	prefix := b.code[:slices.Index(b.code, undecided)]
	var first uint64 = actionAB
	for _, f := range t.filters {
		k.probes, first = append(k.probes, probe{selects: []Filter{f}}), actionKeepB
	}
	k.add(match(prefix, targetSL, first, actionKeepB), 0)
	t.exclude(k, prefix, b.window == firstWindow)
	for i, bit := range b.code {
		if bit == undecided && len(places) < b.window {
			places = append(places, i)
			k.add([]selection{{t.session, actionBA, uint64(pcAddress + i), pack([]byte{1})}}, selSL, flagA, flagB)
		}
	}
	return k
}

// exclude deasserts SL in the known tags with a prefix. A code too long for one mask takes with
// it any tag that differs only further on, so if deeper is set those get branches of their own.
func (t *tree) exclude(k *task, prefix []byte, deeper bool) {
	done := map[string]bool{}
	for _, tag := range t.known {
		covered := tag.code[:min(len(tag.code), len(prefix)+maxMaskBits)]
		if !bytes.HasPrefix(tag.code, prefix) || done[string(covered)] {
			continue
		}
		done[string(covered)] = true
		k.add([]selection{{targetSL, actionBKeep, uint64(pcAddress + len(prefix)), pack(covered[len(prefix):])}}, 0)
		if deeper && len(covered) < len(tag.code) {
			t.branch(covered, firstWindow)
		}
	}
}

// learn takes a scan's answers: for each place, whether a tag has a 0 there and whether one has a 1.
func (t *tree) learn(b *branch, places []int, answers []answer) {
	if !slices.ContainsFunc(answers, func(a answer) bool { return a.yes || !a.heard }) {
		return // no tag is there
	}
	var forks []int
	learnt := false
	for i, place := range places {
		switch zero, one := answers[2*i], answers[2*i+1]; {
		case zero.yes && one.yes:
			forks = append(forks, place)
		case zero.heard && one.heard && zero.yes != one.yes:
			b.code[place], learnt = byte(flag(one.yes)), true
		}
	}
	switch first := slices.Index(b.code, undecided); {
	case len(forks) > 0 && forks[0] == first:
		for _, b.code[first] = range []byte{1, 0} {
			t.branch(b.code, forkWindow)
		}
	case learnt && len(forks) == 0:
		t.branch(b.code, windowGrowth*b.window)
	case learnt || b.tries < maxTries:
		t.branch(b.code, b.window).tries = b.tries + int(flag(!learnt))
	}
}
