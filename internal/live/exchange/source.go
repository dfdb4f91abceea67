package exchange

import (
	"context"
	"slices"

	"github.com/dwaylb/dway/balancer"
)

// Relist makes the servers those that the settings' source has now, and returns a channel that
// closes when it has others. Call it before [Pool.Start], so that the first request finds them.
func (p *Pool) Relist() (changed <-chan struct{}) {
	settings := p.settings.Load()
	listing, set := settings.Source.Listing(), settings.SetEndpoints
	if set == nil {
		set = p.Balancer.SetEndpoints
	}
	p.CheckZone(listing.Endpoints)
	if err := set(listing.Endpoints); err != nil {
		settings.logger().Error("cannot use the source's list; keeping the servers", "pool", settings.Name, "error", err)
	}
	return listing.Changed
}

// CheckZone warns if none of the endpoints is in the pool's zone, once for each time that this begins.
func (p *Pool) CheckZone(endpoints []balancer.Endpoint) {
	settings, own := p.settings.Load(), p.Balancer.Config().Zone
	alone := own != "" && len(endpoints) > 0 && !slices.ContainsFunc(endpoints, func(e balancer.Endpoint) bool { return e.Zone == own })
	if !p.aloneInZone.Swap(alone) && alone {
		settings.logger().Warn("no upstream is in this proxy's zone, so all requests leave it", "pool", settings.Name, "zone", own)
	}
}

func (p *Pool) followSource(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-p.Relist():
		case <-ctx.Done():
		}
	}
}
