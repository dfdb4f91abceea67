// Package waitlist keeps waiters in order: the most urgent first, and the oldest first within a
// class. Waiters that have a [Flow] take turns within their class instead, and a class may have a
// reserve. The list does not know the slots; each waiter knows how to claim one.
//
// Waiters that can use the same slots stand in one line, and a slot is offered only to the first of
// each line that may want it. So the cost of handing out a slot does not grow with the number of
// waiters, and one who cannot use it holds up nobody who can.
package waitlist

import (
	"container/list"
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Classes is the number of priority classes.
const Classes = 8

// Package priority describes these.
var (
	ErrShed    = errors.New("the queue is full")
	ErrTimeout = errors.New("timed out in the queue")
)

// List is a queue for slots at servers of type S. The zero List is ready to use, and is safe for
// concurrent use.
//
// A newcomer may claim a slot without the list, and so without a lock, while [List.Waiting] is 0.
// Whoever frees a slot offers it afterwards.
type List[S comparable] struct {
	// Now is the clock. Only flows need one.
	Now     func() time.Duration
	waiting atomic.Int64

	mu      sync.Mutex
	classes [Classes]list.List
	lines   map[S]map[uint64]*line // by their waiters' Home and Need
	closed  []S                    // homes whose waiters need other servers, as of the last OfferAll
	ticks   uint64                 // orders arrivals and turns
	offers  []*Waiter[S]           // kept between offers to save allocations
	roots   [Classes]Flow
	// An era begins when a waiter's flow has other levels than the last one's. Flows of two eras cannot take turns.
	era    uint64
	levels int
	reserves
}

// Waiter is one place in a [List]. It serves once. Its functions run under the list's lock, so they
// must not block, use the list or free a slot.
type Waiter[S comparable] struct {
	Class uint8
	// Blocks says that a goroutine waits for Done.
	Blocks bool
	// Since is when it began to wait, on any clock. The list only passes it on, in [List.Oldest].
	Since time.Duration
	// Home is the server that it waits for, or the zero S for any. Need is equal for waiters that may
	// use the same servers.
	Home S
	Need uint64
	// Flow is nil, or belongs to Class. It is counted as holding the slot that the waiter claims.
	Flow *Flow
	// Claim takes a slot if it can.
	Claim func() bool
	// Refuse, if not nil, returns an error once a slot would be wasted on the waiter. It is asked before
	// each claim, and while the waiter is the oldest of its class. last says that it is also the
	// newest of its class, or of its flow.
	Refuse func(last bool) error
	// Done is called once unless the waiter leaves first: with nil when it has claimed a slot, or
	// with [ErrShed] or the error of Refuse.
	Done func(error)

	// The list sets these. Reserved tells Claim that the slot is due to the class's reserve. OverShare
	// says of a waiter that has gone without a slot that a named flow of its wanted more than its share.
	// Crowds says that it was shed because its flow had more waiters than others.
	Reserved, OverShare, Crowds bool

	arrival, era             uint64
	line                     *line // nil unless it is waiting
	group                    *group
	inClass, inGroup, inFlow *list.Element
}

func (l *List[S]) tick() uint64 {
	l.ticks++
	return l.ticks
}

// Waiting returns the number of waiters.
func (l *List[S]) Waiting() int { return int(l.waiting.Load()) }

// Oldest returns the number of waiters in each class, and the Since of the first of them.
func (l *List[S]) Oldest() (counts [Classes]int, since [Classes]time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for class := range l.classes {
		if front := l.classes[class].Front(); front != nil {
			counts[class], since[class] = l.classes[class].Len(), front.Value.(*Waiter[S]).Since
		}
	}
	return counts, since
}

// Join queues w, and offers slots as [List.Offer] does for its home. If more than length then wait,
// one is shed: the newest of the least urgent, in the flow that has the most.
func (l *List[S]) Join(w *Waiter[S], length int, free func() bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// Counting before claiming loses no wake-up: a slot freed before this line is
	// found below, and whoever frees one after it sees a waiter.
	l.add(w)
	length = max(length, 0)
	l.admit(l.interested(w.Home), free)
	if l.Waiting() > length { // The one to be shed may be content with a slot that it has not been offered.
		l.admit(append(l.offers[:0], l.first(l.last(length).line)), free)
	}
	if l.Waiting() > length { // Only one is shed, so that lowering the length loses none of those who wait.
		shed := l.last(length)
		shed.Crowds = shed.Flow.crowds()
		l.finish(shed, ErrShed)
	}
}

// last returns the waiter to shed from a list that is over its length.
func (l *List[S]) last(length int) *Waiter[S] {
	class := Classes - 1
	for class > 0 && float64(l.classes[class].Len()) <= math.Ceil(l.shares[class]*float64(length)) {
		class--
	}
	if l.classes[class].Len() == 0 { // All that wait are within their reserves.
		class = Classes - 1
		for l.classes[class].Len() == 0 {
			class--
		}
	}
	f, newest := &l.roots[class], l.classes[class].Back()
	for len(f.crowd) > 0 {
		f = f.crowd[0]
		newest = f.waiters.Back()
	}
	return newest.Value.(*Waiter[S])
}

// Leave takes w out of the queue. It reports false if w was already admitted or refused.
func (l *List[S]) Leave(w *Waiter[S]) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	waits := w.line != nil
	if waits {
		_, w.OverShare = w.Greedy()
		l.remove(w)
	}
	return waits
}

