package choose

import (
	"cmp"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/balancer/internal/streak"
	"github.com/dwaylb/dway/picker"
)

// keyed is a search for a request that has a key.
type keyed struct{ *Search }

// byKey returns the earliest server in the key's order that has no obstacle and is not overloaded.
// If there is none, the key has no say. Weights have had their effect on that order.
//
// Under a limit, a server's backlog waits in the pool's queue. If each waiter took the next free
// slot, nearly all would miss their caches, and a pool at load 0.6 would lose a third of its
// requests. So a request waits for its key's server while that is within the bar. It does not wait
// for one that has stalled on a long request. Without that, one-worker servers had 20% more mean latency.
func (s keyed) byKey() *pool.Member {
	var c Candidate
	head := s.tier.Order.Head(s.Slot)
	i := head.Next()
	if s.First == nil {
		s.First = s.tier.Members[i].Server
	}
	_, margin := s.tolerance()
	bar, usable := picker.Load{First: margin, Second: margin}, false
	for ; i >= 0; i = head.Next() {
		free := s.suits(&c, i)
		if !free && !s.mayWaitFor(c) {
			continue
		}
		if !usable {
			s.lead(c.Member)
		}
		cost := s.cost(&c, false)
		if !usable && !within(cost, bar) { // Within the margin, no bar is needed.
			bar = s.bar(i)
		}
		usable = true
		if free && within(cost, bar) {
			return c.Member
		}
		// A newcomer does not leave before those who wait there already. Without that, a few hot keys
		// had 3% more mean latency.
		behind := s.Since == 0 && c.Waiters > 0
		if !free && (behind || within(cost, bar)) && !c.Stalled(s.Now(), c.Pace.Ample()) {
			s.met = 1 << Full
			return nil
		}
		s.spills = s.spills || !free
	}
	// A large pool remembers only the start of each order. Proxies must agree on the rest too.
	if !usable && !s.Avoids && !head.Whole() {
		if i := s.tier.Order.First(s.Slot, func(i int) bool { return s.suits(&c, i) }); i >= 0 {
			s.look(&c, i)
			s.lead(c.Member)
			if within(s.cost(&c, false), s.bar(i)) {
				return c.Member
			}
		}
	}
	return s.byLoad()
}

// suits looks at a server, and reports whether the key may go there.
func (s keyed) suits(c *Candidate, i int) bool {
	s.look(c, i)
	if !s.admits(c, max(s.Accepted, Warming)) {
		return false
	}
	if s.Accepted < Warming && s.tooCold(c) {
		s.met |= 1 << Warming
		s.traceObstacle(c, Warming)
		return false
	}
	if run := KeyErrors(c.Member, s.Site, s.Slot); run != nil {
		if s.Avoids = true; !run.ProbeDue(s.Now()) {
			s.traceObstacle(c, Failing)
			return false
		}
	}
	return true
}

// HomeOf returns the server that a request would wait for: the first in its key's order, unless
// that would not take it anyway. A waiter keeps this server even if the order changes.
func HomeOf(plan *pool.Plan, r *Request) *server.Server {
	if r.Slot == 0 || len(plan.All.Members) == 0 {
		return nil
	}
	var s Search
	var c Candidate
	s.Init(plan, 0, r)
	s.tier = cmp.Or(s.tier.Home, s.tier)
	head := s.tier.Order.Head(s.Slot)
	s.look(&c, head.Next())
	if !(keyed{&s}).wouldTake(c) {
		return nil
	}
	return c.Server
}

// mayWaitFor reports whether a candidate is the key's server, and lacks only a slot that the
// request could wait for.
func (s keyed) mayWaitFor(c Candidate) bool {
	home := s.First
	if s.Since != 0 {
		home = s.Home
	}
	return c.Server == home && s.wouldTake(c) && !s.plan.Overflow && !s.QueueFull
}

// wouldTake reports whether the key would go to a candidate that had a free slot.
func (s keyed) wouldTake(c Candidate) bool {
	c.Room = pool.Unlimited
	return s.obstacle(&c, Warming) == None && !s.tooCold(&c) && KeyErrors(c.Member, s.Site, s.Slot) == nil
}

// tooCold gives a cold server a growing share of its keys. A share of each key's requests would all miss.
func (s keyed) tooCold(c *Candidate) bool { return s.Slot.Chance() >= c.Warmth }

// KeyErrors returns the run of errors for which a key avoids a server, or nil. One error is enough
// while the server's own run is longer than the key's, since other requests have then failed there too.
func KeyErrors(m *pool.Member, site uint16, slot affinity.Slot) *streak.Streak {
	standing := m.Sites.At(site)
	if keys := standing.Keys.Load(); keys != nil {
		if run := keys.Find(uint32(slot)); run != nil && run.Errors() > 0 && (run.Errors() >= moveAfter || standing.Errors.Errors() > run.Errors()) {
			return run
		}
	}
	return nil
}
