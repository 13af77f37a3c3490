package drivertest

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/internal/rig"
)

// Stamped runs the tests of a driver that stands on the imitation plug-in.
func Stamped(t *testing.T, driver hw.Driver, device string) {
	s := Subject{Driver: driver, Device: device, Plug: func(r *rig.Rig) *rig.Device { return r.Soapy(rig.Soapy{}) }}
	for name, test := range map[string]func(*testing.T, Subject){
		"settings": settings, "refusals": refusals, "recording": Recording, "inventory": Inventory,
		"overflow": overflow, "pause": pause, "lead": lead, "gaps": gaps, "fifo": fifo, "hang": hang, "allocations": allocations,
		"commands_duplex": func(t *testing.T, s Subject) { Transmission(t, s, true) },
		"commands_alone":  func(t *testing.T, s Subject) { Transmission(t, s, false) },
		"replug_duplex":   func(t *testing.T, s Subject) { Replug(t, s, true, true) },
		"replug_tx":       func(t *testing.T, s Subject) { Replug(t, s, false, true) },
		"replug_rx":       func(t *testing.T, s Subject) { Replug(t, s, true, false) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

func settings(t *testing.T, s Subject) {
	stdout := Run(t, func(t *testing.T, r *rig.Rig) {
		d, set := s.Plug(r), s.Settings(true, true)
		set.RxGainDB, set.TxGainDB, set.RxAntenna, set.TxAntenna, set.PPM = new(20.7), new(60.4), "RX2", "TX/RX", 2
		radio := s.Open(t, d, set)
		state, info := d.State(), radio.Info()
		if state.RxGainDB != 20 || state.TxGainDB != 60.25 || state.RxAntenna != "RX2" || state.TxAntenna != "TX/RX" || state.AutoDC || state.SampleRate != Rate {
			t.Errorf("opened as %+v", state)
		}
		if info.RxGainDB != 20 || info.RxGains != (hw.Range{Max: 76}) || !info.Transmits || !info.Live || info.SeparateClocks ||
			info.BlockLen != 100 || !strings.Contains(info.Device, "31A7") {
			t.Errorf("described as %+v", info)
		}
		Must(t, radio.Tune(2450e6))
		if state = d.State(); math.Abs(state.RxHz-(2450e6-4900)) > 1 || state.TxHz != state.RxHz || radio.Info().FrequencyHz != 2450e6 {
			t.Errorf("tuned to %+v", state)
		}
		Refuses(t, radio.Tune(134.2e3), "frequency", "70 to 6000 MHz")
		for ask, want := range map[float64]float64{-5: 0, 30.9: 30, 200: 76} {
			Must(t, radio.SetRxGain(ask))
			if d.State().RxGainDB != want || radio.Info().RxGainDB != want {
				t.Errorf("%g dB became %g dB", ask, d.State().RxGainDB)
			}
		}
		Must(t, radio.Close())
		if state = d.State(); state.TxGainDB != 0 {
			t.Errorf("closed as %+v", state)
		}
	})
	if strings.Contains(stdout, "imitation:") {
		t.Errorf("the plug-in wrote to standard output:\n%s", stdout)
	}
}

func refusals(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		d := s.Plug(r)
		for key, change := range map[string]func(*hw.Settings){
			"frequency":   func(s *hw.Settings) { s.FrequencyHz = 134.2e3 },
			"sample_rate": func(s *hw.Settings) { s.SampleRate = 8e6 },
			"rx_gain":     func(s *hw.Settings) { s.RxGainDB = new(80.0) },
			"tx_gain":     func(s *hw.Settings) { s.TxGainDB = new(-1.0) },
			"tx_antenna":  func(s *hw.Settings) { s.TxAntenna = "RX2" },
		} {
			set := s.Settings(true, true)
			change(&set)
			Refuses(t, Fails(t, s.Driver, set), key)
			if d.State().Open {
				t.Fatalf("it is left open after refusing %s", key)
			}
		}
		for why, advice := range map[rig.Refusal]string{
			"USB open failed: insufficient permissions.":          "plugdev",
			"libusb_claim_interface(this->get(), interface) == 0": "another program",
			"Could not find path for image: usrp_b200_fpga.bin":   "FPGA image",
		} {
			d.Refuse(why)
			Says(t, Fails(t, s.Driver, s.Settings(true, true)), advice)
		}
	})
}

// echoing opens a radio that hears what it sends, at the level written.
func echoing(t *testing.T, r *rig.Rig, s Subject, c rig.Soapy, lead time.Duration) (hw.Radio, *rig.Device) {
	t.Helper()
	r.Attach(&rig.Tape{SampleRate: Rate, Echo: 1 / check.TxScale})
	d, set := r.Soapy(c), s.Settings(true, true)
	set.TxLead = lead
	return s.Open(t, d, set), d
}

// loop sends noise for so many milliseconds, and moves now on. It returns how many of the last
// samples came back exactly a lead later.
func loop(t *testing.T, radio hw.Radio, now *int64, ms int) (whole int) {
	t.Helper()
	sent := Noise(ms * Ms)
	heard := LockStep(t, radio, *now, sent)
	*now += int64(len(heard))
	lead := int(math.Round(radio.Info().TxLead.Seconds() * Rate))
	for i := len(sent) - 1; i >= lead && Near(heard[i], sent[i-lead], 1e-5); i-- {
		whole++
	}
	return whole
}

func overflow(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		played := Noise(20 * Ms)
		r.Attach(&rig.Tape{SampleRate: Rate, Play: played})
		d := s.Plug(r)
		radio := s.Open(t, d, s.Settings(true, false))
		Read(t, radio, 0, 1024)
		d.Stall(3 * time.Millisecond)
		heard, lost := Read(t, radio, 1024, 10*Ms)
		if last := len(heard) - 1; lost != 3*Ms || radio.Info().Overflows != 1 || heard[last] != played[1024+last] {
			t.Errorf("%d samples lost; %+v", lost, radio.Info())
		}
	})
}

