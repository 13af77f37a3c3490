package web

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/protocols"
)

// status is the daemon's radios and their counters. The page works rates out from two of them.
type status struct {
	Reader  string        `json:"reader"`
	Version string        `json:"version"`
	UptimeS number        `json:"uptime_s"`
	Radios  []radioStatus `json:"radios"`
	err     error
}

type radioStatus struct {
	Name           string           `json:"name"`
	Driver         string           `json:"driver"`
	Simulated      bool             `json:"simulated"`
	Listens        bool             `json:"listens"`
	Up             bool             `json:"up"`
	Reason         string           `json:"reason"`
	SampleRateHz   number           `json:"sample_rate_hz"`
	FrequencyHz    number           `json:"frequency_hz"`
	RxGainDB       number           `json:"rx_gain_db"`
	LoopDelayS     number           `json:"loop_delay_s"`
	Samples        int64            `json:"samples"`
	SamplesDropped int64            `json:"samples_dropped"`
	Overflows      int64            `json:"overflows"`
	Underflows     int64            `json:"underflows"`
	Clippings      int64            `json:"clippings"`
	Protocols      []protocolStatus `json:"protocols"`
}

type protocolStatus struct {
	Name           string `json:"name"`
	Present        int64  `json:"present"`
	Reads          int64  `json:"reads"`
	Empty          int64  `json:"empty"`
	Single         int64  `json:"single"`
	Collided       int64  `json:"collided"`
	CRCErrors      int64  `json:"crc_errors"`
	DeadlineMisses int64  `json:"deadline_misses"`
}

type statusRoute struct {
	daemon Daemon
	began  time.Time
	latest shared[status]
}

func (s *statusRoute) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	if latest := s.latest.get(s.take); latest.err != nil {
		refuse(w, http.StatusInternalServerError, latest.err)
	} else {
		reply(w, http.StatusOK, latest)
	}
}

func (s *statusRoute) take() status {
	m, err := scrape(s.daemon.Metrics)
	if err != nil {
		return status{err: fmt.Errorf("the metrics cannot be read: %w", err)}
	}
	c, down := s.daemon.Config(), s.daemon.Down()
	all := status{Reader: c.Reader, Version: m.version, UptimeS: rounded(time.Since(s.began).Seconds(), 3), Radios: []radioStatus{}}
	for i := range c.Radios {
		r := m.radio(&c.Radios[i])
		if r.Up = !slices.Contains(down, r.Name); s.daemon.Reason != nil {
			r.Reason = s.daemon.Reason(r.Name)
		}
		all.Radios = append(all.Radios, r)
	}
	return all
}

// readings is the daemon's counters and gauges at one moment.
type readings struct {
	version string
	values  map[series]float64
}

type series struct{ name, radio, protocol, outcome string }

func (m readings) radio(r *config.Radio) radioStatus {
	gauge := func(name string) number { return number(m.values[series{name: name, radio: r.Name}]) }
	s := radioStatus{
		Name: r.Name, Driver: r.Device.Driver, Simulated: r.Sim != nil, Listens: r.Listen, SampleRateHz: number(r.Device.SampleRate),
		FrequencyHz: gauge("frequency_hertz"), RxGainDB: gauge("rx_gain_db"), LoopDelayS: gauge("loop_delay_seconds"),
		Samples: int64(gauge("samples_total")), SamplesDropped: int64(gauge("samples_dropped_total")),
		Overflows: int64(gauge("overflows_total")), Underflows: int64(gauge("underflows_total")), Clippings: int64(gauge("clippings_total")),
		Protocols: []protocolStatus{},
	}
	if r.TX != nil {
		s.Driver = r.TX.Driver + " + " + s.Driver
	}
	for _, p := range r.Protocols {
		count := func(name string, outcome protocols.Outcome) int64 {
			return int64(m.values[series{name, r.Name, p.Name, string(outcome)}])
		}
		s.Protocols = append(s.Protocols, protocolStatus{
			Name: p.Name, Present: count("tags_present", ""), Reads: count("tag_reads_total", ""),
			Empty: count("slots_total", protocols.Empty), Single: count("slots_total", protocols.Single), Collided: count("slots_total", protocols.Collided),
			CRCErrors: count("crc_errors_total", ""), DeadlineMisses: count("deadline_misses_total", ""),
		})
	}
	return s
}

// scrape asks the handler as Prometheus would, so the page cannot disagree with a dashboard.
func scrape(metrics http.Handler) (readings, error) {
	format := expfmt.NewFormat(expfmt.TypeProtoDelim)
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, "/metrics", http.NoBody)
	if err != nil {
		return readings{}, err
	}
	request.Header.Set("Accept", string(format))
	got := &response{header: http.Header{}}
	if metrics.ServeHTTP(got, request); cmp.Or(got.status, http.StatusOK) != http.StatusOK {
		return readings{}, errors.New(strings.TrimSpace(got.String()))
	}

	m := readings{values: map[series]float64{}}
	for decoder := expfmt.NewDecoder(got, format); ; {
		var family dto.MetricFamily
		if err := decoder.Decode(&family); errors.Is(err, io.EOF) {
			return m, nil
		} else if err != nil {
			return readings{}, err
		}
		name, ours := strings.CutPrefix(family.GetName(), "rfidd_")
		for i := 0; ours && i < len(family.Metric); i++ {
			metric, labels := family.Metric[i], map[string]string{}
			for _, l := range metric.Label {
				labels[l.GetName()] = l.GetValue()
			}
			m.version = cmp.Or(m.version, labels["version"])
			m.values[series{name, labels["radio"], labels["protocol"], labels["outcome"]}] += metric.GetCounter().GetValue() + metric.GetGauge().GetValue()
		}
	}
}

// response is an http.ResponseWriter in memory.
type response struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *response) Header() http.Header    { return r.header }
func (r *response) WriteHeader(status int) { r.status = status }
