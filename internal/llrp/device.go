package llrp

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/llrp/wire"
	"github.com/rfidd/rfidd/internal/reader"
)

// device is what LLRP calls the reader. All of it belongs to the goroutine that runs loop.
type device struct {
	server      *Server
	log         *zap.Logger
	calls       chan func()
	done        chan struct{}
	connections crew

	name     string
	policy   config.LLRP
	antennas []*antenna // antenna 1 is the first
	polled   time.Time

	client     *connection // the one in control, if any
	unanswered int         // keepalives
	keepalive  time.Time   // when the next is due
	holding    bool        // events and reports wait in held
	held       []byte
	lastID     uint32

	settings    settings
	state       uint32 // the LLRPConfigurationStateValue
	roSpecs     []*roSpec
	accessSpecs accessSpecs
	run         *run // of the active ROSpec, if any
	reports     reports
}

// antenna is a radio, and our hold on it.
type antenna struct {
	reader.Antenna
	id    uint16
	lease *reader.Lease // nil while it runs its configured inventory
}

// pollInterval is how often the device looks at the wall clock and at the radios.
const pollInterval = 20 * time.Millisecond

func startDevice(s *Server) *device {
	d := &device{server: s, log: s.options.Log, calls: make(chan func()), done: make(chan struct{}), state: rand.Uint32(), polled: time.Now()}
	d.connections.ctx, d.connections.cancel = context.WithCancel(context.Background())
	go d.loop()
	return d
}

func (d *device) loop() {
	defer close(d.done)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for {
		select {
		case f, open := <-d.calls:
			if !open {
				return
			}
			f()
		case note := <-d.server.notes:
			d.take(note)
		case <-poll.C:
			d.poll(time.Now())
		}
		d.schedule()
	}
}

// call runs f on the device's goroutine, and waits for it.
func (d *device) call(f func()) {
	done := make(chan struct{})
	d.calls <- func() {
		defer close(done)
		f()
	}
	<-done
}

func (d *device) stop() {
	d.call(func() {
		d.policy = config.LLRP{}
		d.reset()
		d.dismiss(errors.New("the server is stopping"))
	})
	defer time.AfterFunc(time.Second, d.connections.cancel).Stop()
	d.connections.Wait()
	d.connections.cancel()
	close(d.calls)
	<-d.done
}

func (d *device) configure(c *config.Config) {
	if d.name, d.policy = c.Reader, c.LLRP; !d.policy.AllowChanges {
		d.withdrawChanges()
	}
	if d.client != nil {
		if err := d.client.check(&d.policy); err != nil {
			d.dismiss(err)
		}
	}
	d.survey()
	d.schedule()
}

func (d *device) poll(now time.Time) {
	d.survey()
	d.countDowntime(now.Sub(d.polled))
	d.polled = now
	d.trigger(now)
	if d.reports.due {
		d.flush(false)
	}
	if spec := d.settings.keepalive; d.client != nil && spec.KeepaliveTriggerType == periodicKeepalive && !now.Before(d.keepalive) {
		d.keepalive, d.unanswered = now.Add(milliseconds(spec.PeriodicTriggerValue)), d.unanswered+1
		d.client.send(d.encode(&wire.Keepalive{}))
	}
}

// survey follows the radios. If a reload has made other antennas of them, all that a client has
// learnt or set is void.
func (d *device) survey() {
	now := d.server.options.Reader.Antennas()
	if !slices.EqualFunc(d.antennas, now, func(a *antenna, b reader.Antenna) bool {
		return a.Radio == b.Radio && slices.Equal(a.ChannelsHz, b.ChannelsHz)
	}) {
		d.reset()
		d.dismiss(errors.New("the radios have changed"))
		for _, a := range d.antennas {
			a.release()
		}
		d.antennas = nil
		for i, a := range now {
			d.antennas = append(d.antennas, &antenna{Antenna: a, id: uint16(i + 1)})
		}
	}
	for i, a := range d.antennas {
		changed := a.Up != now[i].Up
		if a.Antenna = now[i]; changed {
			event := &wire.AntennaEvent{AntennaID: a.id}
			if a.Up {
				event.EventType = 1
			}
			d.notify(antennaEvents, wire.ReaderEventNotificationData{AntennaEvent: event})
		}
	}
}

