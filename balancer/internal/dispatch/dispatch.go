// Package dispatch carries a request through the other packages. It asks choose for a server,
// takes the slot or has the request wait, and at the end tells learn and frees the slot.
package dispatch

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/balancer/internal/wait"
)

// Dispatcher is safe for concurrent use. Call [Dispatcher.Init] first.
type Dispatcher struct {
	random rand.Source // nil for the system's
	Pool   pool.Pool
	wait.Queue
	lingering  lingering
	rechecking atomic.Bool
	Statistics
}

// Init makes an empty pool. With nil, the clock and the random source are the system's.
func (d *Dispatcher) Init(now func() time.Time, random rand.Source) {
	d.random = random
	d.Pool.Init(now, d.Wake)
	d.Queue.Init(&d.Pool)
}

func (d *Dispatcher) draw() uint64 {
	if d.random == nil {
		return rand.Uint64()
	}
	return d.random.Uint64()
}

// Pick fills in a zero lease without waiting, or fails as a search does.
func (d *Dispatcher) Pick(r *choose.Request, lease *Lease) error {
	plan, draw := d.Pool.Plan(), d.draw()
	if plan.Plain {
		var now time.Duration
		if plan.Timed {
			now = plan.Now()
		}
		if m, group := choose.Quick(plan, draw, r, now); m != nil && d.take(plan, m, 0, lease) {
			lease.Site, lease.Route = r.Site, r.Route
			if plan.Timed {
				lease.StartTimer(now, group, 0)
			}
			return nil
		}
	}
	d.ReleaseLingering()
	classify(plan, r)
	err := d.claim(draw, r, lease)
	if errors.Is(err, choose.ErrNoServer) {
		d.Refused[plan.Class(r.Class)].Of(reason.NoServer).Add(1)
	}
	return err
}

// claim chooses a server and takes one of its slots. It chooses again if another request, or a
// change of the pool, has come in between.
func (d *Dispatcher) claim(draw uint64, r *choose.Request, lease *Lease) error {
	for ; ; draw = d.draw() {
		var s choose.Search
		plan := d.Pool.Plan()
		s.Init(plan, draw, r)
		s.QueueFull = r.Slot != 0 && d.Waiting() > plan.QueueLength
		m, err := s.Run()
		if plan.Limited && d.yields(plan, &s) || r.Long && err == nil && d.leavesLastSlot(plan, &s) {
			err = choose.ErrBusy
		}
		// To ask a waiter in vain changes nothing, so it does not matter how often that happens.
		if s.NewVerdict && (r.Since == 0 || err == nil) {
			recordVerdicts(plan, r)
		}
		if err != nil {
			return err
		}
		if d.Waiting() > 0 && r.Since == 0 {
			d.Offer(m.Server) // The slot may be on its way to a waiter, who comes before a newcomer.
		}
		if !d.take(plan, m, s.Class, lease) {
			continue
		}
		if !s.Ordinary(m) {
			lease.Finding = s.Finding(m)
		}
		d.recordPick(plan, &s, m)
		lease.Site, lease.Slot, lease.Route = s.Site, s.Slot, s.Route
		if s.Slot != 0 || plan.HasReports(m.Tier) {
			lease.Started = s.Now()
		}
		if plan.Limited {
			lease.WatchCapacity(plan, s.Now())
			d.hold(plan, r, lease)
		}
		lease.Zoned, lease.Away, lease.Cost = s.Zoned, m.Away, float32(s.Depth)
		if plan.Timed || s.Zoned {
			_, others := peers.Load(plan, m, 0, s.Now)
			lease.StartTimer(s.Now(), s.Group, others)
		}
		return nil
	}
}

// yields reports whether a request must leave the free slots to the waiters of other proxies.
func (d *Dispatcher) yields(plan *pool.Plan, s *choose.Search) bool {
	if !peers.Contended(plan) || s.Reserved {
		return false
	}
	since := d.InFleet(s.Class, cmp.Or(s.Since, s.Now()))
	if s.Overtakes { // It is due our own flood's slots, so it need not wait for the turns of the peers' floods.
		since = math.MinInt64 / 2
	}
	return peers.Yields(plan, s.Class, since, s.FreeSlots)
}
