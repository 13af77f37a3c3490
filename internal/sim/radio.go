// Package sim is a simulated radio: IQ in, IQ out. Nothing passes between its tags and an engine
// but samples.
package sim

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/hw"
)

// Population is all the tags of one protocol.
type Population interface {
	// Respond takes a stretch of the field, which continues that of the last call, and adds the
	// tags' part to it.
	Respond(f Field)
}

// Field is a stretch of time at the tags. Its slices are equally long.
type Field struct {
	Start       int64
	FrequencyHz float64     // to which the radio is tuned
	Sent        []complex64 // what is transmitted
	Envelope    []float32   // its magnitude, which is all that most tags can sense
	Gain        []complex64 // tags add the share of it that they reflect
	Emitted     []complex64 // and what they send from stored energy
}

// Config describes the radio and its channel.
type Config struct {
	SampleRate  float64
	FrequencyHz float64
	Seed        uint64
	Realtime    bool          // keep pace with the wall clock, and do not run ahead
	Latency     time.Duration // from a sample's being written to its being read
	DropRate    float64       // received blocks lost in a second, on average
	// ClockPPM, if not 0, gives the transmitter a sample clock of its own, which runs so much faster.
	ClockPPM float64
	// RxGains, if not empty, gives the receiver a gain, at first the lowest. The levels below hold at 0 dB.
	RxGains hw.Range

	CarrierOffsetHz float64 // of the transmitter from the receiver
	LeakageDBFS     float64 // a full carrier, as it reaches the receiver directly
	NoiseDBFS       float64 // the variance of one sample
	PhaseNoiseDBcHz float64 // at 10 kHz from the carrier, falling 20 dB a decade; 0 for none
	DCOffset        complex64
	ADCBits         int // 0 for no quantisation and no clipping
}

// NoisePower is the variance of one sample's thermal noise.
func (c Config) NoisePower() float64 { return math.Pow(10, c.NoiseDBFS/10) }

// Radio is a full-duplex hw.Radio whose time moves only as it is read.
type Radio struct {
	config      Config
	populations []Population
	channel     *channel
	drops       *rand.Rand

	info hw.Info

	now      int64 // the next sample to be read
	written  int64 // the end of the last write, on the receiver's clock
	delay    int64
	nextDrop int64
	began    time.Time

	queue               []complex64 // written and not yet on the air: a ring, indexed by time of arrival
	sent, gain, emitted []complex64
	envelope            []float32
}

const (
	maxBlock = 2048
	// maxAheadSeconds is how far ahead of the clock samples may be written.
	maxAheadSeconds = 0.01
	dropSeconds     = 500e-6
)

// New returns a radio with the given tags in its field.
func New(c Config, populations ...Population) *Radio {
	r := &Radio{
		config: c, populations: populations,
		channel: newChannel(c), drops: rand.New(rand.NewPCG(c.Seed, 2)),
		delay: int64(math.Round(c.Latency.Seconds() * c.SampleRate)),
		sent:  make([]complex64, maxBlock), gain: make([]complex64, maxBlock), emitted: make([]complex64, maxBlock),
		envelope: make([]float32, maxBlock),
	}
	r.queue = make([]complex64, r.delay+int64(maxAheadSeconds*c.SampleRate)+8*maxBlock)
	r.info = hw.Info{
		Device: "simulated radio", SampleRate: c.SampleRate, FrequencyHz: c.FrequencyHz, Transmits: true, Live: c.Realtime,
		SeparateClocks: c.ClockPPM != 0, RxGains: c.RxGains,
	}
	_ = r.SetRxGain(c.RxGains.Min)
	r.scheduleDrop()
	return r
}

// Info describes the radio.
func (r *Radio) Info() hw.Info { return r.info }

