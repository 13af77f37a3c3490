package diagnose

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/rfidd/rfidd/internal/condition"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
)

// Case is how a recording was decoded.
type Case struct {
	SampleRate  float64
	FrequencyHz float64  // if that chose the protocols, and not --protocol
	Tried, All  []string // protocols
	NewListener func(protocol string, sampleRate float64, hooks protocols.Hooks) protocols.Listener
	// Reread returns up to so many of the recording's first samples as they are in another format,
	// or none if they cannot be had.
	Reread func(format string, most int) []complex64
}

var (
	usualFormats = []string{"cf32", "ci16", "ci8", "cu8", "rf32", "ri16", "cf64", "ci16_be", "cf32_be"}
	// usualRates are those that radios and sound cards are mostly run at, the likelier first.
	usualRates = []float64{
		2e6, 1e6, 4e6, 8e6, 10e6, 20e6, 250e3, 500e3, 5e6, 48e3, 96e3, 192e3, 134.2e3, 2.4e6, 2.048e6, 25e6, 16e6, 12.5e6,
		6e6, 3e6, 800e3, 400e3, 44.1e3, 1.024e6, 2.5e6, 3.2e6, 1.25e6, 1.6e6, 40e6, 50e6,
	}
)

// Verdict returns one line on what was seen and what to do, or "" if a tag was read.
func (w *Watch) Verdict(c Case) string {
	if w.judge(); w.read || len(w.best.iq) == 0 {
		return ""
	}
	iq := w.best.iq
	seen, heard := surveyOf(iq), c.hear(c.Tried, c.SampleRate, iq)
	best, verdict := c.otherProtocol(iq)
	excluded := best.reads > 0
	if heard.proof() == 0 && !excluded {
		if h, advice := c.otherFormat(); h.proof() > best.proof() {
			best, verdict = h, advice
		}
	}
	// A format of twice or half the width may pass for the rate that is wrong, so the rate wins a tie.
	if heard.proof() == 0 && !excluded && seen.content > noise && !garbled(iq) {
		if h, advice := c.otherRate(iq); h.proof() >= best.proof() {
			best, verdict = h, advice
		}
	}
	if best.reads > 0 || best.proof() > 2*heard.proof() {
		return verdict
	}
	if verdict = c.progress(heard, seen, iq); seen.content > noise {
		if share := condition.Clipped(iq); share > 0 {
			verdict += fmt.Sprintf("; %.0f %% of the samples are clipped, so record with less gain", 100*share)
		}
	}
	return verdict
}

func (c *Case) otherProtocol(iq []complex64) (hearing, string) {
	others := slices.DeleteFunc(slices.Clone(c.All), func(name string) bool { return slices.Contains(c.Tried, name) })
	h, cause := c.hear(others, c.SampleRate, iq), "--protocol "+c.Tried[0]
	if c.FrequencyHz != 0 {
		cause = "its frequency of " + units.FormatHertz(c.FrequencyHz)
	}
	return h, fmt.Sprintf("the recording holds %s, which %s rules out; give --protocol %s", h.protocol, cause, h.protocol)
}

func (c *Case) otherFormat() (best hearing, advice string) {
	for _, format := range usualFormats {
		if h := c.hear(c.Tried, c.SampleRate, c.Reread(format, stretchSamples)); h.proof() > best.proof() {
			best, advice = h, fmt.Sprintf("the bytes hold %s if they are read as %s; give --format %s", h.protocol, format, format)
		}
	}
	return best, advice
}

// otherRate tries the usual rates. A listener allows for its tags' clocks, so several may serve.
func (c *Case) otherRate(iq []complex64) (best hearing, advice string) {
	const longestSeconds = 0.5 // at a low rate the stretch is long, and slow to decode
	hearings, names := map[float64]hearing{}, c.Tried
	for _, rate := range usualRates {
		h := c.hear(names, rate, iq[:min(len(iq), int(longestSeconds*rate))])
		if hearings[rate] = h; h.proof() > best.proof() {
			best = h
		}
		if best.reads > 0 {
			names = []string{best.protocol}
		}
	}
	serving := slices.DeleteFunc(slices.Clone(usualRates), func(rate float64) bool {
		return hearings[rate].protocol != best.protocol || 10*hearings[rate].proof() < 9*best.proof()
	})
	if best.proof() == 0 {
		return best, ""
	}
	// Within a tolerance of the estimate, the more usual rate is the likelier.
	estimate, tolerance := math.Sqrt(slices.Min(serving)*slices.Max(serving)), 0.25
	if h := hearings[serving[0]]; h.delimiters > 0 {
		const delimiterUs = 12.5 // Gen2 6.3.1.2.8
		estimate, tolerance = serving[0]*h.delimitersUs/h.delimiters/delimiterUs, 0.1
	}
	miss := func(rate float64) float64 { return max(math.Abs(math.Log(rate/estimate)), tolerance) }
	likely := slices.MinFunc(serving, func(a, b float64) int { return cmp.Compare(miss(a), miss(b)) })
	return best, fmt.Sprintf("the timing is that of %s at about %s, not %s; give --rate %s",
		best.protocol, units.FormatRate(likely), units.FormatRate(c.SampleRate), strings.ReplaceAll(strings.TrimSuffix(units.FormatRate(likely), "S/s"), " ", ""))
}

// progress says how far the exchange got.
func (c *Case) progress(h hearing, seen survey, iq []complex64) string {
	const listed, drawn = "--frames lists them", "check --rate, or draw it with --plot FILE"
	tried := strings.Join(c.Tried, " or ")
	if len(c.Tried) == len(c.All) {
		tried = "any protocol"
	}
	if h.proof() == 0 && seen.content <= noise { // its frames are chance
		h = hearing{}
	}
	switch {
	case h.proof() == 0 && garbled(iq):
		return "no carrier, and the samples look like bytes of another format; check --format"
	case h.badReplies > 0:
		return h.protocol + " replies with bad CRCs: the tags are too weak, or collide; " + listed
	case h.replies > 0:
		return h.protocol + " replies, but none that names a tag; " + listed
	case 10*h.collisions > h.commands && h.proof() > 0: // noise passes for one now and then
		return h.protocol + " commands, but the replies collide or are too weak; " + listed
	case h.commands > 2*h.badCommands:
		return h.protocol + " commands but no replies: no tag is in the field, or it is too weak at this antenna; " + listed
	case h.commands > 0:
		return h.protocol + " commands with bad CRCs, and no replies; " + listed
	case seen.content == carrier:
		where := fmt.Sprintf("%+.0f kHz from the centre", seen.step/(2*math.Pi)*c.SampleRate/1e3)
		if seen.step == 0 {
			where = "at the centre (or the receiver's DC offset)"
		}
		return fmt.Sprintf("a carrier %s, but no commands or replies of %s; %s", where, tried, drawn)
	case seen.content == signal:
		return fmt.Sprintf("a signal, but no commands or replies of %s; %s", tried, drawn)
	case seen.content == noise:
		return "no carrier, only noise; check the frequency, gain and antenna, and that the reader was on"
	}
	return "no carrier: the samples never change; check the recorder, and --format"
}
