package balancer

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"time"

	"github.com/dwaylb/dway/internal/safe"
	"github.com/dwaylb/dway/priority"
)

// recheckEvery is how soon waiters notice a slot that no event announces: a host
// finds a server healthy again, or a failing server's hold passes.
const recheckEvery = 10 * time.Millisecond

var groupSeed = maphash.MakeSeed()

// errTooLate is a timeout to callers. It only comes sooner than the queue's own would have.
var errTooLate = fmt.Errorf("%w: the answer would have come too late", priority.ErrTimeout)

// Acquire is [Balancer.Pick], but waits in the pool's queue for a slot. It fails
// with [ErrNoServer], [priority.ErrShed], [priority.ErrTimeout] or the context's
// error. ErrTimeout comes early for a request that cannot be answered before its
// deadline or the context's, or before clients of its class are seen to leave.
//
// It waits on the system's clock; in virtual time use [Balancer.Enqueue].
func (b *Balancer) Acquire(ctx context.Context, r Request) (Lease, error) {
	if lease, err := b.Pick(r); !errors.Is(err, ErrBusy) {
		return lease, err
	}
	config := &b.plan.Load().config
	timeout := config.QueueTimeout
	if b.clock == nil { // On any other clock, the context's deadline means nothing.
		if deadline, ok := ctx.Deadline(); ok && (r.Deadline.IsZero() || deadline.Before(r.Deadline)) {
			r.Deadline = deadline
		}
		if !r.Deadline.IsZero() {
			if least := b.pace.Least(); least > 0 || !expiresBy(ctx, r.Deadline) {
				timeout = min(timeout, time.Until(r.Deadline)-least)
			}
		}
	}
	w := b.newWaiter(r)
	err := b.gate.Wait(ctx, &w.Waiter, max(config.QueueLength, 0), timeout)
	w.stopAwaiting()
	b.countRefusal(w.Class, err)
	return w.lease, err
}

func expiresBy(ctx context.Context, t time.Time) bool {
	deadline, ok := ctx.Deadline()
	return ok && !deadline.After(t)
}

// Enqueue puts a request that found the pool busy in its queue, without blocking,
// for callers that run on events. done is called once, with a lease, with
// [priority.ErrShed] or with an early [priority.ErrTimeout], unless expire is called
// first and returns true. It may be
// called before Enqueue returns, and must neither block nor use the balancer or
// end the lease. The caller keeps the queue's timeout, and calls [Balancer.Wake].
func (b *Balancer) Enqueue(r Request, done func(Lease, error)) (expire func() bool) {
	w := b.newWaiter(r)
	w.manual = true
	b.gate.Join(&w.Waiter, max(b.plan.Load().config.QueueLength, 0), func(err error) {
		w.stopAwaiting()
		b.countRefusal(w.Class, err)
		done(w.lease, err)
	})
	return func() bool {
		left := b.gate.Leave(&w.Waiter)
		if left {
			w.stopAwaiting()
			b.countRefusal(w.Class, priority.ErrTimeout)
		}
		return left
	}
}

// Wake offers free slots to waiters. Ending a lease and changing the pool do so
// themselves; Wake is for changes that only time or a [Host] brings.
func (b *Balancer) Wake() {
	b.releaseLingering()
	if p := b.plan.Load(); p.config.AutoLimit && b.gate.Waiting() > 0 {
		b.loosenStuck(p)
	}
	b.gate.Wake()
}

// claimAfterWaiters gives a request that will not wait a slot that the waiters before it have
// turned down, as they do when they wait for other servers.
func (b *Balancer) claimAfterWaiters(p *plan, draw uint64, r *Request) (Lease, error) {
	// Mostly no slot is free, and the queue's lock is not needed to see that.
	var s scan
	s.init(b, p, draw, r)
	if _, err := b.search(&s); err != nil {
		return Lease{}, err
	}
	// The slot may be on its way to a waiter, so the request asks for it from its place in line.
	var lease Lease
	request := *r // Otherwise every pick's request would be moved to the heap.
	place := &priority.Waiter{Class: s.class, Group: groupOf(r, b.homeOf(r)), Since: b.now(), Claim: func() bool {
		p := b.plan.Load()
		return !b.yields(p, &request, 0) && b.claim(p, b.draw(), &request, nil, &lease) == nil
	}}
	if b.gate.Join(place, math.MaxInt, func(error) {}); b.gate.Leave(place) {
		return Lease{}, ErrBusy
	}
	return lease, nil
}

