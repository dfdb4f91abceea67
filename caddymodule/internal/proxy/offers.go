package proxy

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// Where upstreams depend on the request, a pool's members are all the servers that
// requests have lately been offered. Clients may then be able to make up addresses, so
// their number is bounded. The bound is tighter for those that have never answered,
// which keeps made-up addresses from displacing real ones.
const (
	// offerLasts is how long a server stays in the pool after it was last offered. It is
	// the default refresh of Caddy's DNS sources.
	offerLasts = time.Minute
	// maxOffers allows a thousand tenants four servers each.
	maxOffers = 4096
	// maxUnanswered keeps the change of members that a new address causes short.
	maxUnanswered = 256
	// maxUnansweredSeries is how many of those appear in metrics. It is enough to show
	// the servers of several tenants that are down from the start.
	maxUnansweredSeries = 32
)

// offer is a server that some request could have gone to.
type offer struct {
	balancer.Server
	route     *route // whose weights it has
	last      time.Time
	permanent bool // The config names it outright.
	dropped   bool

	answered atomic.Bool
	choosing atomic.Int32 // requests that may yet pick it, or wait for it
}

// offers is the members of a pool whose upstreams depend on the request. The pool's lock guards it,
// so such a pool's picks take that lock, and take time in proportion to its size.
type offers struct {
	list      []*offer // oldest first, so that a newcomer moves no other
	byAddress map[string]*offer
	swept     time.Time
}

// add records that a roster's servers were offered, and reports whether that changes the members.
func (o *offers) add(r *roster, now time.Time) (offered []*offer, changed bool) {
	offered = make([]*offer, len(r.servers))
	for i, server := range r.servers {
		known := o.byAddress[server.Address]
		if known == nil {
			known = &offer{Server: balancer.Server{Address: server.Address}}
			o.list, o.byAddress[server.Address] = append(o.list, known), known
		}
		// If requests find one server at places of different weights, the greatest holds.
		weight := min(server.Weight, balancer.MaxWeight)
		if known.route == r.route {
			weight = max(weight, known.Weight)
		}
		changed = changed || weight != known.Weight
		known.Weight, known.route, known.last, offered[i] = weight, r.route, now, known
	}
	return offered, changed
}

// keep makes a roster's servers the permanent members, in place of any earlier ones.
func (o *offers) keep(r *roster, now time.Time) {
	kept, _ := o.add(r, now)
	for _, known := range o.list {
		known.permanent = slices.Contains(kept, known)
	}
}

func (o *offers) unanswered() (list []*offer) {
	for _, known := range o.list {
		if !known.permanent && !known.answered.Load() {
			list = append(list, known)
		}
	}
	return list
}

// trim drops the idle servers that no request has been offered for a while, and more if
// there are too many. It then makes some room, so that it seldom has to run.
func (o *offers) trim(b *balancer.Balancer, now time.Time, grown bool) (changed bool) {
	if now.Sub(o.swept) <= offerLasts/4 && (!grown || len(o.list) <= maxOffers && len(o.unanswered()) <= maxUnanswered) {
		return false
	}
	o.swept = now
	busy := map[string]bool{}
	for _, server := range b.Status().Servers {
		busy[server.Address] = server.Load.InFlight > 0
	}
	drop := func(from []*offer, limit int) {
		excess := 0
		if len(from) > limit {
			excess = len(from) - limit*3/4
		}
		slices.SortStableFunc(from, func(a, b *offer) int { return a.last.Compare(b.last) })
		for _, known := range from {
			if !known.permanent && !busy[known.Address] && known.choosing.Load() == 0 && (excess > 0 || now.Sub(known.last) > offerLasts) {
				delete(o.byAddress, known.Address)
				known.dropped, changed = true, true
				excess--
			}
		}
		o.list = slices.DeleteFunc(o.list, func(known *offer) bool { return known.dropped })
	}
	drop(o.unanswered(), maxUnanswered)
	drop(slices.Clone(o.list), maxOffers)
	return changed
}

func (o *offers) servers() []balancer.Server {
	servers := make([]balancer.Server, len(o.list))
	for i, known := range o.list {
		servers[i] = known.Server
	}
	return servers
}

// omitted returns the addresses that get no series of metrics.
func (o *offers) omitted() map[string]bool {
	omitted := map[string]bool{}
	for i, known := range o.unanswered() {
		omitted[known.Address] = i >= maxUnansweredSeries
	}
	return omitted
}

// release ends the hold that a request has had on the servers that it was offered, and
// returns the one that it chose, or nil.
func release(offered []*offer, address string) (chosen *offer) {
	for _, known := range offered {
		if known.choosing.Add(-1); known.Address == address {
			chosen = known
		}
	}
	return chosen
}
