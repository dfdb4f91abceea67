// Package testsource is a [balancer.Source] whose list a test sets.
package testsource

import (
	"sync"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// Source is safe for concurrent use. The zero Source has no endpoints.
type Source struct {
	mu      sync.Mutex
	listing balancer.Listing
	changed chan struct{}
}

// Set replaces the listing.
func (s *Source) Set(err error, endpoints ...balancer.Endpoint) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listing = (balancer.Listing{Endpoints: endpoints, Err: err}); err != nil {
		s.listing.Since = time.Now()
	}
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// Listing implements [balancer.Source].
func (s *Source) Listing() balancer.Listing {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
		s.listing.Changed = s.changed
	}
	return s.listing
}

// Pod returns a ready endpoint.
func Pod(address, name, zone string) balancer.Endpoint {
	return balancer.Endpoint{Server: balancer.Server{Address: address, Weight: 1}, Name: name, Zone: zone}
}
