package hackrf

import (
	"cmp"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

const (
	leastDeviceRate = 8e6
	maxLNA, lnaStep = 40, 8 // dB
	maxVGA, vgaStep = 62, 2
	// pollEvery is how often the device is asked about shortfalls and whether it is still there.
	pollEvery = 50 * time.Millisecond
)

var errUnplugged = errors.New("the HackRF has stopped streaming; it may have been unplugged")

// radio is an open HackRF. It has either a receiver or a transmitter.
type radio struct {
	api     *api
	device  handle // 0 once it is closed
	name    string
	tunes   hw.Range
	ppm     float64
	factor  int // of the device's rate over the owner's
	info    hw.Info
	context uintptr

	rx *receiver
	tx *transmitter

	stop, stopped chan struct{} // of watch
}

// start sets an open device up and streaming. It closes the device if it fails.
func start(a *api, device handle, serial string, s hw.Settings) (hw.Radio, error) {
	r := &radio{
		api: a, device: device, tunes: oneRange, ppm: s.PPM, factor: int(math.Ceil(leastDeviceRate / s.SampleRate)),
		info: hw.Info{SampleRate: s.SampleRate, Transmits: s.Transmit, Live: true},
	}
	err := r.setUp(serial, s)
	if err == nil && s.Transmit {
		err = r.startTransmitting(s)
	} else if err == nil {
		err = r.startReceiving(s)
	}
	if err != nil {
		_ = r.Close() // err is the cause
		return nil, err
	}
	r.stop, r.stopped = make(chan struct{}), make(chan struct{})
	go r.watch()
	return r, nil
}

func (r *radio) setUp(serial string, s hw.Settings) error {
	a := r.api
	var id uint8
	if err := a.try("asking the HackRF what it is", a.BoardID(r.device, &id)); err != nil {
		return err
	}
	// A library that is older than a board does not know its name, and the One is older than any.
	if r.name = a.BoardName(uint32(id)); strings.Contains(r.name, "Pro") {
		r.tunes = proRange
	} else if strings.HasPrefix(strings.ToLower(r.name), "un") {
		r.name, r.tunes = "HackRF", proRange
	}
	r.info.Device = strings.TrimSpace(r.name + " " + strings.TrimLeft(serial, "0"))

	deviceRate := s.SampleRate * float64(r.factor)
	if err := a.try("setting the sample rate", a.SetRate(r.device, deviceRate)); err != nil {
		return err
	}
	// Setting the rate has reset the filter. The library picks the widest that is no wider than this.
	filter := a.Filter(uint32(min(0.75*deviceRate, 1.25*s.SampleRate)))
	var amplifier uint8
	if s.Amplifier {
		amplifier = 1
	}
	err := cmp.Or(
		a.try("setting the filter", a.SetFilter(r.device, filter)),
		a.try("switching the amplifier", a.SetAmplifier(r.device, amplifier)),
	)
	if err != nil || s.FrequencyHz == 0 {
		return err
	}
	return r.Tune(s.FrequencyHz)
}

// watch polls for what the stream does not tell: when a HackRF is unplugged, callbacks just cease.
func (r *radio) watch() {
	defer close(r.stopped)
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	var seen, state m0State
	for reports := r.api.M0State != nil; ; {
		select {
		case <-r.stop:
			return
		case <-ticker.C:
		}
		if r.api.IsStreaming(r.device) != streaming {
			r.fail(errUnplugged)
			return
		}
		if !reports {
			continue
		}
		code := r.api.M0State(r.device, &state)
		if reports = code != errFirmware; code != 0 {
			continue
		}
		switch {
		case state.shortfalls <= seen.shortfalls:
		case r.tx != nil:
			r.tx.outbox.Underflow()
		case state.longestShortfall > seen.longestShortfall:
			r.rx.inbox.Lost(max(int64(state.longestShortfall)/int64(2*r.factor), 1))
		default: // only the longest has its length kept
			r.rx.inbox.Lost(1)
		}
		seen = state
	}
}

func (r *radio) fail(err error) {
	if r.tx != nil {
		r.tx.outbox.Fail(err)
	}
	if r.rx != nil {
		r.rx.inbox.Fail(err)
	}
}

func (r *radio) Info() hw.Info {
	info := r.info
	if r.tx != nil {
		info.Queued, info.Underflows = r.tx.outbox.Counts()
	} else {
		info.Overflows = r.rx.inbox.Overflows()
	}
	return info
}

func (r *radio) Tune(hz float64) error {
	if r.device == 0 {
		return flow.ErrClosed
	}
	if err := check.Frequency("a "+r.name, hz, r.tunes, otherBands); err != nil {
		return err
	}
	if err := r.api.try("tuning the HackRF", r.api.SetFrequency(r.device, uint64(math.Round(check.Corrected(hz, r.ppm))))); err != nil {
		return err
	}
	r.info.FrequencyHz = hz
	return nil
}

// SetRxGain shares the gain about equally between the two stages. It gives each a whole number of
// its steps, since the library would round down and say nothing.
func (r *radio) SetRxGain(db float64) error {
	switch {
	case r.info.Transmits:
		return hw.ErrTransmitOnly
	case r.device == 0:
		return flow.ErrClosed
	}
	total := uint32(check.Within(&db, rxGains)) / vgaStep * vgaStep
	lna := min((total+lnaStep)/2/lnaStep*lnaStep, maxLNA)
	if err := r.api.try("setting the gain", cmp.Or(r.api.SetLNA(r.device, lna), r.api.SetVGA(r.device, total-lna))); err != nil {
		return err
	}
	r.info.RxGainDB = float64(total)
	return nil
}

// Close tries every step, whatever came of those before.
func (r *radio) Close() error {
	if r.device == 0 {
		return nil
	}
	if r.stop != nil {
		close(r.stop)
		<-r.stopped
	}
	r.fail(flow.ErrClosed)
	a, device := r.api, r.device
	present := a.IsStreaming(device) == streaming
	if r.tx != nil {
		a.StopTx(device) // closing turns the radio off too, and reports if it could not
		transmitters.Remove(r.context)
	} else if r.rx != nil {
		a.StopRx(device)
		receivers.Remove(r.context)
	}
	opening.Lock()
	defer opening.Unlock()
	r.device = 0
	if err := a.try("closing the HackRF", a.Close(device)); present {
		return err
	}
	return nil
}
