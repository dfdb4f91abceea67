package peers

import (
	"iter"
	"time"

	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

// Tell notes that our counts or our queue have changed. It waits for nothing.
func Tell(p *pool.Pool) {
	if fleet := p.Plan().Fleet; fleet != nil {
		fleet.Touch()
	}
}

// Contended reports whether the fleet's other proxies have waiters, which may come before ours.
func Contended(plan *pool.Plan) bool { return plan.Fleet != nil && plan.Fleet.Contended() }

// Yields decides whether a request that has waited since a time must leave the free slots to peers'
// waiters, which come before it in the fleet's queue. Without this, an urgent request at one proxy
// would wait behind the background work of another. slots yields how many each server has free.
func Yields(plan *pool.Plan, class priority.Class, since time.Duration, slots iter.Seq2[*pool.Member, int]) bool {
	now, free := plan.Now(), 0
	ahead, pressing := plan.Fleet.Ahead(class, since, now)
	if ahead == 0 {
		return false
	}
	for m, n := range slots {
		switch tally := m.Peers.Load(); {
		case tally == nil:
			return false // We have just left the fleet.
		case n == 0:
			tally.Filled(now)
		case n > ahead-free:
			return false // There are enough for all.
		case !pressing && tally.Untold(m.Counts.Total.InFlight()):
			return false // The slot would idle until peers heard of it, which can quadruple the mean latency.
		case !tally.Offer(now):
			return false // Peers have long had their chance.
		}
		free += n
	}
	return free > 0
}

// Waiters is our own queue, as the fleet needs it.
type Waiters interface {
	// Queues returns how many wait in each class, and for how long the oldest has.
	Queues() [priority.MaxClasses]share.Queue
	// Wake offers them the free slots, and Tick also those that time has freed.
	Wake()
	Tick()
}

// Join puts a pool in the named fleet, or gives it a new driver there.
func Join(p *pool.Pool, waiters Waiters, name string, driver *share.Driver) *share.Node {
	return p.Join(name, driver, func() *share.Node {
		s := &seat{Waiters: waiters, pool: p}
		s.node = share.NewNode(name, s)
		return s.node
	})
}

// seat is a pool as its node sees it. It implements [share.Pool].
type seat struct {
	Waiters
	pool *pool.Pool
	node *share.Node
}

func (s *seat) Now() time.Duration { return s.pool.Records.Now() }
func (s *seat) Serving() int       { return len(s.pool.Plan().Tiers[0].Members) }
func (s *seat) Limited() bool      { return s.pool.Plan().Limited }
func (s *seat) Reorder()           { s.pool.Reorder(s.node) }
func (s *seat) Leave()             { s.pool.Leave(s.node) }
