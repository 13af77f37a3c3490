package llrp

import (
	"encoding/binary"
	"time"

	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// This file runs on the radios' goroutines.

// accessor offers the AccessSpecs to one antenna in one ROSpec.
type accessor struct {
	specs   *accessSpecs
	roSpec  uint32
	antenna uint16
}

func (d *device) accessor(roSpec uint32, antenna uint16) reader.Access {
	return accessor{&d.accessSpecs, roSpec, antenna}
}

func (a accessor) applies(s *accessSpec) bool {
	return (s.ROSpecID == 0 || s.ROSpecID == a.roSpec) && (s.AntennaID == 0 || s.AntennaID == a.antenna)
}

func (a accessor) Grace() (longest time.Duration) {
	if enabled := a.specs.enabled.Load(); enabled != nil {
		for _, s := range *enabled {
			if a.applies(s) {
				longest = max(longest, s.grace)
			}
		}
	}
	return longest
}

func (a accessor) Offer(pc uint16, epc []byte) reader.Work {
	enabled := a.specs.enabled.Load()
	if enabled == nil || a.specs.paused.Load() {
		return nil
	}
	reply := append(binary.BigEndian.AppendUint16(nil, pc), epc...)
	w := &work{accessor: a, candidates: *enabled, epcBank: append(binary.BigEndian.AppendUint16(nil, crc16(reply)), reply...)}
	if len(w.next()) == 0 {
		return nil
	}
	return w
}

// pattern is a C1G2TargetTag, and the words of which it compares any bit.
type pattern struct {
	wire.C1G2TargetTag
	span gen2.Span
}

func newPattern(t wire.C1G2TargetTag) pattern {
	p := pattern{t, gen2.Span{Bank: gen2.Bank(t.MB)}}
	for i := range t.TagMask.Len {
		if word := (int(t.Pointer) + i) / 16; t.TagMask.Bit(i) == 1 {
			if p.span.Count == 0 {
				p.span.Pointer = word
			}
			p.span.Count = word + 1 - p.span.Pointer
		}
	}
	return p
}

// agrees tells whether the words of the pattern's span equal it wherever its mask is set.
func (p *pattern) agrees(words []byte) bool {
	held := wire.BitArray{Bytes: words}
	for i := range p.TagMask.Len {
		if p.TagMask.Bit(i) == 1 && held.Bit(int(p.Pointer)+i-16*p.span.Pointer) != p.TagData.Bit(i) {
			return false
		}
	}
	return true
}

// work is the AccessSpecs' dealings with one singulated tag. It looks at as much of the tag's memory
// as it takes to find the first that matches, and executes that one without letting go of the tag,
// whose EPC another may share.
type work struct {
	accessor
	candidates []*accessSpec
	epcBank    []byte // as far as the tag has sent it
	looks      map[gen2.Span]protocols.Result
	steps      []gen2.Step // the looks, and then the AccessSpec's

	spec    *accessSpec // that is executed; nil if none is
	results []wire.OpSpecResult
}

// next adds the steps that follow from what is known so far, and returns them.
func (w *work) next() (steps []gen2.Step) {
	for ; len(w.candidates) > 0; w.candidates = w.candidates[1:] {
		s := w.candidates[0]
		possible, unknown := w.judge(s)
		if possible && unknown != nil {
			steps = []gen2.Step{w.look(*unknown)}
			break
		}
		if possible && s.claim() {
			w.spec, steps = s, s.steps
			break
		}
	}
	w.steps = append(w.steps, steps...)
	return steps
}

// judge tells whether an AccessSpec may match, and if that is not certain, which words to look at.
// Memory that the tag lacks agrees with nothing. Memory that it will not show rules a match out.
func (w *work) judge(s *accessSpec) (possible bool, unknown *gen2.Span) {
	if !w.applies(s) {
		return false, nil
	}
	for i := range s.patterns {
		p := &s.patterns[i]
		r, known := w.looks[p.span]
		if end := 2 * (p.span.Pointer + p.span.Count); p.span.Count == 0 || p.span.Bank == gen2.EPCBank && end <= len(w.epcBank) {
			r, known = protocols.Result{Status: protocols.Done, Data: w.epcBank[2*p.span.Pointer : end]}, true
		}
		switch shown := r.Status == protocols.Done && len(r.Data) == 2*p.span.Count; {
		case !known:
			unknown = &p.span
		case !shown && r.TagError != gen2.MemoryOverrun, (shown && p.agrees(r.Data)) != p.Match:
			return false, nil
		}
	}
	return true, unknown
}

func (w *work) look(span gen2.Span) gen2.Step {
	return gen2.Step{Command: gen2.Read, Bank: span.Bank, Pointer: span.Pointer, Count: span.Count, Then: func(r protocols.Result) []gen2.Step {
		if w.looks == nil {
			w.looks = map[gen2.Span]protocols.Result{}
		}
		w.looks[span] = r
		return w.next()
	}}
}

// claim takes one of the executions that are left, for which several radios may vie.
func (s *accessSpec) claim() bool {
	if s.limit > 0 && s.begun.Add(1) > s.limit {
		s.begun.Add(-1)
		return false
	}
	return true
}

func (w *work) Steps() []gen2.Step { return w.steps }

func (w *work) Finish(results []protocols.Result) bool {
	s := w.spec
	if s == nil {
		return false
	}
	if results = results[len(w.looks):]; results[0].Status == protocols.NotFound { // nothing was done, and the tag will come round again
		if s.limit > 0 {
			s.begun.Add(-1)
		}
		return false
	}
	for i, r := range results {
		if w.results = append(w.results, resultOf(s.AccessCommand.OpSpec[i], r)); r.Status != protocols.Done {
			break
		}
	}
	return true
}