// groupOf is equal for requests that can use the same slots. home is the server that a
// request waits for, or nil.
func groupOf(r *Request, home *server) uint64 {
	needs := struct {
		hasHost     bool
		host, tried uint64
		site        int
		home        *server
	}{hasHost: r.Host != nil, site: r.Site, home: home}
	if needs.hasHost {
		needs.host = r.Host.Group()
	}
	for _, address := range r.Tried {
		needs.tried += maphash.String(groupSeed, address)
	}
	return maphash.Comparable(groupSeed, needs)
}

type waiter struct {
	priority.Waiter
	lease Lease
	home  *server // that it waits for because of its key, or nil
	// since and deadline are on the balancer's clock. deadline is 0 if there is none.
	since, deadline time.Duration
	announced       bool
	manual          bool // the caller wakes the gate as time passes
}

func (b *Balancer) newWaiter(r Request) *waiter {
	w := &waiter{Waiter: priority.Waiter{Class: b.plan.Load().class(r.Class)}, since: b.now()}
	if !r.Deadline.IsZero() {
		w.deadline = b.offset(r.Deadline)
	}
	if b.gate.Waiting() > 0 {
		b.demand.Arrive(w.Class)
	}
	w.await(b.homeOf(&r))
	w.Group, w.Since = groupOf(&r, w.home), w.since
	b.tellPeers()
	w.Claim = func() bool {
		err := ErrBusy
		if p := b.plan.Load(); !b.yields(p, &r, w.since) {
			err = b.claim(p, b.draw(), &r, w, &w.lease)
		}
		if !w.announced {
			w.announced = true
			b.tellPeers() // A message since the call above may have found the queue empty.
		}
		if err == nil {
			w.lease.waited = float32(b.now() - w.since)
			b.demand.Admit()
		} else if !w.manual {
			b.recheckSoon()
		}
		return err == nil
	}
	w.Refuse = func(last bool) error {
		if b.tooLate(w, last) {
			return errTooLate
		}
		return nil
	}
	return w
}

// tooLate decides whether a slot would be wasted on a waiter. One that has a fair chance of a
// timely answer gives way only if its class has more requests than the pool can serve, so that
// some must go anyway, and if a younger one is there to take its place.
func (b *Balancer) tooLate(w *waiter, last bool) bool {
	longest := b.patience[w.Class].Longest()
	if longest == 0 && w.deadline == 0 {
		return false
	}
	now := b.now()
	doubtful := longest > 0 && now-w.since > longest
	if w.deadline != 0 {
		if least := b.pace.Least(); least > 0 && now+least > w.deadline {
			return true
		}
		doubtful = doubtful || now+b.pace.Ample() > w.deadline
	}
	return doubtful && !last && !b.demand.Fits(w.Class)
}

// recheckSoon wakes the gate once. A waiter that still finds no slot calls it again.
func (b *Balancer) recheckSoon() {
	if b.rechecking.CompareAndSwap(false, true) {
		time.AfterFunc(recheckEvery, func() {
			defer safe.Recover("a recheck of the queue", nil)
			b.rechecking.Store(false)
			b.Wake()
		})
	}
}

func (b *Balancer) countRefusal(class priority.Class, err error) {
	b.tellPeers() // However the wait ended, the queue is shorter.
	switch {
	case errors.Is(err, priority.ErrShed):
		b.shed[class].Add(1)
	case errors.Is(err, priority.ErrTimeout):
		b.timedOut[class].Add(1)
	}
}
