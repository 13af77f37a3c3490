package hackrf

import (
	"slices"
	"sync"
	"unsafe"

	"github.com/ebitengine/purego"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/clib"
	"github.com/rfidd/rfidd/hw/internal/flow"
)

const (
	// rxBlockBytes is fixed when the library is compiled, and is the most for transmission too.
	rxBlockBytes = 262144
	// firmwareBytes is what the firmware moves at a time. It is a multiple of 512, to which the
	// library would pad a block with zeros.
	firmwareBytes = 16384
	// txBlockSeconds is about how long a transmit block lasts. The library queues four.
	txBlockSeconds = 4e-3
	// piece is how many of the device's samples are converted at a time, so as to stay in the cache.
	piece = 8192
)

type receiver struct {
	inbox  *flow.Inbox
	filter *dsp.Downsampler
	raw    []byte
	fast   []complex64
}

type transmitter struct {
	outbox     *flow.Outbox[byte]
	blockBytes int
	filter     *dsp.Upsampler
	raw        []byte
	fast       []complex64
}

var (
	receivers    clib.Contexts[receiver]
	transmitters clib.Contexts[transmitter]
)

// The callbacks run on the library's thread with its lock held, so they only copy.
var (
	onReceive = sync.OnceValue(func() uintptr {
		return purego.NewCallback(func(t *transfer) int32 {
			rx := receivers.Get(t.rxContext)
			if rx == nil {
				return -1
			}
			rx.inbox.Put(unsafe.Slice(t.buffer, t.validLength))
			return 0
		})
	})
	onTransmit = sync.OnceValue(func() uintptr {
		return purego.NewCallback(func(t *transfer) int32 {
			tx := transmitters.Get(t.txContext)
			if tx == nil {
				return -1
			}
			t.validLength = min(int32(tx.blockBytes), t.bufferLength)
			tx.outbox.Take(unsafe.Slice(t.buffer, t.validLength))
			return 0
		})
	})
)

func (r *radio) startReceiving(s hw.Settings) error {
	if err := r.SetRxGain(check.Within(s.RxGainDB, rxGains)); err != nil {
		return err
	}
	r.info.RxGains, r.info.BlockLen = rxGains, rxBlockBytes/2/r.factor
	r.rx = &receiver{
		inbox: flow.NewInbox(s.SampleRate, r.factor), filter: dsp.NewDownsampler(r.factor),
		raw: make([]byte, 2*piece), fast: make([]complex64, piece),
	}
	r.context = receivers.Add(r.rx)
	return r.api.try("starting to receive", r.api.StartRx(r.device, onReceive(), r.context))
}

func (r *radio) Read(buf []complex64) (hw.Block, error) {
	rx := r.rx
	if rx == nil {
		return hw.Block{}, hw.ErrTransmitOnly
	}
	start, raw, err := rx.inbox.Take(rx.raw[:min(2*r.factor*len(buf), len(rx.raw))])
	fast := rx.fast[:len(raw)/2]
	dsp.FromInt8(fast, raw)
	rx.filter.Run(buf[:len(fast)/r.factor], fast)
	return hw.Block{Start: start, Len: len(fast) / r.factor}, err
}

func (r *radio) startTransmitting(s hw.Settings) error {
	if err := r.api.try("setting the gain", r.api.SetTxVGA(r.device, uint32(check.Within(s.TxGainDB, txGains)))); err != nil {
		return err
	}
	blockBytes := min(int(2*txBlockSeconds*s.SampleRate*float64(r.factor)/firmwareBytes+1)*firmwareBytes, rxBlockBytes)
	r.info.BlockLen, r.info.TxLead = blockBytes/2/r.factor, s.TxLead
	r.tx = &transmitter{
		outbox: flow.NewOutbox[byte](s.SampleRate, 2*r.factor), blockBytes: blockBytes, filter: dsp.NewUpsampler(r.factor),
		raw: make([]byte, 2*piece), fast: make([]complex64, piece),
	}
	r.context = transmitters.Add(r.tx)
	return r.api.try("starting to transmit", r.api.StartTx(r.device, onTransmit(), r.context))
}

func (r *radio) Write(_ int64, iq []complex64) error {
	tx := r.tx
	if tx == nil {
		return hw.ErrReceiveOnly
	}
	for part := range slices.Chunk(iq, piece/r.factor) {
		fast, raw := tx.fast[:len(part)*r.factor], tx.raw[:2*len(part)*r.factor]
		tx.filter.Run(fast, part)
		for i, v := range fast {
			raw[2*i], raw[2*i+1] = quantise(real(v)), quantise(imag(v))
		}
		if err := tx.outbox.Put(raw); err != nil {
			return err
		}
	}
	return nil
}

// quantise rounds to a signed byte, and clips rather than wrap round.
func quantise(v float32) byte {
	const offset = 1024 // makes truncation round down
	return byte(min(max(int32(v*(127*check.TxScale)+(offset+0.5))-offset, -127), 127))
}
