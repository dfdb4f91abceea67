// Package waitlist keeps waiters in order: the most urgent first, and the oldest first within a
// class. It does not count slots; each waiter knows how to claim one.
//
// Waiters that can use the same slots stand in one line, and a slot is offered only to the first of
// each line that may want it. So the cost of handing out a slot does not grow with the number of
// waiters, and one who cannot use it holds up nobody who can.
package waitlist

import (
	"container/list"
	"context"
	"errors"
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
	waiting atomic.Int64

	mu       sync.Mutex
	classes  [Classes]list.List
	lines    map[S]map[uint64]*line[S] // by their waiters' Home and Need
	closed   []S                       // homes whose waiters need other servers, as of the last OfferAll
	arrivals uint64
	offers   []*Waiter[S] // kept between offers to save allocations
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
	// Claim takes a slot if it can.
	Claim func() bool
	// Refuse, if not nil, returns an error once a slot would be wasted on the waiter. It is asked before
	// each claim, and while the waiter is the oldest of its class. last says that it is also the newest.
	Refuse func(last bool) error
	// Done is called once unless the waiter leaves first: with nil when it has claimed a slot, or
	// with [ErrShed] or the error of Refuse.
	Done func(error)

	arrival         uint64
	line            *line[S] // nil unless it is waiting
	inClass, inLine *list.Element
}

// line has the waiters that can use the same slots.
type line[S comparable] [Classes]list.List

// first returns nil for an empty line.
func (l *line[S]) first() *Waiter[S] {
	for class := range l {
		if front := l[class].Front(); front != nil {
			return front.Value.(*Waiter[S])
		}
	}
	return nil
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
// the newest of the least urgent is shed.
func (l *List[S]) Join(w *Waiter[S], length int, free func() bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// Counting before claiming loses no wake-up: a slot freed before this line is
	// found below, and whoever frees one after it sees a waiter.
	l.add(w)
	length = max(length, 0)
	l.admit(l.interested(w.Home), free)
	if l.Waiting() > length { // The one to be shed may be content with a slot that it has not been offered.
		l.admit(append(l.offers[:0], l.last().line.first()), free)
	}
	if l.Waiting() > length { // Only one is shed, so that lowering the length loses none of those who wait.
		l.finish(l.last(), ErrShed)
	}
}

// last returns the newest of the least urgent waiters, or nil.
func (l *List[S]) last() *Waiter[S] {
	for class := Classes - 1; class >= 0; class-- {
		if newest := l.classes[class].Back(); newest != nil {
			return newest.Value.(*Waiter[S])
		}
	}
	return nil
}

// Leave takes w out of the queue. It reports false if w was already admitted or refused.
func (l *List[S]) Leave(w *Waiter[S]) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	waits := w.line != nil
	if waits {
		l.remove(w)
	}
	return waits
}

// Await blocks until a waiter's verdict comes, or else until the timeout or the end of the context.
// It then calls leave with the reason, which reports false if the verdict has come after all.
func Await(ctx context.Context, verdict <-chan error, timeout time.Duration, leave func(reason error) bool) error {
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
	if leave(reason) {
		return reason
	}
	return <-verdict
}

func (l *List[S]) add(w *Waiter[S]) {
	w.inClass = l.classes[w.Class].PushBack(w) // first, so that a class out of range leaves nothing behind
	if l.lines == nil {
		l.lines = map[S]map[uint64]*line[S]{}
	}
	if l.lines[w.Home] == nil {
		l.lines[w.Home] = map[uint64]*line[S]{}
	}
	if w.line = l.lines[w.Home][w.Need]; w.line == nil {
		w.line = new(line[S])
		l.lines[w.Home][w.Need] = w.line
	}
	l.arrivals++
	w.arrival, w.inLine = l.arrivals, w.line[w.Class].PushBack(w)
	l.waiting.Add(1)
}

func (l *List[S]) remove(w *Waiter[S]) {
	l.classes[w.Class].Remove(w.inClass)
	if w.line[w.Class].Remove(w.inLine); w.line.first() == nil {
		if delete(l.lines[w.Home], w.Need); len(l.lines[w.Home]) == 0 {
			delete(l.lines, w.Home)
		}
	}
	w.line = nil
	l.waiting.Add(-1)
}

func (l *List[S]) finish(w *Waiter[S], err error) {
	l.remove(w)
	w.Done(err)
}
