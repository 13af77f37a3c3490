// Package httpapi serves the daemon's routes, and keeps each from those who lack the right to it.
package httpapi

import (
	"cmp"
	_ "embed" // for the OpenAPI description
	"net/http"
	"slices"
	"strings"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
	"github.com/rfidd/rfidd/internal/presence"
)

// Right is what a route asks of a client.
type Right int

// Each right includes those before it. The zero value is none of them, and New refuses it.
const (
	Public Right = iota + 1
	Read
	Change // tags
)

// Route is a handler, its http.ServeMux pattern with a method, and the right that it needs. The
// request's body is limited to 64 KiB, and its context to 30 s, unless it is Lengthy.
type Route struct {
	Pattern string
	Right   Right
	Handler http.Handler
	// Lengthy allows a body of 1 MiB, and leaves it to the handler to bound its own time.
	Lengthy bool

	endless bool // it is a stream
}

// Daemon is what the routes show.
type Daemon struct {
	Metrics http.Handler
	Tags    func() []presence.Tag
	Down    func() []string // the radios that are not working
	Journal *journal.Journal
}

//go:embed openapi.json
var description []byte

// Routes returns the routes that every daemon has.
func Routes(d Daemon) []Route {
	fixed := func(contentType string, body []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { reply(w, contentType, body) }
	}
	return []Route{
		{Pattern: "GET /healthz", Right: Public, Handler: fixed(plainText, []byte("ok\n"))},
		{Pattern: "GET /readyz", Right: Public, Handler: http.HandlerFunc(d.ready)},
		{Pattern: "GET /api/v1/openapi.json", Right: Public, Handler: fixed(jsonText, description)},
		{Pattern: "GET /metrics", Right: Read, Handler: d.Metrics},
		{Pattern: "GET /api/v1/tags", Right: Read, Handler: http.HandlerFunc(d.tags)},
		{Pattern: "GET /api/v1/events", Right: Read, Handler: http.HandlerFunc(d.events)},
		{Pattern: "GET /api/v1/stream", Right: Read, Handler: http.HandlerFunc(d.stream), endless: true},
	}
}

const plainText, jsonText = "text/plain; charset=utf-8", "application/json"

func reply(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	_, _ = w.Write(body) // a client that has gone needs no telling
}

// refuse answers with a status and {"error": reason}.
func refuse(w http.ResponseWriter, status int, reason string) {
	w.Header().Set("Content-Type", jsonText)
	w.WriteHeader(status)
	_, _ = w.Write(append(event.Begin(nil).Text("error", reason).End(), '\n'))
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
