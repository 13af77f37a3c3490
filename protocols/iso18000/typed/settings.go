// Package typed is the engine for ISO/IEC 18000-64 Type D, whose clauses, tables and figures the
// comments cite. Its tags talk first, at random times, whenever they are in a plain carrier. An
// Interrogator supplies that carrier and a Listener relies on another reader's. They receive alike:
//
//	samples ─▶ ripple ─▶ scanner ─suspicions─▶ demodulator ─pages─▶ assembler ─messages─▶ reads
package typed

import (
	"time"

	"github.com/rfidd/rfidd/protocols/internal/setting"
)

// Name is what events, metrics and the configuration call this protocol.
const Name = "iso18000-64"

// The values of table 8.
const (
	bitRate       = 256e3
	leastHoldOff  = 30 * time.Millisecond // the least maximum_hold-off_time
	wakeUpTimeout = 25 * time.Millisecond
	pageBits      = 64
	pageGap       = 8 // in symbols

	// The tolerance of 20 % applies to rates and to times alike, so a tag's times may be from
	// 0.8 to 1 ÷ 0.8 of the nominal ones.
	shortest, longest = 0.8, 1.25
)

const (
	chipsPerSymbol = 4 // in both encodings
	// minSampleRate leaves the fastest tag over 1.5 samples for a chip.
	minSampleRate = 2e6
	mostHoldOff   = time.Minute
)

// Settings is what an Interrogator is told.
type Settings struct {
	// MaxHoldOff is the longest maximum_hold-off_time that tags at the site are configured with.
	// Tags are read whatever it is: it sets only how long a silent one is waited for.
	MaxHoldOff time.Duration
}

// DefaultSettings returns the settings of an empty configuration.
func DefaultSettings() Settings { return Settings{MaxHoldOff: leastHoldOff} }

// Validate returns a *protocols.SettingError if the standard does not allow the settings.
func (s Settings) Validate() error {
	if s.MaxHoldOff < leastHoldOff || s.MaxHoldOff > mostHoldOff {
		return setting.Errorf("max_hold_off", "must be from 30ms to 1m, got %v", s.MaxHoldOff)
	}
	return nil
}

// MinSampleRate is the lowest sample rate at which every tag can be read. Sensitivity is best
// from twice this on.
func (Settings) MinSampleRate() float64 { return minSampleRate }

// ValidateRate returns a *protocols.SettingError if sampleRate will not do.
func (Settings) ValidateRate(sampleRate float64) error {
	if sampleRate >= minSampleRate && sampleRate <= maxSampleRate {
		return nil
	}
	return setting.Errorf("sample_rate", "%s needs from %ge6 to %ge6, got %ge6", Name, minSampleRate/1e6, maxSampleRate/1e6, sampleRate/1e6)
}

// MinTurn is the shortest spell of carrier in which every tag begins a message and has time for
// one of 16 pages, even if commands have just muted it (6.2.4). A radio that hops, or is shared with
// another protocol, should stay at least so long.
func (s Settings) MinTurn() time.Duration {
	const message = 16 * (millerSymbols + linkBits + pageGap) * time.Second / bitRate
	return restTime + time.Duration(longest*float64(wakeUpTimeout+s.MaxHoldOff+message)).Round(time.Millisecond)
}
