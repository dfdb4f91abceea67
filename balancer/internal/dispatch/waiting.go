package dispatch

import (
	"context"
	"hash/maphash"
	"time"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/learn"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/wait"
	"github.com/dwaylb/dway/internal/safe"
)

// recheckEvery is how soon waiters notice a slot that no event announces, as when a host finds a
// server healthy again or a failing server's hold passes.
const recheckEvery = 10 * time.Millisecond

var needSeed = maphash.MakeSeed()

// Waiter is a request in the queue. It has its lease once it has been admitted.
type Waiter struct {
	wait.Waiter
	Lease  Lease
	blocks bool
}

// NewWaiter prepares a request for the queue. deadline may be zero.
func (d *Dispatcher) NewWaiter(r choose.Request, deadline time.Time) *Waiter {
	plan, w := d.Pool.Plan(), new(Waiter)
	if w.Class, w.Need, w.Home = plan.Class(r.Class), needOf(&r), choose.HomeOf(plan, &r); !deadline.IsZero() {
		w.Deadline = plan.Offset(deadline)
	}
	r.Waiting, r.Home = true, w.Home
	w.Claim = func() bool {
		if d.yields(&r, w.Since) || d.claim(d.draw(), &r, &w.Lease) != nil {
			if w.blocks {
				d.recheckSoon()
			}
			return false
		}
		w.Lease.Queued = float32(d.Pool.Records.Now() - w.Since)
		return true
	}
	return w
}

// needOf is equal for requests that may use the same servers.
func needOf(r *choose.Request) (need uint64) {
	if need = uint64(r.Site); r.Host != nil {
		need += maphash.Comparable(needSeed, r.Host.Group())
	}
	for _, address := range r.Tried {
		need += maphash.String(needSeed, address)
	}
	return need
}

// claimAfterWaiters is claim for a request that has found others waiting.
func (d *Dispatcher) claimAfterWaiters(draw uint64, r choose.Request, lease *Lease) error {
	// Mostly no slot is free, and the queue's lock is not needed to see that.
	if _, err := d.search(new(choose.Search), d.Pool.Plan(), draw, &r); err != nil {
		return err
	}
	// The slot may be on its way to a waiter, so the request asks for it from its place in line.
	w := d.NewWaiter(r, time.Time{})
	if !d.Try(&w.Waiter) {
		return choose.ErrBusy
	}
	*lease = w.Lease
	return nil
}

// Await has a request wait on the system's clock, until it has a lease or can wait no longer.
func (d *Dispatcher) Await(ctx context.Context, r choose.Request, deadline time.Time) (Lease, error) {
	plan := d.Pool.Plan()
	timeout := plan.QueueTimeout
	if plan.Virtual == nil { // On any other clock, the context's deadline means nothing.
		ends, byContext := ctx.Deadline()
		if byContext = byContext && (deadline.IsZero() || !ends.After(deadline)); byContext {
			deadline = ends
		}
		// If the context ends at that very moment, its own error is the one to return.
		if least := plan.Pace.Least(); !deadline.IsZero() && (least > 0 || !byContext) {
			timeout = min(timeout, time.Until(deadline)-least)
		}
	}
	w := d.NewWaiter(r, deadline)
	w.blocks = true
	err := d.Wait(ctx, &w.Waiter, timeout)
	return w.Lease, err
}

// recheckSoon calls Tick once. A waiter that still finds no slot calls it again.
func (d *Dispatcher) recheckSoon() {
	if d.rechecking.CompareAndSwap(false, true) {
		time.AfterFunc(recheckEvery, safe.Func("a recheck of the queue", func() {
			d.rechecking.Store(false)
			d.Tick()
		}))
	}
}

// Tick offers waiters the slots that only time, or a host, has freed.
func (d *Dispatcher) Tick() {
	d.ReleaseLingering()
	// A fleet's leader must notice stuck servers even if only its peers have waiters.
	if plan := d.Pool.Plan(); plan.AutoLimit && (d.Waiting() > 0 || peers.Contended(plan)) {
		learn.LoosenStuck(plan)
	}
	d.Wake()
}
