package dispatch

import (
	"context"
	"errors"
	"hash/maphash"
	"time"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/learn"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/wait"
	"github.com/dwaylb/dway/internal/safe"
	"github.com/dwaylb/dway/internal/waitlist"
	"github.com/dwaylb/dway/priority"
)

// Some slots are freed by no event, as when a host finds a server healthy again, a failing server's
// hold passes, or the server that a key waits for stalls. So waiters are asked again after a pause.
// It is the shortest unless that would take over a tenth of the time, as it can in a large pool.
const shortestPause, longestPause = 10 * time.Millisecond, 100 * time.Millisecond

var needSeed = maphash.MakeSeed()

// Enqueue puts a request in the queue without blocking, as balancer's Enqueue describes. It returns
// a function that takes it out again for a reason, and that returns the error for its caller, or nil
// if done has been called.
func (d *Dispatcher) Enqueue(r choose.Request, deadline time.Time, blocks bool, done func(Lease, error)) (leave func(reason error) error) {
	d.ReleaseLingering()
	plan := d.Pool.Plan()
	classify(plan, &r)
	r.Since, r.Home = plan.Now(), choose.HomeOf(plan, &r)
	var lease Lease
	w := &wait.Waiter{Class: uint8(plan.Class(r.Class)), Blocks: blocks, Since: r.Since, Home: r.Home, Need: needOf(&r), Flow: d.placeOf(plan, &r)}
	draw := d.draw() // With one for each claim, a waiter's luck would depend on how often it is asked.
	w.Claim = func() bool {
		r.Reserved, r.Overtakes = w.Reserved, w.Overtakes()
		return d.claim(draw, &r, &lease) == nil
	}
	var until time.Duration
	if !deadline.IsZero() {
		until = plan.Offset(deadline)
	}
	d.Join(w, r.Route, r.Flow, until, func(err error) {
		if err == nil {
			lease.Queued, lease.place = float32(d.Pool.Records.Now()-r.Since), w.Flow
		}
		done(lease, err)
	})
	return func(reason error) error { return d.Leave(w, r.Flow, reason) }
}

// needOf is equal for requests that may use the same servers.
func needOf(r *choose.Request) (need uint64) {
	if need = uint64(r.Site); r.Long {
		need += 1 << 16
	}
	if r.Host != nil {
		need += maphash.Comparable(needSeed, r.Host.Group())
	}
	for _, address := range r.Tried {
		need += maphash.String(needSeed, address)
	}
	return need
}

// Await has a request wait on the system's clock, until it has a lease or can wait no longer.
func (d *Dispatcher) Await(ctx context.Context, r choose.Request, deadline time.Time) (lease Lease, err error) {
	plan := d.Pool.Plan()
	timeout := plan.QueueTimeout
	if plan.Virtual == nil { // On any other clock, the context's deadline means nothing.
		ends, byContext := ctx.Deadline()
		byContext = byContext && (deadline.IsZero() || !ends.After(deadline))
		if byContext {
			deadline = ends
		}
		// If the context ends at that very moment, its own error is the one to return.
		if least := r.Route.Hold().Or(&plan.Pace).Least(); !deadline.IsZero() && (least > 0 || !byContext) {
			timeout = min(timeout, time.Until(deadline)-least)
		}
	}
	verdict := make(chan error, 1)
	leave := d.Enqueue(r, deadline, true, func(l Lease, err error) {
		lease = l
		verdict <- err
	})
	d.keepRechecking(shortestPause)
	err = waitlist.Await(ctx, verdict, timeout, func(cause error) error {
		if timeout < plan.QueueTimeout && errors.Is(cause, priority.ErrTimeout) {
			cause = wait.ErrTooLate
		}
		return leave(cause)
	})
	return lease, err
}

// keepRechecking calls Tick after a pause, and goes on until nobody waits.
func (d *Dispatcher) keepRechecking(pause time.Duration) {
	if d.Waiting() > 0 && d.rechecking.CompareAndSwap(false, true) {
		time.AfterFunc(pause, func() {
			start := time.Now()
			safe.Do("a recheck of the queue", d.Tick)
			d.rechecking.Store(false)
			d.keepRechecking(min(max(9*time.Since(start), shortestPause), longestPause))
		})
	}
}

// Tick offers waiters the slots that only time, or a host, has freed.
func (d *Dispatcher) Tick() {
	d.ReleaseLingering()
	// The proxy that finds a fleet's limits must notice stuck servers even if only others have waiters.
	if plan := d.Pool.Plan(); plan.AutoLimit && (d.Waiting() > 0 || peers.Contended(plan)) {
		learn.LoosenStuck(plan)
	}
	d.Wake()
}
