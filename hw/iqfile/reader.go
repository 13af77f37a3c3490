package iqfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"sync/atomic"

	"github.com/rfidd/rfidd/dsp"
	"github.com/rfidd/rfidd/hw"
)

const (
	// A read of at least bufferSize goes past the buffer, straight to its destination.
	bufferSize = 32 << 10
	// maxRead keeps a block in the processor's cache between the read and its conversion.
	maxRead = 256 << 10
	// unbounded is the length of samples that run to the end of the input.
	unbounded = math.MaxInt64
)

// Reader streams a recording. It is a radio that only receives, and waits for its owner.
type Reader struct {
	name     string
	file     *os.File // nil if the input is not ours to close
	in       *input
	info     hw.Info
	datatype datatype
	text     *textDecoder // set if the samples are numbers in text

	left     int64      // bytes that the container still promises
	wav      *wavLength // set while left rests on a WAV header, which may be wrong
	captures []capture  // those not yet begun
	index    int64      // samples read
	lost     int64      // samples that the recorder says it dropped before index
	mended   int64      // samples that held a NaN or an infinity

	scratch  []byte
	warnings []string
	err      error // what every later Read returns
}

var _ hw.Radio = (*Reader)(nil)

// capture is a run of samples at one frequency.
type capture struct {
	start  int64 // index of its first sample
	header int64 // bytes to skip before that
	lost   int64 // samples dropped before that
	hz     float64
}

// input is a buffered stream that counts its bytes.
type input struct {
	*bufio.Reader
	counter
	total int64 // 0 if unknown
}

type counter struct {
	src  io.Reader
	done atomic.Int64
}

func newInput(src io.Reader, total int64) *input {
	in := &input{counter: counter{src: src}, total: total}
	in.Reader = bufio.NewReaderSize(&in.counter, bufferSize)
	return in
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.src.Read(p)
	c.done.Add(int64(n))
	return n, err
}

func (in *input) Read(p []byte) (int, error) { return in.Reader.Read(p) }

func (in *input) skip(n int64) error {
	_, err := io.CopyN(io.Discard, in, n)
	return err
}

// Info gives the sample rate, and the frequency of the block last read or else of the first.
func (r *Reader) Info() hw.Info { return r.info }

// Real says that the recording has one real channel, which Read gives as I with Q at 0.
func (r *Reader) Real() bool { return r.datatype.real }

// Progress returns the bytes read and the bytes in all, or 0 for the latter if they are not known.
// Any goroutine may call it.
func (r *Reader) Progress() (done, total int64) { return r.in.done.Load(), r.in.total }

// Warnings lists the flaws that were read past, a line each. It is complete once Read has ended.
func (r *Reader) Warnings() []string {
	all := slices.Clone(r.warnings)
	if r.mended > 0 {
		all = append(all, fmt.Sprintf("%s: NaN or infinity in %d of %d samples, which were filled in from their neighbours", r.name, r.mended, r.index))
	}
	return all
}

func (r *Reader) warn(flaw string) { r.warnings = append(r.warnings, r.name+": "+flaw) }

// Read fills some of buf from one capture, and may use the rest as scratch space. It returns
// samples or an error, never both. The error at the end is io.EOF.
func (r *Reader) Read(buf []complex64) (hw.Block, error) {
	n := 0
	for n == 0 && len(buf) > 0 && r.err == nil {
		var err error
		if r.text != nil {
			n, err = r.readText(buf)
		} else {
			n, err = r.readBinary(buf)
		}
		if err != nil {
			r.stop(err)
		}
	}
	if r.text != nil || r.datatype.kind == float {
		r.mended += int64(dsp.Mend(buf[:n]))
	}
	block := hw.Block{Start: r.index + r.lost, Len: n}
	r.index += int64(n)
	if n > 0 {
		return block, nil
	}
	return block, r.err
}