func (a *antenna) release() {
	if a.lease != nil {
		a.lease.Close()
		a.lease = nil
	}
}

// reset ends and deletes every spec, and goes back to the factory's settings.
func (d *device) reset() {
	d.endRun(nil)
	d.roSpecs, d.settings = nil, factorySettings()
	d.accessSpecs.remove(func(*accessSpec) bool { return true })
	d.state++
}

// The statuses of a ConnectionAttemptEvent.
const accepted, alreadyInUse, refusedOtherwise, anotherAttempted = 0, 2, 3, 4

// maxUnanswered is how many keepalives a client may ignore before another can take its place.
const maxUnanswered = 3

func (d *device) admit(c *connection) {
	attempt := func(status uint16) wire.Message {
		return notification(wire.ReaderEventNotificationData{ConnectionAttemptEvent: &wire.ConnectionAttemptEvent{Status: status}})
	}
	d.survey()
	status := uint16(accepted)
	refusal := c.check(&d.policy) // which may have changed since the handshake
	if d.policy.Listen == "" {
		refusal = errors.New("the server is stopping")
	}
	switch {
	case refusal != nil:
		status = refusedOtherwise
	case d.client != nil && d.unanswered > maxUnanswered:
		d.dismiss(errors.New("it answers no keepalive, and another client wants its place"))
	case d.client != nil:
		status, refusal = alreadyInUse, errors.New(d.client.address.String()+" is in control")
		d.client.send(d.encode(attempt(anotherAttempted)))
	}
	if c.send(d.encode(attempt(status))); refusal != nil {
		d.log.Warn("an LLRP client was refused", zap.Stringer("client", c.address), zap.Error(refusal))
		c.finish()
		return
	}
	d.log.Info("an LLRP client has connected", zap.Stringer("client", c.address))
	d.client, d.unanswered = c, 0
	d.keepalive = time.Now().Add(milliseconds(d.settings.keepalive.PeriodicTriggerValue))
}

// dismiss closes the client's connection, if there is one, unasked.
func (d *device) dismiss(why error) {
	if d.client != nil {
		d.client.send(d.encode(notification(wire.ReaderEventNotificationData{ConnectionCloseEvent: &wire.ConnectionCloseEvent{}})))
		d.lose(d.client, why)
	}
}

// lose lets go of a connection. The specs live on.
func (d *device) lose(c *connection, why error) {
	if c != d.client {
		return
	}
	if errors.Is(why, io.EOF) {
		why = nil
	}
	d.log.Info("an LLRP client has gone", zap.Stringer("client", c.address), zap.Error(why))
	c.finish()
	if d.client, d.holding = nil, d.settings.hold; !d.holding {
		d.held = nil
	}
}

// encode returns a message that answers no request.
func (d *device) encode(m wire.Message) []byte {
	d.lastID++
	return d.encodeAs(d.lastID, m).Bytes()
}

func (d *device) encodeAs(id uint32, m wire.Message) wire.Frame {
	frame, err := wire.Encode(id, m)
	if err != nil {
		d.log.Error("an LLRP message could not be encoded", zap.Error(err))
		frame, _ = wire.Encode(id, &wire.ErrorMessage{LLRPStatus: wire.Refuse(wire.RDeviceError, "%v", err).Status(nil)})
	}
	return frame
}

// deliver sends an event or a report, or holds it. With no client and no hold it is lost.
func (d *device) deliver(m wire.Message) {
	switch {
	case d.holding && len(d.held) < maxWaitingBytes*3/4:
		d.held = append(d.held, d.encode(m)...)
	case !d.holding && d.client != nil:
		d.client.send(d.encode(m))
	}
}

func (d *device) congested() bool {
	return len(d.held) > congestedBytes || d.client != nil && d.client.waiting() > congestedBytes
}

// notify delivers an event, if its kind is wanted.
func (d *device) notify(kind eventKind, data wire.ReaderEventNotificationData) {
	if d.settings.events[kind] {
		d.deliver(notification(data))
	}
}

func notification(data wire.ReaderEventNotificationData) wire.Message {
	data.Timestamp = new(wire.UTCTimestamp(time.Now().UnixMicro()))
	return &wire.ReaderEventNotification{ReaderEventNotificationData: data}
}

func milliseconds[T uint16 | uint32](n T) time.Duration { return time.Duration(n) * time.Millisecond }
