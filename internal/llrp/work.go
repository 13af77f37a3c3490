package llrp

import (
	"encoding/binary"
	"slices"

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

func (a accessor) Wanted() bool {
	enabled := a.specs.enabled.Load()
	return enabled != nil && slices.ContainsFunc(*enabled, a.applies)
}

func (a accessor) Offer(pc uint16, epc []byte) reader.Work {
	if a.specs.paused.Load() {
		return nil
	}
	reply := append(binary.BigEndian.AppendUint16(nil, pc), epc...)
	bank := append(binary.BigEndian.AppendUint16(nil, crc16(reply)), reply...)
	for _, s := range *a.specs.enabled.Load() {
		if a.applies(s) && !slices.ContainsFunc(s.AccessCommand.C1G2TagSpec.C1G2TargetTag, func(p wire.C1G2TargetTag) bool {
			return matches(&p, bank, 0) != p.Match
		}) && s.claim() {
			return &work{spec: s}
		}
	}
	return nil
}

// matches tells whether memory, which starts at a word, agrees with a pattern wherever its mask is set.
func matches(p *wire.C1G2TargetTag, memory []byte, word int) bool {
	held := wire.BitArray{Len: 8 * len(memory), Bytes: memory}
	for i := range p.TagMask.Len {
		if at := int(p.Pointer) + i - 16*word; p.TagMask.Bit(i) == 1 && (at >= held.Len || held.Bit(at) != p.TagData.Bit(i)) {
			return false
		}
	}
	return true
}

// claim takes one of the executions that are left, for which several radios may vie.
func (s *accessSpec) claim() bool {
	if s.limit > 0 && s.begun.Add(1) > s.limit {
		s.begun.Add(-1)
		return false
	}
	return true
}

// work is the AccessSpecs' dealings with one singulated tag.
type work struct {
	spec    *accessSpec // that is executed; nil if none is
	results []wire.OpSpecResult
}

func (w *work) Steps() []gen2.Step { return w.spec.steps }

func (w *work) Finish(results []protocols.Result) []gen2.Step {
	s := w.spec
	if results[0].Status == protocols.NotFound { // nothing was done, and the tag will come round again
		if w.spec = nil; s.limit > 0 {
			s.begun.Add(-1)
		}
		return nil
	}
	for i, r := range results {
		if w.results = append(w.results, resultOf(s.AccessCommand.OpSpec[i], r)); r.Status != protocols.Done {
			break
		}
	}
	return s.steps
}
