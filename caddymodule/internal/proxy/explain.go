package proxy

import (
	"slices"

	"github.com/dwaylb/dway/balancer"
)

// Explain is [balancer.Balancer.Explain] for a request to the pool's first handler.
func (p *Pool) Explain(request balancer.Request) balancer.Explanation {
	h, roster := p.firstHandler(), p.roster.Load()
	request.Site, request.Host = h.site, &selection{handler: h, pool: p, roster: roster, offered: roster.upstreams}
	if h.source.kind == perRequest {
		down := seenDown{}
		for _, server := range p.Balancer.Status().Servers {
			down[server.Address] = server.Down
		}
		request.Host = down
	}
	return p.Balancer.Explain(request)
}

// Settings returns the options of the config in force.
func (p *Pool) Settings() *Settings { return &p.firstHandler().Settings }

// firstHandler goes by the sites' numbers, which unlike the handlers' order last through reloads.
func (p *Pool) firstHandler() *Handler {
	return slices.MinFunc(p.route.Load().handlers, func(a, b *Handler) int { return a.site - b.site })
}

// seenDown stands in for the health checks of upstreams that exist only during a request.
type seenDown map[string]bool

func (d seenDown) Check(_ int, address string) (balancer.Condition, int) {
	if d[address] {
		return balancer.Down, 0
	}
	return balancer.Up, 0
}

func (seenDown) Group() uint64 { return 0 }
