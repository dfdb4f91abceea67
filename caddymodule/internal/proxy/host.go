package proxy

import (
	"hash/maphash"
	"slices"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
)

var groupSeed = maphash.MakeSeed()

// find returns Caddy's upstream for a member of the pool, and the handler whose transport
// reaches it. Health checks are each handler's own, so it looks among that handler's
// upstreams. A request that outlives its config, or an answer from DNS, goes by the newer
// one: it can use upstreams that have joined, and none that have left.
func (s *selection) find(position int, address string) (*reverseproxy.Upstream, *Handler) {
	h, roster := s.handler, s.roster
	if !s.bound() {
		roster = s.pool.rosterOf(address)
	}
	if h.source.kind == shared || h.source.kind == watched { // Its roster may be older than the config in force.
		h = s.pool.route.Load().successor(h)
	}
	place, known := roster.place(position, address)
	switch {
	case !known:
		return nil, nil
	case h.source.kind == fixed:
		h = roster.route.successor(h)
		return h.source.static[place], h
	case roster == s.roster && h.source.kind != watched:
		return s.offered[place], h
	}
	newer := roster.upstreams[place]
	if place < len(s.offered) && s.offered[place].Dial == newer.Dial {
		return s.offered[place], h
	}
	if i := slices.IndexFunc(s.offered, func(u *reverseproxy.Upstream) bool { return u.Dial == newer.Dial }); i >= 0 {
		return s.offered[i], h
	}
	return newer, h
}

// Check implements [balancer.Host].
func (s *selection) Check(position int, address string) (balancer.Condition, int) {
	s.checked = position
	upstream, owner := s.find(position, address)
	if upstream == nil {
		return balancer.Excluded, 0
	}
	switch condition := owner.feed.condition(upstream); {
	case condition != balancer.Up:
		return condition, 0
	case !owner.verdicts.healthy(upstream):
		return balancer.Down, 0
	case upstream.Full():
		return balancer.Excluded, 0
	case s.handler.source.kind == perRequest && dependsOnRequest(upstream.Dial):
		return balancer.Up, 0 // Caddy keeps one count for all the addresses that a placeholder gives.
	default:
		// Caddy's count has the requests of other routes to the same address.
		return balancer.Up, upstream.NumRequests()
	}
}

// Group implements [balancer.Host].
func (s *selection) Group() uint64 {
	group := maphash.Comparable(groupSeed, s.handler)
	if s.bound() {
		for address := range s.roster.places {
			group ^= maphash.String(groupSeed, address)
		}
	}
	return group
}

// nowhere is the host of a request for which Caddy has no upstream.
type nowhere struct{}

func (nowhere) Check(int, string) (balancer.Condition, int) { return balancer.Excluded, 0 }
func (nowhere) Group() uint64                               { return 0 }
