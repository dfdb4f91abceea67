package exchange

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/live/poll"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/priority"
)

// DefaultName is the name of a pool that was given none.
const DefaultName = "default"

// Store is a fleet.Store. Programs that use none do not link its client.
type Store interface {
	Share(ctx context.Context, pool string, b *balancer.Balancer)
}

// Settings is the part of a [Pool] that a reload can change.
type Settings struct {
	Name string
	// Classes is their number, or 0 if priorities are off and no class is passed on.
	Classes int
	Reports *orca.Reader
	// ShowNames shows flows by the names that clients gave, and not by hashes of them.
	ShowNames bool
	// Poll, if not nil, is what [Pool.Start] polls.
	Poll *poll.Config
	// Store, if not nil, is where [Pool.Start] shares the pool's counts.
	Store Store
	// Source, if not nil, is what [Pool.Start] takes the servers from.
	Source balancer.Source
	// SetEndpoints is given the source's lists. Nil means the balancer's own method.
	SetEndpoints func([]balancer.Endpoint) error
	// CheckHealth, if not nil, brings each server's Down up to date. The balancer hears of that only in picks.
	CheckHealth func([]balancer.ServerStatus)
	// Logger is told of the pool's changes of state, and of lists that cannot be used. Nil means [slog.Default].
	Logger *slog.Logger
	// Instruments may be nil.
	Instruments *telemetry.Instruments
	// WatchLate makes attempts cheaper, but one that ends only with its context may count
	// for 50 ms more. It suits a pool in which that is rare and keeps no request waiting.
	WatchLate bool
}

// WaitingOnly reports whether some metrics leave out the requests in service: as the
// user has declared, or else as their names suggest. It matters because a proxy subtracts its own
// requests from a report to learn those of others, which is wrong if the report leaves some out.
func WaitingOnly(declared *bool, metrics []string) bool {
	if declared != nil {
		return *declared
	}
	return orca.WaitingOnly(metrics)
}

// nearest returns the nearest class that exists.
func (s *Settings) nearest(class priority.Class) priority.Class {
	return min(class, priority.Class(max(s.Classes, 1)-1))
}

func (s *Settings) logger() *slog.Logger { return cmp.Or(s.Logger, slog.Default()) }
