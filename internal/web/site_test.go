package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/presence"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
)

const simulatedID = "3074257BF7194E4000001A85"

// simulate runs the real pipeline on one tag until stop is called, and returns once that is read.
func simulate(t *testing.T) (d Daemon, stop func()) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rfidd.yaml")
	yaml := "reader: dock\nradios: [{name: uhf, sim: {realtime: false, latency: 10us, tags: [{protocol: gen2, id: \"" + simulatedID + "\"}]}}]\n"
	if err := os.WriteFile(path, []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	m := metrics.New("1.2.3")
	r := reader.New(c, reader.Options{Log: zap.NewNop(), Metrics: m, Publish: func([]event.Event) {}})
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, err = r.Run(ctx)
	}()
	for len(r.Tags()) == 0 {
		select {
		case <-ended:
			t.Fatalf("the pipeline ended: %v", err)
		case <-time.After(time.Millisecond):
		}
	}
	d = Daemon{Config: func() *config.Config { return c }, Down: r.Down, Tags: r.Tags, Capture: r.Capture, Metrics: m.Handler()}
	return d, func() { cancel(); <-ended }
}

// simulatedAir returns a few exchanges with the simulated tag.
func simulatedAir(t *testing.T) reader.Capture {
	t.Helper()
	d, stop := simulate(t)
	defer stop()
	c, err := d.Capture(t.Context(), "uhf", 80_000)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// site is a daemon whose every state a test can set, within change.
type site struct {
	mutex  sync.Mutex
	config *config.Config
	down   []string
	reason string
	tags   []presence.Tag
	air    func() (reader.Capture, error)
	asked  []int // the samples of each capture

	token   string
	offline bool
}

func radio(name string, rate float64) config.Radio {
	r := config.Radio{Name: name, Sim: new(config.Sim), Protocols: []config.Protocol{{Name: "gen2"}}}
	r.Device.Driver, r.Device.SampleRate = "sim", rate
	return r
}

func newSite(air reader.Capture) *site {
	return &site{
		config: &config.Config{Reader: "dock", Radios: []config.Radio{radio("uhf", 2e6)}},
		air:    func() (reader.Capture, error) { return air, nil },
	}
}

// crowd returns tags whose ids rise as their signals fall.
func crowd(n int) (tags []presence.Tag) {
	now := time.Now()
	for i := range n {
		tags = append(tags, presence.Tag{Reads: 1, Last: event.Event{
			Radio: "uhf", Protocol: "gen2", ID: fmt.Sprintf("E280%020d", i), Time: now.Add(-time.Duration(i) * time.Second),
			Signal: protocols.Signal{RSSIdBFS: -40, SNRdB: 40 - float64(i)/200}, Details: []protocols.Field{protocols.Text("uri", fmt.Sprintf("urn:box:%d;", i))},
		}})
	}
	return tags
}

func (s *site) change(f func()) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	f()
}

func locked[T any](s *site, field *T) (value T) {
	s.change(func() { value = *field })
	return value
}

// handler serves the site, whose radio uhf reads 100 tags a second in a quarter of its slots.
func (s *site) handler() http.Handler {
	registry, began := prometheus.NewRegistry(), time.Now()
	counter := func(name, outcome string, rate float64) {
		labels := prometheus.Labels{"radio": "uhf", "protocol": "gen2", "outcome": outcome}
		promauto.With(registry).NewCounterFunc(prometheus.CounterOpts{Name: name, ConstLabels: labels}, func() float64 { return rate * time.Since(began).Seconds() })
	}
	counter("rfidd_tag_reads_total", "", 100)
	counter("rfidd_slots_total", "single", 1e4)
	counter("rfidd_slots_total", "empty", 3e4)

	mux := mount(Daemon{
		Config: func() *config.Config { return locked(s, &s.config) }, Metrics: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		Down: func() []string { return locked(s, &s.down) }, Reason: func(string) string { return locked(s, &s.reason) },
		Tags: func() []presence.Tag { return slices.Clone(locked(s, &s.tags)) },
		Capture: func(_ context.Context, _ string, samples int) (reader.Capture, error) {
			s.change(func() { s.asked = append(s.asked, samples) })
			return locked(s, &s.air)()
		},
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch token := locked(s, &s.token); {
		case locked(s, &s.offline):
			panic(http.ErrAbortHandler)
		case token != "" && filepath.Dir(r.URL.Path) == "/api/v1/page" && r.Header.Get("Authorization") != "Bearer "+token:
			http.Error(w, "no", http.StatusUnauthorized)
		default:
			mux.ServeHTTP(w, r)
		}
	})
}

func mount(d Daemon) *http.ServeMux {
	mux, routes := http.NewServeMux(), New(d)
	for _, group := range []map[string]http.Handler{routes.Static, routes.Data} {
		for pattern, handler := range group {
			mux.Handle(pattern, handler)
		}
	}
	return mux
}

func request(t *testing.T, h http.Handler, target string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, target, http.NoBody))
	return w
}

func fetch[T any](t *testing.T, h http.Handler, route string) (answer T) {
	t.Helper()
	w := request(t, h, "/api/v1/page/"+route)
	if err := json.Unmarshal(w.Body.Bytes(), &answer); err != nil || w.Code != http.StatusOK {
		t.Errorf("%s: status %d, %v: %.200s", route, w.Code, err, w.Body)
	}
	return answer
}
