package httpapi

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/presence"
	"github.com/rfidd/rfidd/internal/servicetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bench is a server on loopback, with a journal in memory and one route that changes tags.
type bench struct {
	*Server
	t         *testing.T
	journal   *journal.Journal
	transport *http.Transport
}

func newBench(t *testing.T, maxBytes int64, keys string) *bench {
	t.Helper()
	registry := metrics.New("test")
	j, err := journal.Open(journal.Options{Limits: journal.Limits{MaxBytes: maxBytes}, Log: zap.NewNop(), Metrics: registry, Committed: func([]event.Event) {}})
	if err != nil {
		t.Fatal(err)
	}
	routes := Routes(Daemon{Metrics: registry.Handler(), Journal: j, Tags: func() []presence.Tag { return nil }, Down: func() []string { return nil }})
	change := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, err := io.ReadAll(r.Body)
		if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
			refuse(w, http.StatusRequestEntityTooLarge, err.Error())
		}
	})
	b := &bench{New(zap.NewNop(), append(routes, Route{Pattern: "POST /change", Right: Change, Handler: change})...), t, j, &http.Transport{}}
	t.Cleanup(func() {
		b.transport.CloseIdleConnections()
		b.Stop()
		_ = j.Close()
	})
	b.apply(keys)
	return b
}

func (b *bench) apply(keys string) {
	b.t.Helper()
	if err := b.Apply(servicetest.Config(b.t, fmt.Sprintf("http: {listen: '127.0.0.1:0', %s}", keys))); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) add(n int) {
	b.t.Helper()
	_, last := b.journal.Extent()
	if b.journal.Append(servicetest.Events(int(last)+1, n)); b.journal.Flush() != nil {
		b.t.Fatal("the journal failed")
	}
}

// send makes a request such as "GET /metrics", with headers such as "Host: x".
func (b *bench) send(line string, body io.Reader, headers ...string) (status int, answer io.Reader) {
	b.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(b.t.Context(), method, b.URL()+path, body)
	if err != nil {
		b.t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if request.Header.Set(name, value); name == "Host" {
			request.Host = value
		}
	}
	response, err := b.transport.RoundTrip(request)
	if err != nil {
		b.t.Fatal(line, err)
	}
	b.t.Cleanup(func() { _ = response.Body.Close() })
	return response.StatusCode, response.Body
}

func (b *bench) ask(line string, headers ...string) (status int, body string) {
	b.t.Helper()
	status, answer := b.send(line, nil, headers...)
	text, err := io.ReadAll(answer)
	if err != nil {
		b.t.Fatal(err)
	}
	return status, string(text)
}

// follow opens a stream. The function that it returns gives the next message, or "" at the end.
func (b *bench) follow(query string, headers ...string) func() (id, data string) {
	b.t.Helper()
	status, answer := b.send("GET /api/v1/stream"+query, nil, headers...)
	if status != http.StatusOK {
		b.t.Fatalf("the stream gives %d", status)
	}
	lines := bufio.NewScanner(answer)
	return func() (id, data string) {
		for lines.Scan() && (lines.Text() != "" || data == "") {
			switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
			case "id":
				id = value
			case "data":
				data = value
			}
		}
		return id, data
	}
}
