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
	Errors streak.Streak
	Down   atomic.Bool // by the host's latest verdict
	Health health.Record
}

// Forget lifts all that the site holds against the server.
func (s *Standing) Forget() {
	s.Health.Pardon()
	s.Down.Store(false)
	s.Keys.Store(nil)
	s.Errors.End()
}

// BySite has a T for each site, made when it is first asked for. It is a binary tree that only
// grows, so it needs no lock. The zero BySite is ready to use.
type BySite[T any] struct {
	children [2]atomic.Pointer[BySite[T]]
	own      T
}

// At returns a site's T. The site's number gives the path to it, and site 0 is at the root.
func (b *BySite[T]) At(site uint16) *T {
	if site == 0 { // Most pools have no other, and this much is inlined.
		return &b.own
	}
	return b.below(site)
}

func (b *BySite[T]) below(site uint16) *T {
	for ; site > 0; site = (site - 1) / 2 {
		child := &b.children[site%2]
		if child.Load() == nil {
			child.CompareAndSwap(nil, new(BySite[T]))
		}
		b = child.Load()
	}
	return &b.own
}

// Any reports whether the T of any site that has been seen passes a test.
func (b *BySite[T]) Any(test func(*T) bool) bool {
	return b != nil && (test(&b.own) || b.children[0].Load().Any(test) || b.children[1].Load().Any(test))
}
