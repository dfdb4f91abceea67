package balancer

import (
	"sync/atomic"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/streak"
)

// MaxSites is the number of values that [Request.Site] can have.
const MaxSites = 1 << 12

// ForgetSite lifts what a site holds against the servers: its penalties, and its [Host]'s
// verdicts. Call it for a site that sends no more requests, since only those would.
func (b *Balancer) ForgetSite(site int) {
	for _, m := range b.plan.Load().members {
		standing := m.sites.at(uint16(uint(site) % MaxSites))
		standing.health.Pardon()
		standing.down.Store(false)
		standing.keys.Store(nil)
		standing.errors.End()
	}
}

// standing is how one site finds one server.
type standing struct {
	keys   atomic.Pointer[keyRecord] // made when a request with a key first ends badly
	errors streak.Streak             // kept only in a pool that has backups
	// Every pick reads these, so they come last, next to the server's counts.
	down   atomic.Bool // by the host's latest verdict
	health health.Record
}

// clear reports that there is nothing against the server that a good answer could lift.
func (at *standing) clear() bool { return at.health.Clear() && at.errors.Errors() == 0 }

// bySite has a T for each site, made when it is first asked for. The zero bySite is ready to use.
type bySite[T any] struct {
	others atomic.Pointer[[]*T] // replaced to add one; nil at 0, and for sites not yet seen
	first  T
}

func (b *bySite[T]) at(site uint16) *T {
	if site == 0 {
		return &b.first
	}
	return b.other(site)
}

func (b *bySite[T]) other(site uint16) *T {
	for {
		before, known := b.others.Load(), []*T(nil)
		if before != nil {
			known = *before
		}
		if int(site) < len(known) && known[site] != nil {
			return known[site]
		}
		grown := make([]*T, max(len(known), int(site)+1))
		copy(grown, known)
		grown[site] = new(T)
		b.others.CompareAndSwap(before, &grown)
	}
}

// all yields the T of each site that has been seen.
func (b *bySite[T]) all(yield func(*T) bool) {
	if others := b.others.Load(); yield(&b.first) && others != nil {
		for _, t := range *others {
			if t != nil && !yield(t) {
				return
			}
		}
	}
}

// isDown reports whether the host has found the server down for any site.
func (s *server) isDown() bool {
	for standing := range s.sites.all {
		if standing.down.Load() {
			return true
		}
	}
	return false
}
