package proxy

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"go.uber.org/zap"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/exchange"
)

// Pool is the state that lives on across reloads. It keeps the balancer's members in
// step with Caddy's upstreams.
type Pool struct {
	exchange.Pool

	mu     sync.Mutex             // held while the members change
	route  atomic.Pointer[route]  // of the latest config that has the pool
	roster atomic.Pointer[roster] // empty if the upstreams depend on the request
	offers offers                 // empty unless they do
	sites  sites                  // changes only as a config is adopted

	arriving atomic.Pointer[roster] // nil unless it is about to become the roster
}

func newPool() *Pool {
	p := &Pool{offers: offers{byAddress: map[string]*offer{}}}
	p.Balancer, _ = balancer.New(balancer.Config{}, nil) // the defaults are valid
	p.roster.Store(&roster{})
	return p
}

// adopt puts the options and upstreams of the handlers' route in force.
func (p *Pool) adopt(handlers []*Handler) (undo func()) {
	h, before, drained := handlers[0], p.Balancer.Status().Servers, drains.addresses()
	p.Balancer.Drains().Follow(drained, drains.review)
	settings := exchange.Settings{
		Name: h.route.name, Classes: h.Classifier.PassedOn(), Reports: h.Reports, Poll: h.Poll, Store: h.Store, Instruments: h.instruments,
		WatchLate: h.transport != nil && !h.Balancer.Limited(), Logger: h.Logger, ShowNames: h.ShowNames, CheckHealth: p.checkHealth,
	}
	if h.feed != nil {
		settings.Source, settings.SetEndpoints = h.feed, p.setEndpoints
	}
	p.Configure(settings)
	var gone []int
	p.sites, gone = p.sites.number(handlers)
	for _, site := range gone {
		p.Balancer.ForgetSite(site)
	}
	p.route.Store(h.route)
	p.change(func() error {
		if h.source.kind == watched {
			return p.Balancer.SetConfig(h.Balancer)
		}
		if h.source.kind == perRequest {
			p.offers.keep(newRoster(h, h.source.static, outrightAddress), time.Now())
			return p.Balancer.Configure(h.Balancer, p.offers.servers())
		}
		roster := p.roster.Load()
		if h.source.kind == fixed {
			roster = newRoster(h, h.source.static, settledAddress)
		}
		return p.switchTo(roster, func() error { return p.Balancer.Configure(h.Balancer, roster.servers) })
	})
	if h.source.kind == watched {
		p.Relist()
	}
	return func() { p.restore(before, drained) }
}

// restore puts back the operator's drains and weights, which go with an upstream that
// a config leaves out. The one error that can arise is that an upstream has left since.
func (p *Pool) restore(earlier []balancer.ServerStatus, drainedEverywhere map[string]bool) {
	now := map[string]balancer.ServerStatus{}
	for _, server := range p.Balancer.Status().Servers {
		now[server.Address] = server
	}
	for _, server := range earlier {
		if drainedEverywhere[server.Address] {
			p.Balancer.Drains().Mark(server.Address)
		} else if server.Draining && !now[server.Address].Draining {
			_ = p.Balancer.SetDraining(server.Address, true)
		}
		if server.Weight != now[server.Address].Weight {
			_ = p.Balancer.SetWeight(server.Address, server.Weight)
		}
	}
}

// follow makes the members those that a shared source has just given, and returns their roster.
func (p *Pool) follow(h *Handler, upstreams reverseproxy.UpstreamPool) *roster {
	current := p.roster.Load()
	if current.matches(h.route, upstreams) {
		return current
	}
	p.change(func() error {
		if current = p.roster.Load(); current.matches(h.route, upstreams) {
			return nil
		}
		current = newRoster(h, upstreams, settledAddress)
		return p.switchTo(current, func() error { return p.Balancer.Discover(current.servers, 1) })
	})
	return current
}

// include makes the servers that one request was offered members of the pool. They stay
// so at least until the caller releases them.
func (p *Pool) include(r *roster, now time.Time) (offered []*offer) {
	p.change(func() error {
		var grown bool
		offered, grown = p.offers.add(r, now)
		for _, known := range offered {
			known.choosing.Add(1)
		}
		if !p.offers.trim(p.Balancer, now, grown) && !grown {
			return nil
		}
		return p.Balancer.Discover(p.offers.servers(), 1)
	})
	return offered
}

func (p *Pool) change(edit func() error) {
	p.mu.Lock()
	err := edit()
	p.mu.Unlock()
	if err != nil {
		caddy.Log().Named("dway").Error("cannot update the pool's upstreams", zap.Error(err))
	}
}

// switchTo replaces the roster as tell gives the balancer the same servers. Picks see both
// rosters meanwhile. If a member seemed to be missing, the waiters that the balancer wakes
// would settle for a backup, or for a server that they have tried.
func (p *Pool) switchTo(next *roster, tell func() error) error {
	p.arriving.Store(next)
	err := tell()
	p.roster.Store(next)
	p.arriving.Store(nil)
	return err
}

// rosterOf returns the newest roster that may have a server.
func (p *Pool) rosterOf(address string) *roster {
	if next := p.arriving.Load(); next != nil {
		if _, known := next.places[address]; known {
			return next
		}
	}
	return p.roster.Load()
}

// changedSince waits out a change that is under way, and reports whether the roster
// is no longer the given one.
func (p *Pool) changedSince(before *roster) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.roster.Load() != before
}
