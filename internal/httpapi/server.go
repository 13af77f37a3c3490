package httpapi

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/net/netutil"

	"github.com/rfidd/rfidd/config"
)

const (
	headerTimeout, readTimeout = 5 * time.Second, 10 * time.Second
	handlerTimeout             = 30 * time.Second
	writeTimeout               = handlerTimeout + 5*time.Second // so that a handler can say that its time ran out
	idleTimeout                = time.Minute
	maxHeaderBytes             = 16 << 10
)

// Server serves routes where a configuration says. One goroutine at a time may use it.
type Server struct {
	routes []Route
	log    *zap.Logger
	now    *listening // nil while it listens nowhere
}

// listening is a server's time at one address. It has its own policy, so that a connection to an
// open address never comes under a policy that was meant for loopback.
type listening struct {
	policy  atomic.Pointer[policy]
	streams atomic.Int64
	server  *http.Server
	url     string
	done    chan struct{}
}

// New returns a server that listens nowhere yet.
func New(logger *zap.Logger, routes ...Route) *Server {
	for _, route := range routes {
		if route.Right < Public || route.Right > Change {
			panic("httpapi: " + route.Pattern + " names no right")
		}
	}
	return &Server{routes: routes, log: logger}
}

// URL returns where the server listens, or "".
func (s *Server) URL() string {
	if s.now == nil {
		return ""
	}
	return s.now.url
}

// Apply puts a configuration in force. Connections last unless the way of listening changes. After
// an error the server may listen nowhere.
func (s *Server) Apply(c *config.Config) error {
	h := c.HTTP
	if s.now != nil {
		old := s.now.policy.Load()
		// The last of these is checked against the address that was bound.
		if old.Listen == h.Listen && old.MaxConnections == h.MaxConnections && old.TLS.Certified() == h.TLS.Certified() && mayExpose(old.HTTP) == mayExpose(h) {
			p := newPolicy(h, old)
			if s.now.policy.Store(p); p.inForce != old.inForce {
				old.revoke()
			}
			return nil
		}
	}
	if h.Listen == "" {
		s.Stop()
		return nil
	}
	listener, err := listen(h)
	if err != nil && s.now != nil && samePort(h.Listen, s.now.policy.Load().Listen) {
		s.Stop()
		listener, err = listen(h)
	}
	if err != nil {
		return fmt.Errorf(`http.listen: %w; choose another address, or "" for none`, err)
	}
	s.Stop()
	s.now = s.serve(listener, h)
	s.log.Info("serving HTTP", zap.String("url", s.now.url))
	return nil
}

func mayExpose(c config.HTTP) bool { return c.Guarded() || c.AllowUnauthenticated }

func samePort(a, b string) bool {
	_, first, _ := net.SplitHostPort(a)
	_, second, _ := net.SplitHostPort(b)
	return first == second
}

func listen(c config.HTTP) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", c.Listen)
	if err == nil && !mayExpose(c) && !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		_ = listener.Close()
		return nil, fmt.Errorf("%s is not on loopback, and there is no token", listener.Addr())
	}
	return listener, err
}

func (s *Server) serve(listener net.Listener, c config.HTTP) *listening {
	l := &listening{url: "http://" + listener.Addr().String(), done: make(chan struct{})}
	l.policy.Store(newPolicy(c, nil))
	if listener = netutil.LimitListener(listener, c.MaxConnections); c.TLS.Certified() {
		// It offers only HTTP/1.1, where the limit on connections is one on requests too.
		l.url, listener = "https://"+listener.Addr().String(), tls.NewListener(listener, &tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return l.policy.Load().tls, nil },
		})
	}
	mux := http.NewServeMux()
	for _, route := range s.routes {
		mux.Handle(route.Pattern, l.guard(route))
	}
	l.server = &http.Server{
		Handler: mux, ErrorLog: newErrorLog(s.log), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
	}
	go func() {
		defer close(l.done)
		if err := l.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the HTTP server has stopped", zap.Error(err))
		}
	}()
	return l
}

// Stop ends the streams, gives other requests a second, and stops listening.
func (s *Server) Stop() {
	if s.now == nil {
		return
	}
	s.now.policy.Load().revoke()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if s.now.server.Shutdown(ctx) != nil {
		_ = s.now.server.Close()
	}
	<-s.now.done
	s.now = nil
}

// errorLog takes what net/http reports. That may quote a client, so it goes into a field, and a
// client cannot flood the log with it.
type errorLog struct{ *zap.Logger }

func newErrorLog(to *zap.Logger) *log.Logger {
	return log.New(errorLog{to.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Minute, 10, 0)
	}))}, "", 0)
}

func (e errorLog) Write(text []byte) (int, error) {
	e.Warn("a request failed", zap.ByteString("error", bytes.TrimSpace(text)))
	return len(text), nil
}
