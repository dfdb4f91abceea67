package server

import (
	"sync/atomic"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/streak"
)

// Standing is how one site finds one server. Sites are applications that share the servers, and
// one of them may be broken on a server where the others work.
type Standing struct {
	Keys   atomic.Pointer[streak.Keys] // made when a request with a key first ends badly
	Errors streak.Streak               // kept only in a pool that has backups
	Down   atomic.Bool                 // by the host's latest verdict
	Health health.Record
}

// Forget lifts all that the site holds against the server.
func (s *Standing) Forget() {
	s.Health.Pardon()
	s.Down.Store(false)
	s.Keys.Store(nil)
	s.Errors.End()
}

// BySite has a T for each site, made when it is first asked for. The zero BySite is ready to use.
type BySite[T any] struct {
	others atomic.Pointer[[]*T] // replaced to add one; nil at 0, and for sites not yet seen
	First  T                    // site 0's
}

// At returns a site's T.
func (b *BySite[T]) At(site uint16) *T {
	if site == 0 {
		return &b.First
	}
	return b.other(site)
}

func (b *BySite[T]) other(site uint16) *T {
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

// All yields the T of each site that has been seen.
func (b *BySite[T]) All(yield func(*T) bool) {
	if others := b.others.Load(); yield(&b.First) && others != nil {
		for _, t := range *others {
			if t != nil && !yield(t) {
				return
			}
		}
	}
}
