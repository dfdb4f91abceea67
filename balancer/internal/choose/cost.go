package choose

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
)

// cost is the one cost of sending the request to a candidate. Its unit is a request that waits at
// a sound server of average weight, so an idle, sound server costs 0. A light server is surcharged
// unless something else has kept it to its weight.
func (s *Search) cost(c *Candidate, surcharged bool) picker.Load {
	var rivals float64 // the depth in the classes that the strategy compares
	if s.byClass {
		count := c.Counts.InClasses(s.first, s.last) + c.Waiters
		if c.Theirs > 0 {
			theirs, _ := peers.Shared(s.plan, c.Member, s.first, s.last)
			count += s.round(theirs, c.index)
		}
		rivals = float64(count) * c.Scale
	}
	others := float64(c.Unleased) * c.Scale
	if s.byReports {
		inClasses, reported := s.reported(c.Member, c.index)
		// Reports count the host's other requests too, so the two are not added.
		others = max(others, reported)
		if s.plan.Strategy != priority.Independent {
			// The total decides only on a tie, and estimates tie only if they are rounded. Without this,
			// 16 proxies with 3 classes had 11% more mean latency.
			inClasses = math.Floor(inClasses + 0.5)
		}
		rivals += inClasses
	}
	total := float64(c.Ours+c.Waiters+c.Theirs)*c.Scale + others
	surcharge, each, next := 0.0, 1.0, 0.0
	if surcharged && c.Lightness > 1 {
		surcharge = surchargeRate * (c.Scale - c.Scale/c.Lightness)
		rivals, total = rivals+surcharge, total+surcharge
	}
	if c.Slowness > 1 || c.Health.Penalty > 0 || c.Warmth < 1 {
		// A slow or failing server is so for this request too, and not only for those ahead of it.
		each, next = s.plan.Latency.Costs(c.Slowness)
		if s.byReports {
			next = max(next-slownessDoubt, 0)
		}
		// Warmth counts too, or keys would crowd a cold server. Without that, a pool that one had
		// joined had 10% more mean latency.
		failing := health.Factor(c.Health.Penalty)
		each, next = each*failing/c.Warmth, (next+1)*failing-1
		rivals, total = rivals*each+next, total*each+next
	}
	cost := picker.Load{First: total}
	if s.byClass {
		cost.First, cost.Second = s.plan.Strategy.Rank(rivals, total)
	}
	if s.Trace != nil {
		*s.Trace = append(*s.Trace, Step{Candidate: *c, Others: others, Surcharge: surcharge, Factor: each, Handicap: next, Cost: cost})
	}
	return cost
}

// leastCost returns a figure that a server's cost is not below. It does no more work than it takes
// to reach enough.
func (s *Search) leastCost(index int, enough float64) float64 {
	m := &s.tier.Members[index]
	least := float64(m.Counts.Total.InFlight()) * m.Scale
	if s.byReports && least < enough {
		_, others := s.reported(m, index)
		least += others
	}
	return least
}

// lead makes a server the leader, and decides whether costs go by reports. They do not when the
// leader has stopped reporting, or it would lose every pick. Nor do they for a share of picks while
// proxies are seen to herd, as they do on gauges that servers refresh seldom.
func (s *Search) lead(m *pool.Member) {
	s.leader = m
	s.byReports = s.reports.Fresh && !s.reports.Silent(&m.Reported) && s.dice.chance(cautionDie) >= s.reports.Caution()
}

// reported returns others' load on a server by its reports, in the rival classes and in all.
func (s *Search) reported(m *pool.Member, index int) (inClasses, total float64) {
	inClasses, total, noise := s.reports.Others(&m.Reported)
	// Noise parts proxies that have polled the same depths, which gains 3% for 64 proxies near full load.
	if noise != 0 {
		total = max(total+noise*s.dice.bell(noiseDice+index), 0)
	}
	if s.Group == latency.ByScore {
		// Estimates seldom tie, so the score is added to them. It is under 1, and settles only near-ties.
		total += min(max(0.5+scoreDepth*m.Latency.Score(), 0.01), 0.99)
	}
	return inClasses, total
}
