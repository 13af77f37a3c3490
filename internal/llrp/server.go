// Package llrp serves LLRP 1.0.1, in which each radio that interrogates Gen2 tags is an antenna.
// Its goroutines are:
//
//	acceptor ─▶ a connection's reader ─requests─▶ device ─bytes─▶ the connection's writer
//	                                               │  ▲
//	                                          orders  notes
//	                                               ▼  │
//	                                             the radios
//
// The device owns all that a client can set, and outlasts its connections. Neither it nor a radio
// ever waits for a client.
package llrp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/reader"
)

// Options is what a Server is told beside its configuration.
type Options struct {
	Reader  *reader.Reader
	Log     *zap.Logger
	Metrics *metrics.Registry
	Version string // of the program
}

// Server serves LLRP where a configuration says. One goroutine at a time may use it.
type Server struct {
	options Options
	// patience is how long a client may take over a handshake, a message, or reading what it is sent.
	patience time.Duration
	notes    chan reader.Note
	dropped  prometheus.Counter
	policy   atomic.Pointer[config.LLRP]

	// These are nil while it is off.
	device *device
	door   *door
}

// door is a listening socket.
type door struct {
	net.Listener
	address string // as configured
	done    chan struct{}
}

const (
	queuedNotes = 8192
	// maxConnections bounds those that are shaking hands or being turned away. Further ones are closed.
	maxConnections = 64
)

// New returns a server that listens nowhere yet.
func New(o Options) *Server {
	// A client cannot flood the log.
	o.Log = o.Log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Minute, 20, 0)
	}))
	return &Server{options: o, patience: 10 * time.Second}
}

// Apply puts a configuration in force. A client stays connected for as long as it would be
// admitted. After an error the server may listen nowhere.
func (s *Server) Apply(c *config.Config) error {
	l := c.LLRP
	if l.Listen == "" {
		s.Stop()
		return nil
	}
	var opened net.Listener
	if s.door == nil || s.door.address != l.Listen {
		var err error
		if opened, err = s.listen(l.Listen); errors.Is(err, syscall.EADDRINUSE) && s.door != nil { // perhaps by ourselves
			s.closeDoor()
			opened, err = s.listen(l.Listen)
		}
		if err != nil {
			return fmt.Errorf(`llrp.listen: %w; choose another address, or "" for none`, err)
		}
		s.closeDoor()
	}
	if s.policy.Store(&l); s.notes == nil {
		s.notes = make(chan reader.Note, queuedNotes)
		s.dropped = s.options.Metrics.Sink("llrp", func() float64 { return float64(len(s.notes)) })
	}
	if s.device == nil {
		s.device = startDevice(s)
	}
	s.device.call(func() { s.device.configure(c) })
	if opened != nil {
		s.door = &door{opened, l.Listen, make(chan struct{})}
		go s.accept(s.door, s.device)
		s.options.Log.Info("serving LLRP", zap.Stringer("address", opened.Addr()))
	}
	return nil
}

func (s *Server) listen(address string) (net.Listener, error) {
	c := net.ListenConfig{
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 3},
		Control:         func(_, _ string, socket syscall.RawConn) error { return tuneSocket(socket, s.patience) },
	}
	c.SetMultipathTCP(false) // whose sockets may lack those options
	return c.Listen(context.Background(), "tcp", address)
}

func (s *Server) accept(from *door, to *device) {
	defer close(from.done)
	for {
		socket, err := from.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // such as a lack of descriptors, which passes
			s.options.Log.Warn("accepting an LLRP client failed", zap.Error(err))
			time.Sleep(100 * time.Millisecond)
		case to.connections.count.Load() >= maxConnections:
			_ = socket.Close()
		default:
			to.connections.count.Add(1)
			to.connections.Go(func() {
				defer to.connections.count.Add(-1)
				s.serve(socket, to)
			})
		}
	}
}

func (s *Server) closeDoor() {
	if s.door != nil {
		_ = s.door.Close()
		<-s.door.done
		s.door = nil
	}
}

// Stop ends the ROSpecs, gives the client a second to take its last reports, and forgets all that it set.
func (s *Server) Stop() {
	if s.closeDoor(); s.device != nil {
		s.device.stop()
		s.device = nil
	}
}

// crew is the goroutines of a device's connections, and the way to end them.
type crew struct {
	sync.WaitGroup
	count  atomic.Int32
	ctx    context.Context
	cancel context.CancelFunc
}
