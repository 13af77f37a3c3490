package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/scope"
)

// The bounds on what looking costs.
const (
	// captureSeconds holds several of the longest frames, which are the animal tags'.
	captureSeconds            = 0.25
	leastSamples, mostSamples = 1 << 12, 1 << 20
	// unknownRate stands for a recording's rate until its first capture has told it.
	unknownRate     = 250e3
	capturePatience = 8 * time.Second

	// After a capture a radio rests for restFactor times as long as the decoding took, within limits.
	leastRest, mostRest = 600 * time.Millisecond, 5 * time.Second
	restFactor          = 10
	// holdFor is how long an exchange is shown while later captures have only lesser ones. Tags
	// that talk first, and protocols that share a radio, are absent from many.
	holdFor = 8 * time.Second
)

// scopeRoute captures a radio's samples when it is asked to, once for all who ask meanwhile.
type scopeRoute struct {
	daemon   Daemon
	decoding sync.Mutex // so that all radios together take at most one core

	mutex  sync.Mutex
	probes map[string]*probe // by radio
}

// probe is one capture of one radio. The rest of it is set when done is closed.
type probe struct {
	done   chan struct{}
	wanted time.Time // when another may be taken
	err    error

	sampleRate float64
	spectrum   spectrumView
	sightings  map[string]sighting // by protocol
}

// sighting is the best of the recent exchanges of a protocol.
type sighting struct {
	taken    time.Time
	outcome  scope.Outcome
	waveform waveformView
}

func newScopeRoute(d Daemon) *scopeRoute { return &scopeRoute{daemon: d, probes: map[string]*probe{}} }

func (s *scopeRoute) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	radios, query := s.daemon.Config().Radios, r.URL.Query()
	i := slices.IndexFunc(radios, func(radio config.Radio) bool { return radio.Name == cmp.Or(query.Get("radio"), radio.Name) })
	if i < 0 {
		refuse(w, http.StatusNotFound, fmt.Errorf("there is no radio %.40q", query.Get("radio")))
		return
	}
	radio := &radios[i]
	j := slices.IndexFunc(radio.Protocols, func(p config.Protocol) bool { return p.Name == cmp.Or(query.Get("protocol"), p.Name) })
	if j < 0 {
		refuse(w, http.StatusNotFound, fmt.Errorf("radio %s has no protocol %.40q", radio.Name, query.Get("protocol")))
		return
	}
	if slices.Contains(s.daemon.Down(), radio.Name) {
		refuse(w, http.StatusServiceUnavailable, fmt.Errorf("radio %s is down", radio.Name))
		return
	}

	p := s.probe(radio, radios)
	select {
	case <-p.done:
	case <-r.Context().Done():
		return
	}
	protocol := radio.Protocols[j].Name
	seen, heard := p.sightings[protocol]
	switch {
	case p.err != nil:
		refuse(w, http.StatusServiceUnavailable, p.err)
	case !heard:
		refuse(w, http.StatusServiceUnavailable, fmt.Errorf("radio %s is starting again", radio.Name))
	default:
		seen.waveform.AgeS = rounded(time.Since(seen.taken).Seconds(), 1)
		reply(w, http.StatusOK, scopeView{Radio: radio.Name, Protocol: protocol, Spectrum: p.spectrum, Waveform: seen.waveform})
	}
}

// probe returns a radio's latest capture, or the one under way, and begins one if it is time to.
func (s *scopeRoute) probe(radio *config.Radio, all []config.Radio) *probe {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	maps.DeleteFunc(s.probes, func(name string, _ *probe) bool {
		return !slices.ContainsFunc(all, func(r config.Radio) bool { return r.Name == name })
	})
	last := s.probes[radio.Name]
	if last == nil {
		last = new(probe)
	} else if !last.over() {
		return last
	}
	p := &probe{done: make(chan struct{})}
	s.probes[radio.Name] = p
	go s.take(p, last, radio) // not on the request's goroutine, since that viewer may leave
	return p
}

func (p *probe) over() bool {
	select {
	case <-p.done:
		return !time.Now().Before(p.wanted)
	default:
		return false
	}
}

func (s *scopeRoute) take(p, last *probe, radio *config.Radio) {
	var work time.Duration
	defer func() {
		if cause := recover(); cause != nil { // a look must never stop the reading
			p.err = fmt.Errorf("internal error: %v", cause)
		}
		p.wanted = time.Now().Add(min(max(restFactor*work, leastRest), mostRest))
		close(p.done)
	}()

	ctx, cancel := context.WithTimeout(context.Background(), capturePatience)
	defer cancel()
	samples := captureSeconds * cmp.Or(radio.Device.SampleRate, last.sampleRate, unknownRate)
	c, err := s.daemon.Capture(ctx, radio.Name, int(min(max(samples, leastSamples), mostSamples)))
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("radio %s gave too few samples in %v", radio.Name, capturePatience)
	}
	if p.err = err; err != nil {
		return
	}

	s.decoding.Lock()
	defer s.decoding.Unlock()
	began := time.Now()
	p.examine(c, last)
	work = time.Since(began)
}

func (p *probe) examine(c reader.Capture, last *probe) {
	samples := scope.Samples{IQ: c.IQ, OffsetS: c.OffsetS, SampleRate: c.SampleRate, FrequencyHz: c.FrequencyHz}
	p.sampleRate, p.spectrum, p.sightings = c.SampleRate, viewSpectrum(samples), map[string]sighting{}
	for i, found := range scope.Examine(samples, c.Protocols, reader.NewListener) {
		seen := last.sightings[c.Protocols[i]]
		if found.Outcome >= seen.outcome || time.Since(seen.taken) > holdFor {
			seen = sighting{time.Now(), found.Outcome, viewWaveform(&found.Waveform, found.Tally, float64(len(c.IQ))/c.SampleRate)}
		}
		p.sightings[c.Protocols[i]] = seen
	}
}
