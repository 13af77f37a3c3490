package reader

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/protocols"
)

// Examination is how a radio fared in a short run.
type Examination struct {
	Err       error // what stopped it, if anything did
	LoopDelay time.Duration
	Protocols []Performance
}

// Performance is how one protocol fared.
type Performance struct {
	Name        string
	Method, Why string // "" for a listener, or if the radio never came up
	Hopeless    bool   // the radio is too slow for the method

	Reads                                       []event.Event
	Slots, Answered, CRCErrors, MissedDeadlines int
}

// Examine runs one radio of a configuration alone, as a Reader would, until its first failure.
func Examine(ctx context.Context, c *config.Config, index int, length time.Duration, open func(config.Radio) (hw.Radio, error)) Examination {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var x Examination
	reads := map[string][]event.Event{}
	alone := &config.Config{Reader: c.Reader, Presence: c.Presence, Radios: c.Radios[index : index+1]}
	r := New(alone, Options{Log: zap.NewNop(), Metrics: metrics.New(""), Duration: length, Open: open, Publish: func(events []event.Event) {
		for _, e := range events {
			if e.Type == event.Read {
				reads[e.Protocol] = append(reads[e.Protocol], e)
			} else if e.Type == event.Radio && !e.State.Up && x.Err == nil {
				x.Err = errors.New(e.State.Reason)
				cancel()
			}
		}
	}})
	s := r.current()[0]
	s.key = fmt.Sprintf("radios[%d]", index)
	if _, err := r.Run(ctx); x.Err == nil {
		x.Err = err
	}

	x.LoopDelay = s.delay
	for i, t := range s.source.protocols {
		m, chosen := t.metrics, s.methods[i]
		answered := valueOf(m.Slots[protocols.Single]) + valueOf(m.Slots[protocols.Collided])
		x.Protocols = append(x.Protocols, Performance{
			Name: t.name, Method: chosen.name, Why: chosen.why, Hopeless: chosen.hopeless, Reads: reads[t.name],
			Slots: answered + valueOf(m.Slots[protocols.Empty]), Answered: answered,
			CRCErrors: valueOf(m.CRCErrors), MissedDeadlines: valueOf(m.DeadlineMisses),
		})
	}
	return x
}

func valueOf(counter prometheus.Counter) int {
	var m dto.Metric
	_ = counter.Write(&m) // a counter always can
	return int(m.GetCounter().GetValue())
}
