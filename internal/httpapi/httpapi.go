// Package httpapi serves the daemon's routes.
package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/presence"
)

// Daemon is what the routes show.
type Daemon struct {
	Metrics http.Handler
	Tags    func() []presence.Tag
	Down    func() []string // the radios that are not working
}

// Handler returns the routes.
func Handler(d Daemon) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", d.Metrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { reply(w, plainText, []byte("ok\n")) })
	mux.HandleFunc("GET /readyz", d.ready)
	mux.HandleFunc("GET /api/v1/tags", d.tags)
	return mux
}

const plainText, jsonText = "text/plain; charset=utf-8", "application/json"

func reply(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(body) // a client that has gone needs no telling
}

func (d Daemon) ready(w http.ResponseWriter, _ *http.Request) {
	if down := d.Down(); len(down) > 0 {
		http.Error(w, "not up: "+strings.Join(down, ", "), http.StatusServiceUnavailable)
		return
	}
	reply(w, plainText, []byte("ok\n"))
}

func (d Daemon) tags(w http.ResponseWriter, _ *http.Request) {
	tags := d.Tags()
	slices.SortFunc(tags, func(a, b presence.Tag) int {
		return cmp.Or(cmp.Compare(a.Last.Radio, b.Last.Radio), cmp.Compare(a.Last.Protocol, b.Last.Protocol), cmp.Compare(a.Last.ID, b.Last.ID))
	})
	body := []byte(`{"tags":[`)
	for i, tag := range tags {
		if i > 0 {
			body = append(body, ',')
		}
		body = event.Begin(body).Text("reader", tag.Last.Reader).Text("radio", tag.Last.Radio).Sighting(&tag.Last).
			Time("first_seen", tag.FirstSeen).Time("last_seen", tag.Last.Time).Int("reads", tag.Reads).End()
	}
	reply(w, jsonText, append(body, "]}\n"...))
}

// Serve answers requests until the function that it returns is called.
func Serve(listener net.Listener, handler http.Handler, log *zap.Logger) (stop func()) {
	server := &http.Server{
		Handler: handler, ErrorLog: zap.NewStdLog(log), MaxHeaderBytes: 16 << 10,
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server has stopped", zap.Error(err))
		}
	}()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		<-done
	}
}
