package balancer

import (
	"sync/atomic"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
)

// Under a limit, a server's backlog waits in the pool's queue. If each waiter took the next
// free slot, nearly all would miss, and the misses would keep the queue from ever emptying.
// So a request waits for its key's server, as it would without a limit.

// awaited counts the waiters whose keys put one server first, by class.
type awaited [priority.MaxClasses]atomic.Int32

// ahead returns those that a request of the class would have to wait behind.
func (a *awaited) ahead(class priority.Class) (n int) {
	for i := range a[:class+1] {
		n += int(a[i].Load())
	}
	return n
}

// homeOf returns the server that a request would wait for: the first in its key's order, unless
// that would not take it anyway. A waiter keeps this server even if the order changes.
func (b *Balancer) homeOf(r *Request) *server {
	p := b.plan.Load().firstTier()
	if r.Key == 0 || len(p.candidates) == 0 {
		return nil
	}
	var s scan
	var c candidate
	s.init(b, p, 0, r)
	head := p.order.Head(s.slot)
	if s.look(&c, head.Next()); !s.wouldTakeKey(c) {
		return nil
	}
	return c.server
}

// await counts a waiter against its key's server until it has stopped waiting.
func (w *waiter) await(home *server) {
	if w.home = home; home != nil {
		home.awaited[w.Class].Add(1)
	}
}

// stopAwaiting must be called once, when the waiter leaves the queue.
func (w *waiter) stopAwaiting() {
	if w.home != nil {
		w.home.awaited[w.Class].Add(-1)
	}
}

// mayWaitFor reports whether a candidate is the key's server, and lacks only a slot that the
// request could wait for.
func (s *scan) mayWaitFor(c *candidate) bool {
	config, home := &s.plan.config, s.home
	if s.waiter != nil {
		home = s.waiter.home
	}
	return c.server == home && s.wouldTakeKey(*c) && !config.Overflow && s.balancer.gate.Waiting() <= config.QueueLength
}

// wouldTakeKey reports whether the key would go to a candidate that had a free slot.
func (s *scan) wouldTakeKey(c candidate) bool {
	c.limit = unlimited
	return s.obstacle(&c, warming) == none && !s.tooColdForKey(&c) && s.keyErrors(c.member) == nil
}

// leaveFull returns another server for a request whose own is full, or nil if it should wait.
// It waits while its server is within the bar and keeps ending requests. After that it takes no
// slot that another request is waiting for.
func (s *scan) leaveFull(home candidate, order affinity.Head) *member {
	var c candidate
	if int64(s.now()-home.capacity.pace.Ample()) <= home.capacity.progress.Load() {
		var others depths
		s.eachOther(&c, home.index, func() { others.add(float64(s.backlog(&c)+c.theirs) * c.scale) })
		if float64(s.backlog(&home)+home.theirs)*home.scale <= others.bar(s.tolerance()) {
			s.met = 1 << full
			return nil
		}
	}
	hasRoom := func(i int) bool { return s.suitsKey(&c, i) && s.backlog(&c) < c.limit }
	for i := order.Next(); i >= 0; i = order.Next() {
		if hasRoom(i) {
			return c.member
		}
	}
	if !order.Whole() {
		if i := s.plan.pool.Pick(uint64(s.dice), 1, 0, func(i int) (picker.Load, bool) { return picker.Load{}, hasRoom(i) }); i != picker.None {
			return &s.plan.candidates[i]
		}
	}
	// A cold server is better than more waiting, but one that fails or has been tried is not.
	s.met &= 1<<warming | 1<<full
	return nil
}

// backlog counts the requests that a server holds, and those that wait for it ahead of this one.
func (s *scan) backlog(c *candidate) int { return c.mine + c.awaited.ahead(s.class) }
