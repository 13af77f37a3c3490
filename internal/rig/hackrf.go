package rig

import (
	"encoding/binary"
	"fmt"
	"strconv"
)

// HackRF plugs in a HackRF One. Its transmitter's sample clock is ppm faster than the air's.
func (r *Rig) HackRF(serial string, ppm float64) *Device {
	return r.plug(serial, func(d *Device) model {
		h := &hackRF{ppm: ppm}
		h.usb = usb{Device: d, vendor: 0x1d50, product: 0x6089, maker: "Great Scott Gadgets", name: "HackRF One", control: h.control}
		return h
	})
}

type hackRF struct {
	usb
	ppm, owed           float64 // the latter is the fraction of a sample by which it is ahead
	lna, vga            int
	shortfalls, longest uint32
}

// The firmware's requests.
const (
	hackSetMode      = 1
	hackSetRate      = 6
	hackSetFilter    = 7
	hackBoardID      = 14
	hackSetFrequency = 16
	hackSetAmplifier = 17
	hackSerial       = 18
	hackSetLNA       = 19
	hackSetVGA       = 20
	hackSetTxVGA     = 21
	hackM0State      = 41
)

func (h *hackRF) control(_ bool, request, value, index int, data []byte) {
	s := &h.state
	word := func(i int) float64 { return float64(binary.LittleEndian.Uint32(data[4*i:])) }
	if len(data) == 1 {
		data[0] = 1 // the value was taken
	}
	switch request {
	case hackSetMode:
		s.Receiving, s.Transmitting = value == 1, value == 2
		if value != 0 {
			h.shortfalls, h.longest = 0, 0
		}
	case hackSetRate:
		s.SampleRate = word(0) / word(1)
	case hackSetFilter:
		s.FilterHz = float64(index<<16 | value)
	case hackBoardID:
		data[0] = 2
	case hackSetFrequency:
		s.RxHz = word(0)*1e6 + word(1)
		s.TxHz = s.RxHz
		h.tuned(s.RxHz)
	case hackSetAmplifier:
		s.Amplifier = value != 0
	case hackSerial: // four words, after two of the part's number
		for i := range 4 {
			v, _ := strconv.ParseUint(fmt.Sprintf("%032s", h.serial)[8*i:][:8], 16, 32) // 0 if it is not hex
			binary.LittleEndian.PutUint32(data[8+4*i:], uint32(v))
		}
	case hackSetLNA:
		h.lna = index
		h.setRxGain(float64(h.lna + h.vga))
	case hackSetVGA:
		h.vga = index
		h.setRxGain(float64(h.lna + h.vga))
	case hackSetTxVGA:
		s.TxGainDB = float64(index)
	case hackM0State:
		binary.LittleEndian.PutUint32(data[16:], h.shortfalls)
		binary.LittleEndian.PutUint32(data[20:], h.longest)
	}
}

func (h *hackRF) receive(iq []complex64) { h.deliver(iq, 0, -128, 127) }

// send takes the mean of the device's samples within each of the air's.
func (h *hackRF) send(iq []complex64) {
	if !h.state.Transmitting {
		return
	}
	factor := float64(h.factor())
	iq = h.unstalled(iq)
	for i := range iq {
		h.owed += factor * (1 + h.ppm/1e6)
		var re, im, n int
		for ; h.owed >= 1; h.owed-- {
			if n++; len(h.transfers) == 0 {
				continue
			}
			t := h.transfers[0]
			re, im = re+int(int8(t.data[0])), im+int(int8(t.data[1]))
			if t.data = t.data[2:]; len(t.data) == 0 {
				h.end(0, transferCompleted, nil)
			}
		}
		scale := 1 / float32(128*max(n, 1))
		iq[i] += complex(float32(re)*scale, float32(im)*scale)
	}
}

func (h *hackRF) stall(n int) {
	h.shortfalls, h.longest = h.shortfalls+1, max(h.longest, uint32(2*n*h.factor()))
}
