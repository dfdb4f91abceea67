// Package wait is a pool's queue. It decides who gets a freed slot, and who is refused.
package wait

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/patience"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/internal/waitlist"
	"github.com/dwaylb/dway/priority"
)

// errTooLate is a timeout to callers. It only comes sooner than the queue's own would have.
var errTooLate = fmt.Errorf("%w: the answer would have come too late", priority.ErrTimeout)

// Queue is safe for concurrent use. Set Pool first.
type Queue struct {
	Pool           *pool.Pool
	list           waitlist.List[*server.Server]
	Shed, TimedOut [priority.MaxClasses]atomic.Uint64
	demand         patience.Demand
}

// Waiter is one request's place in the queue. [Queue.Join] sets its Refuse and Done.
type Waiter = waitlist.Waiter[*server.Server]

// Waiting returns the number of waiters.
func (q *Queue) Waiting() int { return q.list.Waiting() }

// Join queues w, whose answer is of no use after the deadline, unless that is 0. done is called
// once with the verdict, unless w leaves first.
func (q *Queue) Join(w *Waiter, r *route.Route, deadline time.Duration, done func(error)) {
	if q.Waiting() > 0 {
		q.demand.Arrive(priority.Class(w.Class))
	}
	if w.Home != nil {
		w.Home.Awaited[w.Class].Add(1)
	}
	w.Refuse = func(last bool) error { return q.refusal(w, r, deadline, last) }
	w.Done = func(err error) {
		q.depart(w, err)
		done(err)
	}
	q.list.Join(w, q.Pool.Plan().QueueLength, q.anyFree())
	peers.Tell(q.Pool)
}

// Leave takes w out of the queue. It reports false if w has had its verdict.
func (q *Queue) Leave(w *Waiter, reason error) bool {
	left := q.list.Leave(w)
	if left {
		q.depart(w, reason)
	}
	return left
}

func (q *Queue) depart(w *Waiter, err error) {
	if w.Home != nil {
		w.Home.Awaited[w.Class].Add(-1)
	}
	peers.Tell(q.Pool)
	switch {
	case err == nil:
		q.demand.Admit()
	case errors.Is(err, priority.ErrShed):
		q.Shed[w.Class].Add(1)
	case errors.Is(err, priority.ErrTimeout):
		q.TimedOut[w.Class].Add(1)
	}
}

// Offer gives the free slots of one server to the waiters that are likely to want them, and reports
// whether any is left.
func (q *Queue) Offer(s *server.Server) (left bool) {
	m := q.Pool.Plan().ByAddress[s.Address]
	free := func() bool { return m != nil && !m.Full() }
	q.list.Offer(s, free)
	return free()
}

// Wake offers every free slot to every line of waiters.
func (q *Queue) Wake() { q.list.OfferAll(q.anyFree(), q.closed) }

// closed reports whether a server may take none of those who wait for it, so that they need any other.
func (q *Queue) closed(s *server.Server) bool {
	m := q.Pool.Plan().ByAddress[s.Address]
	return m == nil || !m.TakesRequests() || s.Down() || s.Penalty(q.Pool.Records.Now()) > health.Shunned
}

// anyFree returns a test of whether any server has a free slot. It does not return to a server that
// it has found full, since whoever frees a slot there will offer it.
func (q *Queue) anyFree() func() bool {
	var plan *pool.Plan
	var i int
	return func() bool {
		if latest := q.Pool.Plan(); latest != plan {
			plan, i = latest, 0
		}
		for i < len(plan.All.Members) && plan.All.Members[i].Full() {
			i++
		}
		return i < len(plan.All.Members)
	}
}

// refusal returns an error if a slot would be wasted on a waiter. In overload the oldest waiter is
// the one whose client is about to leave, so without this no answer would arrive in time.
//
// One that has a fair chance of a timely answer gives way only if its class has more requests than
// the pool can serve, so that some must go anyway, and if a younger one is there to take its place.
// Otherwise an urgent class that fits would lose requests to a guess.
func (q *Queue) refusal(w *Waiter, r *route.Route, deadline time.Duration, last bool) error {
	records := &q.Pool.Records
	longest := records.Patience[w.Class].Longest()
	if longest == 0 && deadline == 0 {
		return nil
	}
	now := records.Now()
	doubtful := longest > 0 && now-w.Since > longest
	if deadline != 0 {
		pace := r.Hold().Or(&records.Pace)
		if least := pace.Least(); least > 0 && now+least > deadline {
			return errTooLate
		}
		doubtful = doubtful || now+pace.Ample() > deadline
	}
	if doubtful && !last && !q.demand.Fits(priority.Class(w.Class)) {
		return errTooLate
	}
	return nil
}

// Queues returns how many wait in each class, and for how long the oldest has.
func (q *Queue) Queues() (queues [priority.MaxClasses]share.Queue) {
	if q.Waiting() > 0 {
		waiting, since := q.list.Oldest()
		now := q.Pool.Records.Now()
		for class, count := range waiting {
			if count > 0 {
				queues[class] = share.Queue{Waiting: uint32(count), Longest: max(now-since[class], 0)}
			}
		}
	}
	return queues
}