func (r *Reader) stop(err error) {
	if !ended(err) {
		r.err = r.describe(err)
		return
	}
	r.err = io.EOF
	r.in.done.Store(max(r.in.done.Load(), r.in.total))
}

func (r *Reader) readBinary(buf []complex64) (int, error) {
	if err := r.enterCaptures(); err != nil {
		return 0, r.endOfInput(err, 0)
	}
	size := r.datatype.size()
	if r.left < int64(size) {
		return 0, r.endOfPromise()
	}
	want := min(int64(len(buf)), r.left/int64(size), int64(maxRead/size))
	if len(r.captures) > 0 {
		want = min(want, r.captures[0].start-r.index)
	}
	raw := r.landing(buf)[:int(want)*size]

	// A pipe's samples are passed on as they come, so stop at the first whole number of them.
	n, err := io.ReadAtLeast(r.in, raw, 1)
	for n%size != 0 && err == nil {
		var more int
		more, err = io.ReadAtLeast(r.in, raw[n:], 1)
		n += more
	}
	r.consume(int64(n))
	r.datatype.decode(buf[:n/size], raw)
	if err != nil {
		err = r.endOfInput(err, n%size)
	}
	return n / size, err
}

// landing returns the memory that bytes bound for buf are read into.
func (r *Reader) landing(buf []complex64) []byte {
	if r.datatype.inPlace() {
		return bytesOf(buf)
	}
	if r.scratch == nil {
		r.scratch = make([]byte, maxRead+r.datatype.width) // decode may read one number more
	}
	return r.scratch
}

func (r *Reader) consume(n int64) {
	if r.left != unbounded {
		r.left -= n
	}
}

// enterCaptures begins each capture that is due.
func (r *Reader) enterCaptures() error {
	for len(r.captures) > 0 && r.captures[0].start <= r.index {
		c := r.captures[0]
		if c.header > 0 {
			if err := r.in.skip(c.header); err != nil {
				return err
			}
			r.consume(c.header)
		}
		r.captures, r.lost, r.info.FrequencyHz = r.captures[1:], r.lost+c.lost, c.hz
	}
	return nil
}

// endOfInput notes what is amiss when the bytes run out, spare bytes into a sample.
func (r *Reader) endOfInput(err error, spare int) error {
	switch {
	case !ended(err):
	case r.left != unbounded:
		r.warn(fmt.Sprintf("it ends %d bytes short of its stated length", r.left))
	case spare > 0:
		r.warnMidSample(int64(spare))
	}
	return err
}

// endOfPromise ends the recording where its container says, unless samples plainly go on.
func (r *Reader) endOfPromise() error {
	if r.wav != nil && r.wav.tooShort(r.in, int(r.left)) {
		if !r.wav.unset {
			r.warn("its WAV header states too short a length, so it was read to its end")
		}
		r.left, r.wav = unbounded, nil
		return nil
	}
	if r.left > 0 {
		r.warnMidSample(r.left)
	}
	if len(r.captures) > 0 && r.captures[len(r.captures)-1].start > r.index {
		r.warn("its samples end before its last capture begins")
	}
	return io.EOF
}

func (r *Reader) warnMidSample(spare int64) {
	r.warn(fmt.Sprintf("it ends in mid-sample, after %d of %d bytes", spare, r.datatype.size()))
}

// Write returns hw.ErrReceiveOnly.
func (r *Reader) Write(int64, []complex64) error { return hw.ErrReceiveOnly }

// Tune fails, since a recording stays at the frequency it was made at.
func (r *Reader) Tune(float64) error { return r.describe(errors.New("a recording cannot be tuned")) }

// SetRxGain returns hw.ErrFixedGain.
func (r *Reader) SetRxGain(float64) error { return hw.ErrFixedGain }

// Close releases the file, if Open opened one.
func (r *Reader) Close() error {
	r.err = r.describe(os.ErrClosed)
	file := r.file
	if file == nil {
		return nil
	}
	r.file = nil
	return file.Close()
}