// Write queues samples. As on a real radio, those whose time has passed are not sent, nor those
// beyond its buffer.
func (r *Radio) Write(start int64, iq []complex64) error {
	if len(iq) == 0 {
		return nil
	}
	due := r.now
	if r.info.SeparateClocks { // samples are doubled or dropped, and half the delay is a buffer
		start, due = start-int64(float64(start)*r.config.ClockPPM/1e6), r.now-r.delay/2
		if start == r.written+1 {
			r.enqueue(r.written, due, iq[:1])
		}
	}
	r.written = start + int64(len(iq))
	r.enqueue(start, due, iq)
	return nil
}

func (r *Radio) enqueue(start, due int64, iq []complex64) {
	size := int64(len(r.queue))
	if late := due - start; late > 0 {
		start, iq = due, iq[min(late, int64(len(iq))):]
	}
	iq = iq[:max(0, min(int64(len(iq)), r.now+size-start-r.delay))]
	n := copy(r.queue[(start+r.delay)%size:], iq)
	copy(r.queue, iq[n:])
}

// Read moves time on and returns what was received.
func (r *Radio) Read(buf []complex64) (hw.Block, error) {
	buf = buf[:min(len(buf), maxBlock)]
	start, lostUntil := r.now, r.nextDrop+int64(dropSeconds*r.config.SampleRate)
	lost := start >= r.nextDrop
	if lost {
		buf = buf[:min(int64(len(buf)), lostUntil-start)]
	} else {
		buf = buf[:min(int64(len(buf)), r.nextDrop-start)]
	}
	r.simulate(buf)
	r.keepPace()
	if !lost {
		return hw.Block{Start: start, Len: len(buf)}, nil
	}
	if r.now == lostUntil {
		r.info.Overflows++
		r.scheduleDrop()
	}
	return hw.Block{Start: r.now}, nil
}

func (r *Radio) simulate(out []complex64) {
	n := len(out)
	sent := r.sent[:n]
	first := r.queue[r.now%int64(len(r.queue)):]
	copied := copy(sent, first)
	clear(first[:copied])
	clear(r.queue[:copy(sent[copied:], r.queue)])

	f := Field{
		Start: r.now, FrequencyHz: r.info.FrequencyHz,
		Sent: sent, Envelope: r.envelope[:n], Gain: r.gain[:n], Emitted: r.emitted[:n],
	}
	dsp.Magnitude(f.Envelope, sent)
	clear(f.Gain)
	clear(f.Emitted)
	for _, p := range r.populations {
		p.Respond(f)
	}
	r.channel.apply(out, f)
	r.now += int64(n)
}

func (r *Radio) scheduleDrop() {
	r.nextDrop = math.MaxInt64 / 2
	if r.config.DropRate > 0 {
		r.nextDrop = r.now + 1 + int64(min(r.drops.ExpFloat64()/r.config.DropRate, 1e6)*r.config.SampleRate)
	}
}

// keepPace sleeps while the sample clock is ahead of the wall clock. A host that falls behind
// only runs late: results never depend on its speed.
func (r *Radio) keepPace() {
	if !r.config.Realtime {
		return
	}
	if r.began.IsZero() {
		r.began = time.Now()
	}
	elapsed := time.Duration(float64(r.now) / r.config.SampleRate * float64(time.Second))
	if ahead := elapsed - time.Since(r.began); ahead > 2*time.Millisecond {
		time.Sleep(ahead)
	}
}

// Tune takes effect at once. Tags hear all frequencies alike, unless they are Within a band.
func (r *Radio) Tune(hz float64) error {
	r.info.FrequencyHz = hz
	return nil
}

// SetRxGain takes effect at once, in whole decibels.
func (r *Radio) SetRxGain(db float64) error {
	gains := r.info.RxGains
	if gains.Min == gains.Max {
		return hw.ErrFixedGain
	}
	r.info.RxGainDB = max(gains.Min, min(math.Floor(db), gains.Max))
	r.channel.gain = math.Pow(10, r.info.RxGainDB/20)
	return nil
}

// Close has nothing to release.
func (r *Radio) Close() error { return nil }
