package exchange

import (
	"cmp"
	"context"
	"log/slog"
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
	logger, own := cmp.Or(settings.Logger, slog.Default()), p.Balancer.Config().Zone
	alone := own != "" && len(listing.Endpoints) > 0 && !slices.ContainsFunc(listing.Endpoints, func(e balancer.Endpoint) bool { return e.Zone == own })
	if !p.aloneInZone.Swap(alone) && alone {
		logger.Warn("no upstream is in this proxy's zone, so all requests leave it", "pool", settings.Name, "zone", own)
	}
	if err := set(listing.Endpoints); err != nil {
		logger.Error("cannot use the source's list; keeping the servers", "pool", settings.Name, "error", err)
	}
	return listing.Changed
}

func (p *Pool) followSource(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-p.Relist():
		case <-ctx.Done():
		}
	}
}
