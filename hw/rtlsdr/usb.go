package rtlsdr

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unsafe"

	"github.com/ebitengine/purego"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/clib"
)

// api is what is used of rtl-sdr.h.
type api struct {
	Count   func() uint32                                             `c:"rtlsdr_get_device_count"`
	Name    func(i uint32) string                                     `c:"rtlsdr_get_device_name"`
	Strings func(i uint32, maker, product, serial []byte) int32       `c:"rtlsdr_get_device_usb_strings"`
	Open    func(d *handle, i uint32) int32                           `c:"rtlsdr_open"`
	Close   func(d handle) int32                                      `c:"rtlsdr_close"`
	Tuner   func(d handle) uint32                                     `c:"rtlsdr_get_tuner_type"`
	Gains   func(d handle, gains []int32) int32                       `c:"rtlsdr_get_tuner_gains"`
	Reset   func(d handle) int32                                      `c:"rtlsdr_reset_buffer"`
	Read    func(d handle, cb, context uintptr, n, size uint32) int32 `c:"rtlsdr_read_async"`
	Cancel  func(d handle) int32                                      `c:"rtlsdr_cancel_async"`

	SetFrequency      func(d handle, v int32) int32 `c:"rtlsdr_set_center_freq"`
	SetSampleRate     func(d handle, v int32) int32 `c:"rtlsdr_set_sample_rate"`
	SetManualGain     func(d handle, v int32) int32 `c:"rtlsdr_set_tuner_gain_mode"`
	SetGain           func(d handle, v int32) int32 `c:"rtlsdr_set_tuner_gain"`
	SetCorrection     func(d handle, v int32) int32 `c:"rtlsdr_set_freq_correction"`
	SetDigitalAGC     func(d handle, v int32) int32 `c:"rtlsdr_set_agc_mode"`
	SetDirectSampling func(d handle, v int32) int32 `c:"rtlsdr_set_direct_sampling"`
}

type handle uintptr

// The errors of libusb, which the library passes on.
const (
	errAccess = -3
	errBusy   = -6
)

const (
	// A buffer lasts about this long, and all of them together ride out a stall of a quarter second.
	bufferSeconds = 2e-3
	buffers       = 128
	// usbPacket is what a buffer's length must be a multiple of, or the library takes 256 KiB.
	usbPacket = 512

	kernelDriver = "the kernel's television driver holds it; run `sudo rmmod dvb_usb_rtl28xxu`, " +
		"and put `blacklist dvb_usb_rtl28xxu` in /etc/modprobe.d/rtlsdr.conf"
)

var loader = clib.Loader[api]{
	Names: []string{"librtlsdr.so.0", "librtlsdr.so.2"}, Package: "librtlsdr0",
	Start: func(*api) (string, error) { return "", nil }, // it does not tell its version
}

// stick is an RTL-SDR on the bus.
type stick struct {
	hw.Device
	index        uint32
	name, serial string
	denied       bool
}

func (a *api) sticks() []stick {
	sticks, owners := make([]stick, a.Count()), map[string]int{}
	for i := range sticks {
		var maker, product, serial [256]byte
		s := &sticks[i]
		s.index, s.name = uint32(i), a.Name(uint32(i))
		s.denied = a.Strings(s.index, maker[:], product[:], serial[:]) == errAccess
		s.serial = strings.TrimSpace(clib.Text(serial[:]))
		s.Description = cmp.Or(strings.TrimSpace(clib.Text(maker[:])+" "+clib.Text(product[:])), s.name)
		owners[s.serial]++
	}
	for i := range sticks {
		s := &sticks[i]
		if s.ID = s.serial; s.serial == "" || owners[s.serial] > 1 {
			s.ID = strconv.Itoa(i)
		}
		if s.denied {
			s.Description += ": " + check.NoPermission
		}
	}
	return sticks
}

// matching returns the sticks with a serial number, or else the one at an index. A number with
// leading zeros is a serial number.
func matching(sticks []stick, device string) []stick {
	found := slices.DeleteFunc(slices.Clone(sticks), func(s stick) bool { return device != "" && s.serial != device })
	if i, err := strconv.Atoi(device); len(found) == 0 && err == nil && strconv.Itoa(i) == device && i >= 0 && i < len(sticks) {
		return sticks[i : i+1]
	}
	return found
}

