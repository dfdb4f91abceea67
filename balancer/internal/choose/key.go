package choose

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/streak"
	"github.com/dwaylb/dway/picker"
)

// keyed is a search for a request that has a key.
type keyed struct{ *Search }

// byKey returns the earliest server in the key's order that has no obstacle and is not overloaded.
// If there is none, the key has no say. Weights have had their effect on that order.
func (s keyed) byKey() *pool.Member {
	var c Candidate
	order := s.tier.Order.Head(s.Slot)
	head := order
	i := head.Next()
	if s.First == nil {
		s.First = s.tier.Members[i].Server
	}
	_, margin := s.tolerance()
	bar, usable := picker.Load{First: margin, Second: margin}, false
	for ; i >= 0; i = head.Next() {
		if !s.suits(&c, i) {
			if s.mayWaitFor(&c) {
				return s.leaveFull(c, order)
			}
			continue
		}
		if !usable {
			s.lead(c.Member)
		}
		cost := s.cost(&c, false)
		if !usable && !within(cost, bar) { // Within the margin, no bar is needed.
			bar = s.bar(i)
		}
		if usable = true; within(cost, bar) {
			return c.Member
		}
	}
	// A large pool remembers only the start of each order. Proxies must agree on the rest too.
	if !usable && !s.Avoids && !head.Whole() {
		if i := s.tier.Order.First(s.Slot, func(i int) bool { return s.suits(&c, i) }); i >= 0 {
			s.look(&c, i)
			if s.lead(c.Member); within(s.cost(&c, false), s.bar(i)) {
				return c.Member
			}
		}
	}
	return s.byLoad()
}

// suits looks at a server, and reports whether the key may go there.
func (s keyed) suits(c *Candidate, i int) bool {
	if s.look(c, i); !s.admits(c, max(s.Accepted, Warming)) {
		return false
	}
	if s.Accepted < Warming && s.tooCold(c) {
		s.met |= 1 << Warming
		return false
	}
	if run := KeyErrors(c.Member, s.Site, s.Slot); run != nil {
		s.Avoids = true
		return run.ProbeDue(s.Now())
	}
	return true
}

// tooCold gives a cold server a growing share of its keys. A share of each key's requests would all miss.
func (s keyed) tooCold(c *Candidate) bool { return c.Hindered && s.Slot.Chance() >= c.Warmth }

// KeyErrors returns the run of errors for which a key avoids a server, or nil.
func KeyErrors(m *pool.Member, site uint16, slot affinity.Slot) *streak.Streak {
	if keys := m.Sites.At(site).Keys.Load(); keys != nil {
		if run := keys.Find(uint32(slot)); run != nil && run.Errors() >= moveAfter {
			return run
		}
	}
	return nil
}

func within(cost, bar picker.Load) bool { return cost.First <= bar.First && cost.Second <= bar.Second }

// tolerance returns what the bars are multiplied by for this key, and what is added to them. A key
// that keeps its server busy gets neither, as it is soon cached wherever it goes and the server's
// other keys are not. Without that, 5 keys on 40 servers had up to 21 times the mean latency.
func (s keyed) tolerance() (loyalty, margin float64) {
	if s.First.Hot.Hot(s.Slot) {
		return 1, s.plan.Fuzz
	}
	return 1 + (mostLoyalty-1)*s.Slot.Chance(), keyMargin + s.plan.Fuzz
}

// bar returns the highest cost at which the key stays with a server.
func (s keyed) bar(index int) picker.Load {
	var c Candidate
	var first, second depths
	s.eachOther(&c, index, func() {
		cost := s.cost(&c, false)
		first.add(cost.First)
		second.add(cost.Second)
	})
	return picker.Load{First: first.bar(s.tolerance()), Second: second.bar(s.tolerance())}
}

// eachOther reads a sample of the sound servers, apart from one, into c, and calls visit for each.
func (s keyed) eachOther(c *Candidate, except int, visit func()) {
	s.tier.Sampler.Pick(uint64(s.dice), barSample, 0, func(i int) (picker.Load, bool) {
		s.look(c, i)
		if o := s.obstacle(c, s.Accepted); i == except || o != None && o != Full {
			return picker.Load{}, false
		}
		visit()
		return picker.Load{First: 1}, true // The picker would stop at an idle server.
	})
}

// depths sums up a sample.
type depths struct{ count, sum, least float64 }

func (d *depths) add(depth float64) {
	if depth = max(depth, 0); d.count == 0 || depth < d.least {
		d.least = depth
	}
	d.count, d.sum = d.count+1, d.sum+depth
}

func (d *depths) bar(loyalty, margin float64) float64 {
	if d.count == 0 {
		return math.Inf(1)
	}
	return min(loyalty*overMean*d.sum/d.count, loyalty*overLeast*d.least+leastMargin) + margin
}
