// Package wait is a pool's queue. It decides who gets a freed slot, and who is refused.
//
// A free slot can stay idle while requests wait. That happens if its server is failing or has
// already failed the request, and a better server is merely busy. A request may also wait for its
// key's server, pass over a backup, or leave the slot to another proxy's request. Under fair
// queueing, a long request leaves the last free slot to short ones.
package wait

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/flow"
	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/patience"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/internal/waitlist"
	"github.com/dwaylb/dway/priority"
)

// Queue is safe for concurrent use. Call [Queue.Init] first.
type Queue struct {
	Pool                      *pool.Pool
	list                      waitlist.List[*server.Server]
	Shed, TimedOut, OverShare [priority.MaxClasses]atomic.Uint64
	Refused                   [priority.MaxClasses]reason.Refusals
	demand                    patience.Demand
	// waiters counts each class, and turns has when it last got a slot or began to wait.
	waiters, turns [priority.MaxClasses]atomic.Int64
}

// Init gives the queue its pool.
func (q *Queue) Init(p *pool.Pool) { q.Pool, q.list.Now = p, p.Records.Now }

// Reserve sets each class's share of the slots.
func (q *Queue) Reserve(shares [priority.MaxClasses]float64) { q.list.Reserve(shares) }

// Place returns where the queue counts a flow's requests of a class. f may be nil.
func (q *Queue) Place(f *flow.Flow, class priority.Class) *waitlist.Flow {
	return f.In(uint8(class), q.list.Class(uint8(class)))
}

// Hold counts a slot that was taken without waiting (1), or one that was freed (-1).
func (q *Queue) Hold(place *waitlist.Flow, step int) { q.list.Hold(place, step) }

// Usage returns what a flow has of the pool, in all classes.
func (q *Queue) Usage(f *flow.Flow) waitlist.Usage { return q.list.Usage(f.Places()) }

// turnLength is how long a proxy that has just had a slot still counts as having waited. A slot idles
// on its way to a peer, so with none a fleet of quick servers lost 5% of its answers in a burst.
const turnLength = 10 * time.Millisecond

// InFleet returns the time by which the fleet orders a waiter, given when it began to wait. Under fair
// queueing the oldest waiters are those of the greediest flow, so proxies take turns instead.
func (q *Queue) InFleet(class priority.Class, since time.Duration) time.Duration {
	if q.Pool.Plan().Fair && q.waiters[class].Load() > 0 {
		return time.Duration(q.turns[class].Load())
	}
	return since
}

// Waiter is one request's place in the queue. [Queue.Join] sets its Refuse and Done.
type Waiter = waitlist.Waiter[*server.Server]

// Waiting returns the number of waiters.
func (q *Queue) Waiting() int { return q.list.Waiting() }

// Join queues w, whose answer is of no use after the deadline, unless that is 0. done is called
// once with the verdict, unless w leaves first.
func (q *Queue) Join(w *Waiter, r *route.Route, f *flow.Flow, deadline time.Duration, done func(error)) {
	if q.Waiting() > 0 {
		q.demand.Arrive(priority.Class(w.Class))
	}
	if q.waiters[w.Class].Add(1) == 1 {
		q.turns[w.Class].Store(int64(w.Since))
	}
	if w.Home != nil {
		w.Home.Awaited[w.Class].Add(1)
	}
	w.Refuse = func(last bool) error { return q.refusal(w, r, deadline, last) }
	w.Done = func(err error) { done(q.depart(w, f, err)) }
	q.list.Join(w, q.Pool.Plan().QueueLength, q.anyFree())
	peers.Tell(q.Pool)
}

// Leave takes w out of the queue, and returns the error for its caller. That is nil if w has had its verdict.
func (q *Queue) Leave(w *Waiter, f *flow.Flow, cause error) error {
	if !q.list.Leave(w) {
		return nil
	}
	return q.depart(w, f, cause)
}

// depart counts a verdict, and adds to a refusal whether the waiter's own flow is to blame.
func (q *Queue) depart(w *Waiter, f *flow.Flow, err error) error {
	if q.waiters[w.Class].Add(-1); w.Home != nil {
		w.Home.Awaited[w.Class].Add(-1)
	}
	defer peers.Tell(q.Pool)
	switch {
	case err == nil:
		if q.demand.Admit(); f != nil {
			q.turns[w.Class].Store(max(q.turns[w.Class].Load(), int64(q.Pool.Records.Now()-turnLength)))
		}
		return nil
	case errors.Is(err, priority.ErrShed):
		q.Shed[w.Class].Add(1)
	case errors.Is(err, priority.ErrTimeout):
		q.TimedOut[w.Class].Add(1)
	default:
		q.Refused[w.Class].Of(reason.ClientLeft).Add(1)
		return err
	}
	if f.Refuse(); w.OverShare {
		q.OverShare[w.Class].Add(1)
		err = overShare{err}
	} else if w.Crowds {
		err = errCrowds
	}
	q.Refused[w.Class].Of(ReasonOf(err)).Add(1)
	return err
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
// Otherwise an urgent class that fits would lose requests to a guess. Under fair queueing, its own
// flow must also want more than its share.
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
			return ErrTooLate
		}
		doubtful = doubtful || now+pace.Ample() > deadline
	}
	if !doubtful || last || q.demand.Fits(priority.Class(w.Class)) {
		return nil
	}
	if greedy, _ := w.Greedy(); !greedy && w.Flow != nil && w.Flow.Parent != nil {
		return nil
	}
	return ErrTooLate
}

// Queues returns how many wait in each class, and for how long the oldest has.
func (q *Queue) Queues() (queues [priority.MaxClasses]share.Queue) {
	if q.Waiting() > 0 {
		waiting, since := q.list.Oldest()
		now := q.Pool.Records.Now()
		for class, count := range waiting {
			if count > 0 {
				queues[class] = share.Queue{Waiting: uint32(count), Longest: max(now-q.InFleet(priority.Class(class), since[class]), 0)}
			}
		}
	}
	return queues
}
