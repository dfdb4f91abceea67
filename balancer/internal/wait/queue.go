// Package wait is a pool's queue. It decides who gets a freed slot, and who is refused.
package wait

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/patience"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

// errTooLate is a timeout to callers. It only comes sooner than the queue's own would have.
var errTooLate = fmt.Errorf("%w: the answer would have come too late", priority.ErrTimeout)

var groupSeed = maphash.MakeSeed()

// Queue is safe for concurrent use. Set Pool first.
type Queue struct {
	Pool           *pool.Pool
	Shed, TimedOut [priority.MaxClasses]atomic.Uint64
	priority.Gate
	demand patience.Demand
}

// Waiter is one request's place in the queue. Its owner sets Class, Claim and the fields below.
type Waiter struct {
	priority.Waiter
	// Need is equal for requests that may use the same servers.
	Need uint64
	// Home is the server that it waits for because of its key, or nil.
	Home *server.Server
	// Deadline is when its answer is of no more use, or 0.
	Deadline time.Duration
}

// Wait blocks until w has claimed a slot, and otherwise returns why it has not.
func (q *Queue) Wait(ctx context.Context, w *Waiter, timeout time.Duration) error {
	q.arrive(w)
	err := q.Gate.Wait(ctx, &w.Waiter, max(q.Pool.Plan().QueueLength, 0), timeout)
	q.depart(w, err)
	return err
}

// Enqueue is Wait for callers that run on events, as balancer's Enqueue describes.
func (q *Queue) Enqueue(w *Waiter, done func(error)) (expire func() bool) {
	q.arrive(w)
	q.Join(&w.Waiter, max(q.Pool.Plan().QueueLength, 0), func(err error) {
		q.depart(w, err)
		done(err)
	})
	return func() bool {
		left := q.Leave(&w.Waiter)
		if left {
			q.depart(w, priority.ErrTimeout)
		}
		return left
	}
}

// Try gives a request that will not wait a slot that the waiters before it have turned down, as
// they do when they wait for other servers. It reports whether there was one.
func (q *Queue) Try(w *Waiter) bool {
	q.place(w)
	q.Join(&w.Waiter, math.MaxInt, func(error) {})
	return !q.Leave(&w.Waiter)
}

func (q *Queue) place(w *Waiter) {
	type group struct {
		need uint64
		home *server.Server
	}
	w.Since, w.Group = q.Pool.Records.Now(), maphash.Comparable(groupSeed, group{w.Need, w.Home})
}

func (q *Queue) arrive(w *Waiter) {
	if q.place(w); q.Waiting() > 0 {
		q.demand.Arrive(w.Class)
	}
	if w.Home != nil {
		w.Home.Awaited[w.Class].Add(1)
	}
	claim, announced := w.Claim, false
	w.Claim = func() bool {
		claimed := claim()
		if !announced {
			announced = true
			peers.Tell(q.Pool) // A message since the call below may have found the queue empty.
		}
		if claimed {
			q.demand.Admit()
		}
		return claimed
	}
	w.Refuse = func(last bool) error { return q.refusal(w, last) }
	peers.Tell(q.Pool)
}

func (q *Queue) depart(w *Waiter, err error) {
	if w.Home != nil {
		w.Home.Awaited[w.Class].Add(-1)
	}
	if peers.Tell(q.Pool); errors.Is(err, priority.ErrShed) {
		q.Shed[w.Class].Add(1)
	} else if errors.Is(err, priority.ErrTimeout) {
		q.TimedOut[w.Class].Add(1)
	}
}

// refusal returns an error if a slot would be wasted on a waiter. In overload the oldest waiter is
// the one whose client is about to leave, so without this no answer would arrive in time.
//
// One that has a fair chance of a timely answer gives way only if its class has more requests than
// the pool can serve, so that some must go anyway, and if a younger one is there to take its place.
func (q *Queue) refusal(w *Waiter, last bool) error {
	records := &q.Pool.Records
	longest := records.Patience[w.Class].Longest()
	if longest == 0 && w.Deadline == 0 {
		return nil
	}
	now := records.Now()
	doubtful := longest > 0 && now-w.Since > longest
	if w.Deadline != 0 {
		if least := records.Pace.Least(); least > 0 && now+least > w.Deadline {
			return errTooLate
		}
		doubtful = doubtful || now+records.Pace.Ample() > w.Deadline
	}
	if doubtful && !last && !q.demand.Fits(w.Class) {
		return errTooLate
	}
	return nil
}

// Queues returns how many wait in each class, and for how long the oldest has.
func (q *Queue) Queues() (queues [priority.MaxClasses]share.Queue) {
	if q.Waiting() > 0 {
		waiting, since := q.Oldest()
		now := q.Pool.Records.Now()
		for class, count := range waiting {
			if count > 0 {
				queues[class] = share.Queue{Waiting: uint32(count), Longest: max(now-since[class], 0)}
			}
		}
	}
	return queues
}
