// Package doctor tries a radio out, and says in plain words what to change.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/drivers"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/units"
)

// Verdict is how much a finding matters.
type Verdict string

// The verdicts.
const (
	Good    Verdict = "ok"
	Warning Verdict = "warning"
	Failure Verdict = "failure"
)

// Finding is the result of one check.
type Finding struct {
	Check   string
	Verdict Verdict
	Text    string
	Advice  string // "" if nothing need change, or if Text says what
}

type findings []Finding

func (f *findings) add(check string, verdict Verdict, text, advice string) {
	*f = append(*f, Finding{check, verdict, text, advice})
}

// Examine runs a configuration's nth radio for a time, transmitting as the daemon would. open
// starts the radio, and is reader.Open unless a test stands in.
func Examine(ctx context.Context, c *config.Config, n int, length time.Duration, open func(config.Radio) (hw.Radio, error)) []Finding {
	var f findings
	radio := c.Radios[n]
	if radio.Sim == nil && (!f.library(radio.Device) || radio.TX != nil && !f.library(*radio.TX)) {
		return f
	}
	var m *meter
	x := reader.Examine(ctx, c, n, length, func(r config.Radio) (hw.Radio, error) {
		opened, err := open(r)
		if err != nil {
			return nil, err
		}
		m = &meter{Radio: opened}
		return m, nil
	})
	if m == nil {
		f.add("device", Failure, fmt.Sprint(x.Err), "")
		return f
	}
	f.add("device", Good, m.info.Device+" at "+units.FormatRate(m.info.SampleRate), "")
	if radio.Sim == nil {
		f.add("permissions", Good, "this user may open it", "")
	}
	if x.Err != nil {
		f.add("streaming", Failure, x.Err.Error(), "")
	} else {
		f.streaming(m.info)
	}
	if !radio.Listen && x.Err == nil {
		f.add("loop delay", Good, x.LoopDelay.Round(100*time.Nanosecond).String(), "")
	}
	if len(m.powers) > 0 {
		f.levels(m, radio)
	}
	for _, p := range x.Protocols {
		if x.Err == nil {
			f.protocol(p, radio.Listen)
		}
	}
	return f
}

// library reports whether a device's library loads.
func (f *findings) library(d config.Device) bool {
	state := drivers.Look(d.Driver, d.Settings)
	if state.NoLibrary() {
		f.add("library", Failure, state.Err.Error(), "")
		return false
	}
	f.add("library", Good, state.Library, "")
	return true
}

func (f *findings) streaming(info hw.Info) {
	const tolerable = 3 // a timed radio finds its lead by trying
	text := fmt.Sprintf("%d overflows and %d underflows", info.Overflows, info.Underflows)
	if info.Overflows+info.Underflows <= tolerable {
		f.add("streaming", Good, text, "")
		return
	}
	f.add("streaming", Warning, text, "The host is not keeping up. Lower sample_rate or raise tx_lead, give the radio a USB "+
		"controller of its own, and run rfidd at real-time priority with the performance governor.")
}

func (f *findings) levels(m *meter, radio config.Radio) {
	carrier, noise := m.carrierDBFS(), m.noiseDBFS()
	gain, check := "", "leakage"
	if m.info.RxGains.Max > m.info.RxGains.Min {
		gain = fmt.Sprintf(" at an rx_gain of %g dB", m.info.RxGainDB)
	}
	if radio.Listen {
		check = "carrier"
	}
	level := fmt.Sprintf("%.1f dBFS%s", carrier, gain)
	switch {
	case carrier-noise < 10 && radio.Listen:
		f.add(check, Warning, "none: "+level+" is hardly above the noise",
			"Set frequency to the other reader's channel, and bring the antenna nearer. A reader that hops comes by only now and then, so try a longer --duration.")
	case carrier-noise < 20 && !radio.Listen:
		f.add(check, Warning, level+", which is little above the noise", "Raise tx_gain, and check the antennas and their ports.")
	case carrier < -20 && radio.Device.RxGainDB != nil:
		f.add(check, Warning, level+", which wastes the converter's range", fmt.Sprintf("Raise rx_gain by %.0f dB, or set it to auto.", -6-carrier))
	default:
		f.add(check, Good, level, "")
	}
	f.add("noise floor", Good, fmt.Sprintf("%.1f dBFS, which is %.1f dB below the carrier", noise, carrier-noise), "")

	if m.clipped == 0 {
		f.add("clipping", Good, "none", "")
		return
	}
	advice := "Lower tx_gain, or put an attenuator before the receiver and more isolation between the antennas. Too strong a carrier destroys a receiver."
	if radio.Device.RxGainDB != nil && m.info.RxGainDB > m.info.RxGains.Min {
		advice = "Lower rx_gain, or set it to auto."
	}
	f.add("clipping", Failure, fmt.Sprintf("%.3g %% of the samples%s", 100*float64(m.clipped)/float64(m.samples), gain), advice)
}

func (f *findings) protocol(p reader.Performance, listening bool) {
	switch method := strings.TrimSuffix(p.Method+": "+p.Why, ": "); {
	case p.Hopeless:
		f.add(p.Name+" method", Failure, method, "Set inventory: auto.")
	case p.MissedDeadlines > p.Answered/10:
		f.add(p.Name+" method", Warning, fmt.Sprintf("%s; %d answers were late", method, p.MissedDeadlines), "Choose a slower link, or leave it to inventory: auto.")
	case !listening:
		f.add(p.Name+" method", Good, method, "")
	}

	check := p.Name + " tags"
	switch {
	case len(p.Reads) > 0:
		f.reads(check, p)
	case p.Answered+p.CRCErrors > p.Slots/100:
		f.add(check, Warning, fmt.Sprintf("something answers in %d of %d slots, with %d bad CRCs, and no tag was read", p.Answered, p.Slots, p.CRCErrors),
			"Mend anything above first. Then bring a single tag nearer, and try a longer --duration.")
	case listening && p.Slots == 0:
		f.add(check, Warning, "no tag was heard, and no reader's slots", "Check the frequency, and that the other reader is running.")
	case listening:
		f.add(check, Warning, fmt.Sprintf("a reader opened %d slots, and no reply was heard", p.Slots), "Put the antenna beside a tag: replies are far weaker than commands.")
	default:
		f.add(check, Warning, "no tag answers", "Hold one within 10 cm of the antennas, in their polarisation, and raise tx_gain: "+
			"without an amplifier an SDR powers a passive tag over centimetres only.")
	}
}

func (f *findings) reads(check string, p reader.Performance) {
	const weak = 12 // dB
	ids, ratios := map[string]bool{}, make([]float64, len(p.Reads))
	for i, r := range p.Reads {
		ids[r.ID], ratios[i] = true, r.Signal.SNRdB
	}
	slices.Sort(ratios)
	median := ratios[len(ratios)/2]
	text := fmt.Sprintf("%d found in %d reads, with a median snr_db of %.1f", len(ids), len(p.Reads), median)
	if median < weak {
		f.add(check, Warning, text, "The replies are weak. Bring the tags nearer, add isolation between the antennas, or choose a slower link.")
	} else {
		f.add(check, Good, text, "")
	}
}
