package proxy

import (
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/observe/telemetry"
)

// Views returns the pools of the config in force, by name.
func Views() poolview.List {
	var views []poolview.Pool
	for _, pool := range Running() {
		views = append(views, pool.View())
	}
	return poolview.NewList(views)
}

// View returns the pool as the admin API and the status page show it.
func (p *Pool) View() poolview.Pool { return poolview.Read(p.Pool.Source()) }

// checkHealth asks Caddy's health checks. A per-request source leaves no upstreams to ask, only the
// verdicts that picks have seen.
func (p *Pool) checkHealth(servers []balancer.ServerStatus) {
	roster := p.roster.Load()
	for i := range servers {
		if place, known := roster.place(i, servers[i].Address); known {
			servers[i].Down = !roster.healthy(place)
		}
	}
}

// healthy reports whether an upstream passes the health checks of every handler that has it.
func (r *roster) healthy(place int) bool {
	return r.upstreams[place].Healthy() && !slices.ContainsFunc(r.route.handlers, func(h *Handler) bool {
		return h.source.kind == fixed && !h.source.static[place].Healthy() || h.feed.condition(r.upstreams[place]) == balancer.Down
	})
}

// ViewUpstream returns one server of the pool, or one that is briefly absent from it.
func (p *Pool) ViewUpstream(address string) (_ poolview.Upstream, ok bool) {
	for _, upstream := range p.View().Upstreams {
		if upstream.Address == address {
			return upstream, true
		}
	}
	fleet := p.Balancer.Status().Fleet
	absent, ok := p.Balancer.Absent(address)
	return poolview.Absent(absent, fleet), ok
}

// CaddysCount returns Caddy's own count of the requests at a server, or 0 if it has none. That also has
// those of other policies, and of pools that a reload has removed.
func (p *Pool) CaddysCount(address string) int {
	roster := p.roster.Load()
	if place, known := roster.places[address]; known {
		return roster.upstreams[place].NumRequests()
	}
	return 0
}

// Address returns the address of a server that the operator names by that address, by its pod,
// or as the config does, with placeholders.
func (p *Pool) Address(name string) string {
	roster := p.roster.Load()
	for place, upstream := range roster.upstreams {
		if upstream.Dial == name {
			return roster.addresses[place]
		}
	}
	if discovery := p.Pool.Source().Discovery; discovery != nil {
		for _, endpoint := range discovery.Listing().Endpoints {
			if endpoint.Name == name {
				return endpoint.Address
			}
		}
	}
	return name
}

// Source returns the pool as its metrics read it.
func (p *Pool) Source() telemetry.Source {
	p.mu.Lock()
	defer p.mu.Unlock()
	source := p.Pool.Source()
	source.Omitted = p.offers.omitted()
	return source
}

// Name returns the pool's name in the config in force.
func (p *Pool) Name() string { return p.Pool.Source().Name }
