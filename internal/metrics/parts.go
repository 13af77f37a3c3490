package metrics

import (
	"maps"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// owner names something that a reload may remove: a radio, a protocol at one, or a sink.
type owner struct{ radio, protocol, sink string }

// part is an owner's metrics. It notes what is registered through it, so that this can be undone.
type part struct {
	*prometheus.Registry
	collectors []prometheus.Collector

	radio    *Radio
	engine   *Engine
	delivery *Delivery
}

func (p *part) MustRegister(collectors ...prometheus.Collector) {
	p.Registry.MustRegister(collectors...)
	p.collectors = append(p.collectors, collectors...)
}

// part returns an owner's metrics, which fill makes if there are none yet.
func (r *Registry) part(o owner, fill func(*part, series)) *part {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.parts[o] == nil {
		labels := prometheus.Labels{"radio": o.radio, "protocol": o.protocol, "sink": o.sink}
		maps.DeleteFunc(labels, func(_, value string) bool { return value == "" })
		p := &part{Registry: r.registry}
		fill(p, series{promauto.With(p), labels})
		r.parts[o] = p
	}
	return r.parts[o]
}

func (r *Registry) forget(o owner) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if p := r.parts[o]; p != nil {
		for _, c := range p.collectors {
			r.registry.Unregister(c)
		}
		delete(r.parts, o)
	}
}

// ForgetRadio removes a radio's own series, so that one that is gone does not count as down.
func (r *Registry) ForgetRadio(name string) { r.forget(owner{radio: name}) }

// ForgetEngine removes the series of a protocol at a radio.
func (r *Registry) ForgetEngine(radio, protocol string) {
	r.forget(owner{radio: radio, protocol: protocol})
}

// ForgetDelivery removes the series of a sink.
func (r *Registry) ForgetDelivery(name string) { r.forget(owner{sink: name}) }
