package choose

import (
	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/picker"
)

// Under a limit, a server's backlog waits in the pool's queue. If each waiter took the next free
// slot, nearly all would miss their caches, and a pool at load 0.75 would serve half of its
// requests. So a request waits for its key's server, as it would without a limit.

// HomeOf returns the server that a request would wait for: the first in its key's order, unless
// that would not take it anyway. A waiter keeps this server even if the order changes.
func HomeOf(plan *pool.Plan, r *Request) *server.Server {
	if r.Slot == 0 || len(plan.All.Members) == 0 {
		return nil
	}
	var s Search
	var c Candidate
	s.Init(plan, 0, r)
	head := s.tier.Order.Head(s.Slot)
	if s.look(&c, head.Next()); !(keyed{&s}).wouldTake(c) {
		return nil
	}
	return c.Server
}

// mayWaitFor reports whether a candidate is the key's server, and lacks only a slot that the
// request could wait for.
func (s keyed) mayWaitFor(c *Candidate) bool {
	home := s.First
	if s.Waiting {
		home = s.Home
	}
	return c.Server == home && s.wouldTake(*c) && !s.plan.Overflow && !s.QueueFull
}

// wouldTake reports whether the key would go to a candidate that had a free slot.
func (s keyed) wouldTake(c Candidate) bool {
	c.Room = pool.Unlimited
	return s.obstacle(&c, Warming) == None && !s.tooCold(&c) && KeyErrors(c.Member, s.Site, s.Slot) == nil
}

// leaveFull returns another server for a request whose own is full, or nil if it should wait. It
// waits while its server is within the bar and has not stalled. After that it takes only a slot
// that no other request is waiting for, or each move would cause the next.
func (s keyed) leaveFull(home Candidate, order affinity.Head) *pool.Member {
	var c Candidate
	if !home.Stalled(s.Now(), 1) {
		var others depths
		s.eachOther(&c, home.index, func() { others.add(float64(s.backlog(&c)+c.Theirs) * c.Scale) })
		if float64(s.backlog(&home)+home.Theirs)*home.Scale <= others.bar(s.tolerance()) {
			s.met = 1 << Full
			return nil
		}
	}
	hasRoom := func(i int) bool { return s.suits(&c, i) && s.backlog(&c) < c.Room }
	for i := order.Next(); i >= 0; i = order.Next() {
		if hasRoom(i) {
			return c.Member
		}
	}
	if !order.Whole() {
		if i := s.tier.Sampler.Pick(uint64(s.dice), 1, 0, func(i int) (picker.Load, bool) { return picker.Load{}, hasRoom(i) }); i != picker.None {
			return &s.tier.Members[i]
		}
	}
	// A cold server is better than more waiting, but one that fails or has been tried is not.
	s.met &= 1<<Warming | 1<<Full
	return nil
}

// backlog counts the requests that a server holds, and those that wait for it ahead of this one.
func (s keyed) backlog(c *Candidate) int {
	n := c.Ours
	for class := range s.Class + 1 {
		n += int(c.Awaited[class].Load())
	}
	return n
}
