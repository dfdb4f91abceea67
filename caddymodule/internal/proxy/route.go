package proxy

import (
	"cmp"
	"fmt"
	"hash/crc32"

	"github.com/dwaylb/dway/caddymodule/internal/reload"
	"github.com/dwaylb/dway/internal/live/exchange"
)

// pools carries the pools across reloads.
var pools = reload.Kind[*Handler, *Pool]{
	New:      newPool,
	Conflict: "name %q is that of another pool, with other upstreams or options: give each its own",
	Signs:    []func(next, old *Handler) int{sameName, sameConfig, commonUpstreams},
	Settle:   makeRoutes,
	Adopt:    (*Pool).adopt,
	Start:    func(p *Pool) { p.Start(); drains.review() },
	Stop:     func(p *Pool) { p.Stop(); drains.review() },
}

func init() { drains.running = Running } // As part of its declaration, this would be a cycle.

// Running returns the pools of the config in force.
func Running() []*Pool { return pools.Running() }

// route is the handlers of one config that share a pool.
type route struct {
	name     string
	handlers []*Handler
}

// makeRoutes gives each group of handlers its route, and names those that the config does not.
func makeRoutes(groups [][]*Handler) {
	var unnamed []*route
	uses := map[string]int{}
	for _, handlers := range groups {
		r := &route{name: handlers[0].Name, handlers: handlers}
		for _, h := range handlers {
			h.route = r
		}
		if r.name == "" {
			unnamed = append(unnamed, r)
		}
		uses[r.name]++
	}
	for _, r := range unnamed {
		if r.name = r.handlers[0].source.label; len(unnamed) == 1 || r.name == "" {
			r.name = exchange.DefaultName
		}
		uses[r.name]++
	}
	for _, r := range unnamed {
		if uses[r.name] > 1 {
			// A count would not do, as Caddy provisions its servers in no fixed order.
			r.name += fmt.Sprintf("-%08x", crc32.ChecksumIEEE([]byte(r.handlers[0].fingerprint())))
		}
	}
}

// successor returns the handler that stands in for one of an earlier config: that of the
// same site, or else one that dials alike. Handlers that share a pool may differ in their
// transports, say by client certificate, and a site's number may have passed to another.
func (r *route) successor(old *Handler) *Handler {
	if old.route == r {
		return old
	}
	var alike *Handler
	for _, h := range r.handlers {
		if h.site == old.site && h.place == old.place {
			return h
		}
		if h.dialling == old.dialling && (alike == nil || h.site == old.site) {
			alike = h
		}
	}
	return cmp.Or(alike, r.handlers[0])
}

func sameName(next, old *Handler) int {
	return reload.Sign(next.Name != "" && next.Name == old.Name && next.source.continues(&old.source))
}

func sameConfig(next, old *Handler) int {
	return reload.Sign(next.fingerprint() == old.fingerprint() && next.source.continues(&old.source))
}

func commonUpstreams(next, old *Handler) int {
	if !next.source.continues(&old.source) {
		return 0
	}
	return next.source.overlap(&old.source) + reload.Sign(next.source.dynamic != "")
}