// pause has the owner fall behind, time and again, which must cost neither the loop delay nor the lead.
func pause(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		radio, d := echoing(t, r, s, rig.Soapy{TuneTime: 20 * time.Millisecond}, 0)
		var now int64
		first := radio.Info().TxLead
		r.Advance(150 * time.Millisecond) // between opening and use
		for range 2 {
			if whole := loop(t, radio, &now, 5); whole != 5*Ms-int(math.Round(first.Seconds()*Rate)) {
				t.Fatalf("only %d samples came back", whole)
			}
			now += int64(len(LockStep(t, radio, now, make([]complex64, Ms))))
			Must(t, radio.Tune(Hz))
		}
		if info := radio.Info(); info.Underflows+info.Overflows != 0 || d.State().LatePackets != 0 {
			t.Errorf("tuning cost samples: %+v", info)
		}
		loop(t, radio, &now, 5)
		for _, span := range []time.Duration{5 * time.Millisecond, 150 * time.Millisecond} { // the second overflows too
			before := radio.Info()
			r.Advance(span)
			whole := loop(t, radio, &now, int(span.Milliseconds())+20)
			if info := radio.Info(); whole < 15*Ms || info.Underflows == before.Underflows || info.Underflows > before.Underflows+2 || info.TxLead != first {
				t.Errorf("after %v, %d samples came back; %+v", span, whole, info)
			}
		}
		if radio.Info().Overflows != 1 {
			t.Errorf("%+v", radio.Info())
		}
	})
}

func lead(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		const latency = 900 * time.Microsecond
		// It is found before the owner starts.
		radio, d := echoing(t, r, s, rig.Soapy{Latency: latency}, 0)
		var now int64
		whole, found := loop(t, radio, &now, 10), radio.Info()
		if found.TxLead < latency || found.TxLead > 2*latency || found.Underflows != 0 || whole < 8*Ms {
			t.Errorf("%d samples came back; %+v", whole, found)
		}
		// It grows on a host that keeps stalling, and each change counts.
		for range 8 {
			before := radio.Info()
			r.Advance(2 * time.Millisecond)
			whole = loop(t, radio, &now, 15)
			if info := radio.Info(); info.TxLead != before.TxLead && info.Underflows == before.Underflows {
				t.Errorf("the lead changed uncounted: %+v", info)
			}
		}
		if info := radio.Info(); info.TxLead < latency+2*time.Millisecond || info.TxLead > 6*time.Millisecond || whole < 9*Ms {
			t.Errorf("%d samples came back; %+v", whole, info)
		}
		Must(t, radio.Close())
		d.Unplug()

		// One that the operator has set stays, even if it is too short.
		radio, _ = echoing(t, r, s, rig.Soapy{Latency: latency}, latency/2)
		now = 0
		if whole, info := loop(t, radio, &now, 30), radio.Info(); whole > 2*Ms || info.TxLead != latency/2 || info.Underflows < 3 {
			t.Errorf("%d samples came back; %+v", whole, info)
		}
	})
}

// gaps checks that the radio is silent where no Write covers, and that this is no underflow.
func gaps(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		const lead = Ms / 2
		radio, _ := echoing(t, r, s, rig.Soapy{}, 500*time.Microsecond)
		burst, want := Noise(250), make([]complex64, 12*Ms)
		var heard []complex64
		for _, at := range []int{10, 261, 5 * Ms} {
			more, _ := Read(t, radio, int64(len(heard)), at-300-len(heard))
			heard = append(heard, more...)
			Must(t, radio.Write(int64(at), burst))
			copy(want[at+lead:], burst)
		}
		more, _ := Read(t, radio, int64(len(heard)), len(want)-len(heard))
		for i, v := range append(heard, more...) {
			if !Near(v, want[i], 1e-5) {
				t.Fatalf("sample %d is %v, want %v", i, v, want[i])
			}
		}
		if radio.Info().Underflows != 0 {
			t.Errorf("%+v", radio.Info())
		}
	})
}

// fifo checks the underflows of a radio that only transmits.
func fifo(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		d := s.Plug(r)
		radio := s.Open(t, d, s.Settings(false, true))
		Underflows(t, r, d, radio)
	})
}

// Underflows checks that a radio which only transmits counts running dry, and the device's own
// shortfall, once each.
func Underflows(t *testing.T, r *rig.Rig, d *rig.Device, radio hw.Radio) {
	t.Helper()
	Must(t, radio.Write(0, make([]complex64, 10*Ms)))
	r.Advance(50 * time.Millisecond)
	Eventually(t, "running dry", func() bool {
		r.Advance(time.Millisecond)
		return radio.Info().Queued == 0
	})
	if info := radio.Info(); info.Underflows != 1 {
		t.Errorf("after running dry: %+v", info)
	}
	d.Stall(time.Millisecond)
	r.Advance(10 * time.Millisecond)
	Eventually(t, "the shortfall", func() bool { return radio.Info().Underflows == 2 })
}

func hang(t *testing.T, s Subject) {
	Run(t, func(t *testing.T, r *rig.Rig) {
		d := s.Plug(r)
		radio := s.Open(t, d, s.Settings(true, true))
		d.Hang()
		_, err := radio.Read(make([]complex64, 1))
		Says(t, err, "sent nothing")
		Must(t, radio.Close())
		if d.State().Transmitting {
			t.Error("it still transmits")
		}
	})
}
