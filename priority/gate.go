package priority

import (
	"context"
	"time"

	"github.com/dwaylb/dway/internal/waitlist"
)

var (
	// ErrShed means that the queue was full and this was the newest of its least urgent waiters.
	ErrShed = waitlist.ErrShed
	// ErrTimeout means that no slot came free within the queue's timeout.
	ErrTimeout = waitlist.ErrTimeout
)

// Gate hands free slots to waiters: the most urgent first, and the oldest first
// within a class. It does not count slots itself; each waiter knows how to claim
// one. The zero Gate is ready to use, and is safe for concurrent use.
//
// A newcomer may claim a slot without the gate, and so without a lock, while
// [Gate.Waiting] is 0. Whoever frees a slot calls [Gate.Wake] afterwards.
type Gate struct{ list waitlist.List[struct{}] }

// Waiter is one place in a [Gate]'s queue. It serves once.
type Waiter struct {
	Class Class
	// Since is when it began to wait, on any clock. The gate only passes it on, in [Gate.Oldest].
	Since time.Duration
	// Group is equal for waiters that can use the same slots. One that can use
	// none of the free slots holds up its own group only.
	Group uint64
	// Claim takes a slot if it can. It runs under the gate's lock.
	Claim func() bool
	// Refuse, if not nil, returns an error once a slot would be wasted on the waiter, which
	// then leaves with that error. It is asked before each claim and while the waiter is the
	// oldest of its class, under the gate's lock. last says that no other of its class is behind it.
	Refuse func(last bool) error

	place waitlist.Waiter[struct{}]
}

// Waiting returns the number of waiters.
func (g *Gate) Waiting() int { return g.list.Waiting() }

// WaitingByClass returns the number of waiters in each class.
func (g *Gate) WaitingByClass() (counts [MaxClasses]int) {
	counts, _ = g.Oldest()
	return counts
}

// Oldest returns the number of waiters in each class, and the Since of the first of them.
func (g *Gate) Oldest() (counts [MaxClasses]int, since [MaxClasses]time.Duration) {
	return g.list.Oldest()
}

// Wait blocks until w has claimed a slot, and then returns nil. Otherwise it
// returns [ErrShed], [ErrTimeout] or the error of the context or of its Refuse, and w
// holds no slot. The queue holds at most length waiters.
func (g *Gate) Wait(ctx context.Context, w *Waiter, length int, timeout time.Duration) error {
	verdict := make(chan error, 1)
	w.place.Blocks = true
	g.Join(w, length, func(err error) { verdict <- err })
	return waitlist.Await(ctx, verdict, timeout, func(reason error) error {
		if !g.Leave(w) {
			return nil
		}
		return reason
	})
}

// Join queues w without blocking. Unless w leaves first, done is called once: with
// nil when w has claimed a slot, or with [ErrShed] or the error of its Refuse. It runs
// under the gate's lock, perhaps before Join returns, so it must not block, use the
// gate or free a slot.
func (g *Gate) Join(w *Waiter, length int, done func(error)) {
	place := &w.place
	place.Class, place.Since, place.Need, place.Claim, place.Refuse, place.Done = uint8(w.Class), w.Since, w.Group, w.Claim, w.Refuse, done
	g.list.Join(place, length, mayBeFree)
}

// Leave takes w out of the queue. It reports false if w was already admitted or shed.
func (g *Gate) Leave(w *Waiter) bool { return g.list.Leave(&w.place) }

// Wake admits every waiter that can claim a slot. With no waiters it takes no lock.
func (g *Gate) Wake() { g.list.OfferAll(mayBeFree, nil) }

// mayBeFree is all that a gate knows of the slots.
func mayBeFree() bool { return true }
