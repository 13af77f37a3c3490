package llrp

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/llrp/wire"
)

const (
	// maxRequestBytes holds a parameter of the greatest length twice over.
	maxRequestBytes = 128 << 10
	// Once so much waits for a client, reports stay in their buffer, where they accumulate.
	congestedBytes = 256 << 10
	// A client for which so much waits is cut off. A full buffer of reports fits.
	maxWaitingBytes = 2 * bufferBytes
)

// connection is one client's.
type connection struct {
	net.Conn
	socket   net.Conn // beneath any TLS
	address  netip.AddrPort
	patience time.Duration

	mutex   sync.Mutex
	outbox  [][]byte
	unsent  int   // bytes, there or with the writer
	closing bool  // nothing more is to be sent
	cause   error // of its end, if that is ours
	wake    chan struct{}
}

// serve runs a connection from its first byte to its last.
func (s *Server) serve(socket net.Conn, d *device) {
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(d.connections.ctx, func() { _ = socket.Close() })()
	address, _ := netip.ParseAddrPort(socket.RemoteAddr().String())
	c := &connection{Conn: socket, socket: socket, address: address, patience: s.patience, wake: make(chan struct{}, 1)}
	if err := c.shakeHands(d.connections.ctx, s.policy.Load()); err != nil {
		s.options.Log.Warn("an LLRP client was refused", zap.Stringer("client", address), zap.Error(err))
		return
	}
	var writer sync.WaitGroup
	writer.Go(c.write)
	d.call(func() { d.admit(c) })
	err := c.read(d)
	d.call(func() { d.lose(c, c.explain(err)) })
	c.finish()
	writer.Wait()
	_, _ = io.Copy(io.Discard, socket) // closing with input unread could destroy our last words
}

var errNotAllowed = errors.New("its address is not in llrp.allow")

func (c *connection) shakeHands(ctx context.Context, policy *config.LLRP) error {
	if !policy.Admits(c.address.Addr()) {
		return errNotAllowed
	}
	settings := policy.TLSConfig()
	if settings == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, c.patience)
	defer cancel()
	secure := tls.Server(c.socket, settings)
	c.Conn = secure
	return secure.HandshakeContext(ctx)
}

// check returns why a connection that has shaken hands would not be admitted under a policy.
func (c *connection) check(policy *config.LLRP) error {
	settings := policy.TLSConfig()
	secure, encrypted := c.Conn.(*tls.Conn)
	switch {
	case !policy.Admits(c.address.Addr()):
		return errNotAllowed
	case settings != nil && !encrypted:
		return errors.New("it does not use TLS")
	case settings == nil || settings.ClientCAs == nil:
		return nil
	}
	chain := secure.ConnectionState().PeerCertificates
	if len(chain) == 0 {
		return errors.New("it has shown no certificate")
	}
	options := x509.VerifyOptions{Roots: settings.ClientCAs, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(options)
	return err
}

// read hands requests to the device, one at a time, until there can be no more.
func (c *connection) read(d *device) error {
	in := bufio.NewReader(c)
	for {
		c.setReadDeadline(time.Time{}) // a client may be silent, but not within a message
		if _, err := in.Peek(1); err != nil {
			return err
		}
		c.setReadDeadline(time.Now().Add(c.patience))
		frame, err := wire.ReadFrame(in, maxRequestBytes)
		if fault, unsound := errors.AsType[*wire.Fault](err); unsound {
			d.call(func() { d.abort(c, frame, fault) })
		}
		if err != nil {
			return err
		}
		d.call(func() { d.receive(c, frame) })
	}
}

// setReadDeadline leaves alone the deadline that ends a closing connection.
func (c *connection) setReadDeadline(t time.Time) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if !c.closing {
		_ = c.SetReadDeadline(t)
	}
}

// send queues bytes, and never waits.
func (c *connection) send(b []byte) {
	if c.waiting()+len(b) > maxWaitingBytes {
		c.cut(errors.New("it asks for more than it reads"))
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if !c.closing {
		c.outbox, c.unsent = append(c.outbox, b), c.unsent+len(b)
		c.rouse()
	}
}

func (c *connection) waiting() int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.unsent
}

func (c *connection) rouse() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// finish closes the connection once all that is queued has been sent.
func (c *connection) finish() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.closing = true
	c.rouse()
}

// cut closes the connection at once.
func (c *connection) cut(cause error) {
	c.mutex.Lock()
	if c.closing, c.outbox = true, nil; c.cause == nil {
		c.cause = cause
	}
	c.rouse()
	c.mutex.Unlock()
	_ = c.socket.Close()
}

// explain returns why the connection ended, given how reading did.
func (c *connection) explain(reading error) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.cause != nil {
		return c.cause
	}
	return reading
}

// write sends each message by itself, since some clients expect no more than one in a segment.
func (c *connection) write() {
	const piece, linger = 32 << 10, time.Second
	for closing := false; !closing; {
		<-c.wake
		c.mutex.Lock()
		pending := c.outbox
		c.outbox, closing = nil, c.closing
		c.mutex.Unlock()
		for _, message := range pending {
			for some := range slices.Chunk(message, piece) {
				_ = c.SetWriteDeadline(time.Now().Add(c.patience))
				if _, err := c.Write(some); err != nil {
					c.cut(err)
					return
				}
			}
			c.mutex.Lock()
			c.unsent -= len(message)
			c.mutex.Unlock()
		}
	}
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	_ = c.SetReadDeadline(time.Now().Add(linger))
}
