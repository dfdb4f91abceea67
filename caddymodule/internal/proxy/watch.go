package proxy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"runtime"
	"sync"
	"weak"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
)

// Caddy prepares each upstream that a dynamic source gives, for every request and under one lock.
// So a source that can be watched feeds the pool directly, and gives Caddy none. The policy then
// makes the upstreams itself, and applies the handler's passive health checks to them.

// isWatched reports whether the module of a dynamic source is a [balancer.Source].
func isWatched(name string) bool {
	module, err := caddy.GetModule("http.reverse_proxy.upstreams." + name)
	if err != nil {
		return false
	}
	_, watched := module.New().(balancer.Source)
	return watched
}

// watch loads a watched source, which leaves none for the handler to load.
func (h *Handler) watch(ctx caddy.Context, proxy *reverseproxy.Handler) error {
	if h.source.kind != watched {
		return nil
	}
	module, err := ctx.LoadModule(proxy, "DynamicUpstreamsRaw")
	if err != nil {
		return fmt.Errorf("loading the source of upstreams: %w", err)
	}
	h.feed = &feed{source: module.(balancer.Source), proxy: proxy}
	for _, server := range newRoster(h, proxy.Upstreams, settledAddress).servers {
		h.feed.static = append(h.feed.static, balancer.Endpoint{Server: server})
	}
	proxy.DynamicUpstreams = h.feed
	// A policy of which dway is only the fallback must see every upstream.
	var outermost struct {
		Policy string `json:"policy"`
	}
	if json.Unmarshal(proxy.LoadBalancing.SelectionPolicyRaw, &outermost) != nil || outermost.Policy != "dway" {
		proxy.DynamicUpstreams = module.(reverseproxy.UpstreamSource)
	}
	return nil
}

// feed is a watched source in one handler.
type feed struct {
	source balancer.Source
	proxy  *reverseproxy.Handler
	static []balancer.Endpoint
}

// Listing has the static upstreams stand in for a source that fails, as Caddy does.
func (f *feed) Listing() balancer.Listing {
	listing := f.source.Listing()
	if len(listing.Endpoints) == 0 && listing.Err != nil {
		listing.Endpoints = f.static
	}
	return listing
}

// GetUpstreams gives Caddy none. It gives no error either, which Caddy would log for every request.
func (*feed) GetUpstreams(*http.Request) ([]*reverseproxy.Upstream, error) { return nil, nil }

// condition is what Caddy's Healthy and Full would say of an upstream that it had prepared. On nil it finds no fault.
func (f *feed) condition(upstream *reverseproxy.Upstream) balancer.Condition {
	if f == nil {
		return balancer.Up
	}
	if f.proxy.CB != nil && !f.proxy.CB.OK() {
		return balancer.Down
	}
	if f.proxy.HealthChecks == nil || f.proxy.HealthChecks.Passive == nil {
		return balancer.Up
	}
	switch passive := f.proxy.HealthChecks.Passive; {
	case upstream.Fails() >= passive.MaxFails:
		return balancer.Down
	case passive.UnhealthyRequestCount > 0 && upstream.NumRequests() >= passive.UnhealthyRequestCount:
		return balancer.Excluded
	}
	return balancer.Up
}

// setEndpoints makes the members those that a watched source has given.
func (p *Pool) setEndpoints(endpoints []balancer.Endpoint) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	n, before := len(endpoints), p.roster.Load()
	next := &roster{route: p.route.Load(), upstreams: make(reverseproxy.UpstreamPool, n), addresses: make([]string, n), places: make(map[string]int, n)}
	for place := range endpoints {
		address := endpoints[place].Address
		next.addresses[place], next.places[address] = address, place
		if old, known := before.place(place, address); known {
			next.upstreams[place] = before.upstreams[old]
		} else {
			next.upstreams[place] = watchedUpstreams.at(address)
		}
	}
	err := p.switchTo(next, func() error { return p.Balancer.SetEndpoints(endpoints) })
	if err != nil {
		p.roster.Store(before)
	}
	return err
}

// watchedUpstreams has one upstream for each address that is in use, so that pools see one
// another's requests there as they do at Caddy's own.
var watchedUpstreams = upstreamsInUse{byAddress: map[string]weak.Pointer[reverseproxy.Upstream]{}}

type upstreamsInUse struct {
	mu        sync.Mutex
	byAddress map[string]weak.Pointer[reverseproxy.Upstream]
}

func (u *upstreamsInUse) at(address string) *reverseproxy.Upstream {
	u.mu.Lock()
	defer u.mu.Unlock()
	upstream := u.byAddress[address].Value()
	if upstream == nil {
		upstream = &reverseproxy.Upstream{Dial: address, Host: new(reverseproxy.Host)}
		u.byAddress[address] = weak.Make(upstream)
		runtime.AddCleanup(upstream, u.forget, address)
	}
	return upstream
}

func (u *upstreamsInUse) forget(address string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.byAddress[address].Value() == nil {
		delete(u.byAddress, address)
	}
}
