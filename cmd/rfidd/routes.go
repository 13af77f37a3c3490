package main

import (
	"net/http"

	"github.com/rfidd/rfidd/internal/httpapi"
	"github.com/rfidd/rfidd/internal/operation"
	"github.com/rfidd/rfidd/internal/web"
)

// routes is the table of all that is served over HTTP. A test holds it against the OpenAPI description.
func (s *site) routes() []httpapi.Route {
	r, metrics := s.reader, s.metrics.Handler()
	routes := append(httpapi.Routes(httpapi.Daemon{Metrics: metrics, Tags: r.Tags, Down: r.Down, Journal: s.journal}),
		httpapi.Route{Pattern: "POST " + operation.Path, Right: httpapi.Change, Handler: operation.Handler(r.Operate), Lengthy: true})

	page := web.New(web.Daemon{Config: s.config.Load, Down: r.Down, Reason: r.Reason, Tags: r.Tags, Capture: r.Capture, Metrics: metrics})
	for right, handlers := range map[httpapi.Right]map[string]http.Handler{httpapi.Public: page.Static, httpapi.Read: page.Data} {
		for pattern, handler := range handlers {
			routes = append(routes, httpapi.Route{Pattern: pattern, Right: right, Handler: handler})
		}
	}
	return routes
}
