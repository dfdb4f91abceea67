package balancer

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
)

// scoreDepth is the depth that one unit of a latency score stands for, as tuned in replay.
const scoreDepth = 1.5

// cost answers what it would cost to send the request to a candidate, in requests that
// wait at a sound server of average weight. An idle, sound server costs 0, and none costs
// less than our own requests there plus the reported ones, on which [scan.cheapest] relies.
func (s *scan) cost(c *candidate) picker.Load {
	var rivals float64 // the depth in the classes that the strategy compares
	if s.byClass {
		count := c.counts.InClasses(s.first, s.last)
		if c.theirs > 0 {
			count += s.believe(c.index, c.peers.InClasses(s.first, s.last))
		}
		rivals = float64(count) * c.scale
	}
	others := float64(c.unleased) * c.scale
	if s.byReports {
		inClasses, reported := s.reported(c.member, c.index)
		// Reports count the host's other requests too, so the two are not added.
		others = max(others, reported)
		if s.plan.config.Strategy != priority.Independent {
			// Rounding lets servers tie on the class, so that the total can decide.
			inClasses = math.Floor(inClasses + 0.5)
		}
		rivals += inClasses
	}
	total := float64(c.mine+c.theirs)*c.scale + others
	if c.surcharge > 0 && c.member != s.leader {
		rivals, total = rivals+c.surcharge, total+c.surcharge
	}
	if c.hindered {
		// A slow or failing server is so for this request too, and not only for those ahead of it.
		each, next := s.balancer.latency.Costs(c.slowness)
		if s.byReports {
			// Estimates are rough, and all proxies find the same servers slow. If that settled
			// every close call, they would crowd the quick ones.
			next = max(next-0.25, 0)
		}
		failing := health.Factor(c.health.Penalty)
		each, next = each*failing/c.warmth, (next+1)*failing-1
		rivals, total = rivals*each+next, total*each+next
	}
	if !s.byClass {
		return picker.Load{First: total}
	}
	first, second := s.plan.config.Strategy.Rank(rivals, total)
	return picker.Load{First: first, Second: second}
}

// reported returns others' load on a server by its reports, in the rival classes and in all.
func (s *scan) reported(m *member, index int) (inClasses, total float64) {
	inClasses, total, noise := s.others.Others(&m.reported)
	if noise != 0 {
		noise *= s.dice.bell(index)
		if total = max(total+noise, 0); s.plan.config.Strategy == priority.Independent {
			inClasses += noise
		}
	}
	if s.group == latency.ByScore {
		// Estimates seldom tie, so the score joins them as one more sign of others' load.
		// It adds less than one request, so that it only ever settles near-ties.
		total += clamp(0.5+scoreDepth*m.latency.Score(), 0.01, 0.99)
	}
	return inClasses, total
}

// clamp is faster than min and max, which must also handle NaN.
func clamp(x, low, high float64) float64 {
	if x < low {
		return low
	}
	if x > high {
		return high
	}
	return x
}

// othersAt returns the requests of other balancers that the view puts on a server.
func (s *scan) othersAt(m *member) float64 {
	_, theirs := s.plan.believed(m, 0)
	if !s.informed {
		return theirs
	}
	_, reported, _ := s.others.Others(&m.reported)
	return theirs + reported/m.scale
}