// Await blocks until a waiter's verdict comes, or else until the timeout or the end of the context.
// It then calls leave with the reason, which returns the error to give, or nil if the verdict has come after all.
func Await(ctx context.Context, verdict <-chan error, timeout time.Duration, leave func(reason error) error) error {
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	reason := ErrTimeout
	select {
	case err := <-verdict:
		return err
	case <-timer.C:
	case <-ctx.Done():
		reason = ctx.Err()
	}
	if err := leave(reason); err != nil {
		return err
	}
	return <-verdict
}

func (l *List[S]) add(w *Waiter[S]) {
	w.inClass = l.classes[w.Class].PushBack(w) // first, so that a class out of range leaves nothing behind
	if l.lines == nil {
		l.lines = map[S]map[uint64]*line{}
	}
	if l.lines[w.Home] == nil {
		l.lines[w.Home] = map[uint64]*line{}
	}
	if w.line = l.lines[w.Home][w.Need]; w.line == nil {
		w.line = new(line)
		l.lines[w.Home][w.Need] = w.line
	}
	if l.wait(w.Flow, 1); w.Flow != nil && w.Flow.Parent != nil {
		w.inFlow = w.Flow.waiters.PushBack(w)
	}
	if levels := w.Flow.levels(); levels != l.levels {
		l.era, l.levels = l.era+1, levels
	}
	w.era = l.era
	w.group = w.line[w.Class].groupOf(w.Flow)
	w.arrival, w.inGroup = l.tick(), w.group.waiters.PushBack(w)
	l.waiting.Add(1)
}

func (l *List[S]) remove(w *Waiter[S]) {
	l.classes[w.Class].Remove(w.inClass)
	if l.wait(w.Flow, -1); w.inFlow != nil {
		w.Flow.waiters.Remove(w.inFlow)
	}
	if w.group.remove(w.inGroup); l.first(w.line) == nil {
		if delete(l.lines[w.Home], w.Need); len(l.lines[w.Home]) == 0 {
			delete(l.lines, w.Home)
		}
	}
	w.line = nil
	l.waiting.Add(-1)
}

func (l *List[S]) finish(w *Waiter[S], err error) {
	if err != nil {
		_, w.OverShare = w.Greedy()
	} else if w.Flow != nil {
		l.hold(w.Flow, 1)
	}
	l.remove(w)
	w.Done(err)
}