// usb is an RTL-SDR that the library has open.
type usb struct {
	api     *api
	handle  handle
	name    string
	stopped chan struct{} // nil until it streams
}

func openUSB(s hw.Settings) (*usb, error) {
	lib, err := loader.Load(s.Library)
	if err != nil {
		return nil, err
	}
	sticks := lib.API.sticks()
	for _, st := range matching(sticks, s.Device) {
		u := &usb{api: lib.API, name: strings.TrimSpace("RTL-SDR " + st.serial)}
		var reason string
		switch code := lib.API.Open(&u.handle, st.index); {
		case code == 0 && u.handle != 0:
			return u, nil
		case code == 0: // which is what the library returns if it cannot detach that driver
			reason = kernelDriver
		case code == errAccess:
			reason = check.NoPermission
		case code == errBusy:
			reason = check.Busy + ". If nothing is, " + kernelDriver
		default:
			reason = fmt.Sprintf("USB error %d; plug it in again", code)
		}
		err = cmp.Or(err, fmt.Errorf("opening the %s: %s", u.name, reason))
	}
	var ids []string
	for _, st := range sticks {
		if ids = append(ids, st.ID); st.denied {
			err = cmp.Or(err, errors.New("an RTL-SDR is attached, but "+check.NoPermission))
		}
	}
	if len(sticks) > 0 {
		return nil, cmp.Or(err, fmt.Errorf("no RTL-SDR has the serial number or index %s; plug it in, or set device to one of %s", s.Device, strings.Join(ids, ", ")))
	}
	return nil, errors.New("no RTL-SDR is attached; plug it in")
}

func (u *usb) describe() description {
	gains := make([]int32, max(u.api.Gains(u.handle, nil), 0))
	u.api.Gains(u.handle, gains)
	slices.Sort(gains)
	return description{u.name, tunerOf(u.api.Tuner(u.handle)), gains, 2 * time.Millisecond}
}

func (u *usb) set(c control, value int32) error {
	// These are how the library opens a device. It refuses the first as no change, and at the second
	// it would tune to 0 Hz.
	if value == 0 && (c == correction || c == directSampling) {
		return nil
	}
	a := u.api
	code := map[control]func(handle, int32) int32{
		frequency: a.SetFrequency, sampleRate: a.SetSampleRate, manualGain: a.SetManualGain, gain: a.SetGain,
		correction: a.SetCorrection, digitalAGC: a.SetDigitalAGC, directSampling: a.SetDirectSampling,
	}[c](u.handle, value)
	if code != 0 {
		return fmt.Errorf("the %s did not take its %v (error %d); it may have been unplugged", u.name, c, code)
	}
	return nil
}

var (
	sinks     clib.Contexts[sink]
	onSamples = sync.OnceValue(func() uintptr {
		return purego.NewCallback(func(data *byte, n uint32, context uintptr) {
			if to := sinks.Get(context); to != nil {
				to.take(unsafe.Slice(data, n))
			}
		})
	})
)

func (u *usb) stream(rate float64, to *sink) int {
	size := (int(2*bufferSeconds*rate)/usbPacket + 1) * usbPacket
	u.stopped = make(chan struct{})
	go func() {
		defer close(u.stopped)
		context := sinks.Add(to)
		defer sinks.Remove(context)
		code := u.api.Reset(u.handle)
		if code == 0 {
			code = u.api.Read(u.handle, onSamples(), context, buffers, uint32(size))
		}
		to.Fail(fmt.Errorf("the %s has stopped streaming (result %d); it may have been unplugged", u.name, code))
	}()
	return size / 2
}

func (u *usb) close() error {
	// Cancelling has no effect until reading has begun, so it is repeated.
	for u.stopped != nil {
		u.api.Cancel(u.handle)
		select {
		case <-u.stopped:
			u.stopped = nil
		case <-time.After(20 * time.Millisecond):
		}
	}
	if code := u.api.Close(u.handle); code != 0 {
		return fmt.Errorf("closing the %s: error %d", u.name, code)
	}
	return nil
}
