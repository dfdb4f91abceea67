package choose

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/staleness"
)

// Choices returns d for the request, before it is cut to the number of servers.
func (s *Search) Choices() int {
	switch given := s.plan.Choices; {
	case len(given) > 0:
		return given[min(int(s.Class), len(given)-1)]
	case s.reports.Fresh && s.plan.View == staleness.Raw && s.tier.Estimator.Polled():
		return herdChoices
	}
	return autoChoices
}

// UsesScores reports whether picks may prefer the servers that have answered soonest. They do not
// while responses bring reports. A proxy then hears only from the servers that it uses, which
// divides the pool already, and scores on top of that cost up to 14%.
func (s *Search) UsesScores() bool {
	return s.plan.Timed && (!s.reports.Fresh || !s.tier.Estimator.OnResponses(s.Now()))
}

// TurnIn returns the server of a tier that would get the request in an even split.
func (s *Search) TurnIn(tier *pool.Tier) *pool.Member {
	return &tier.Members[tier.Sampler.Pick(uint64(s.dice), 1, 0, func(int) (picker.Load, bool) { return picker.Load{}, true })]
}

// byLoad returns the best of d servers that have no obstacle, or nil if all have one.
func (s *Search) byLoad() *pool.Member {
	var c Candidate
	i := s.tier.Sampler.Pick(uint64(s.dice), s.choices, 0, func(i int) (picker.Load, bool) {
		if s.look(&c, i); s.Turn == nil {
			s.Turn = c.Member
		}
		// All loads tie, so the picker returns the first server that could take the request.
		return picker.Load{}, s.admits(&c, max(s.Accepted, Warming))
	})
	if i == picker.None {
		return nil
	}
	if c.index != i { // At d = 2 the picker always looks at both servers.
		s.look(&c, i)
	}
	if s.lead(c.Member); s.UsesScores() && s.Slot == 0 && c.Lightness <= canary {
		s.Group = s.plan.Latency.Assign(s.dice.chance(groupDie))
	}
	if !s.byReports {
		if s.Group == latency.ByScore {
			if m := s.fastestIdle(c.idle()); m != nil {
				return m
			}
		} else if s.choices > 2 && c.idle() {
			return s.leader // no server can beat it
		}
	}
	return s.cheapest()
}

func (c *Candidate) idle() bool {
	return c.Ours == 0 && c.Theirs == 0 && c.Unleased == 0 && !c.Hindered
}

// cheapest returns the server of least cost among d that have no obstacle, or nil.
func (s *Search) cheapest() *pool.Member {
	var c Candidate
	// Most servers of a sample lose on their depth alone, and need no closer look. But one that
	// has an obstacle must not use up a choice, so that saving is for servers that can have none,
	// or for a sample of all. It is not for d = 2, where the picker may start its sample again.
	lowest, whole := math.Inf(1), s.choices == len(s.tier.Members)
	byDepth := s.choices > 2 && !s.byClass && !s.plan.Limited && len(s.Tried) == 0 &&
		(whole || s.Host == nil && s.plan.SlowStart == 0)
	// The picker stops at a load of 0, so costs are counted from the least that any can be.
	var floor float64
	if byDepth && !s.byReports && s.plan.Fleet == nil && whole {
		floor = leastDepth(s.tier)
	}
	i := s.tier.Sampler.Pick(uint64(s.dice), s.choices, s.plan.Fuzz, func(i int) (picker.Load, bool) {
		if byDepth {
			m := &s.tier.Members[i]
			least := float64(m.Counts.Total.InFlight()) * m.Scale
			if s.byReports && least < lowest {
				_, others := s.reported(m, i)
				least += others
			}
			if least >= lowest && (whole || m.Sites.At(s.Site).Health.Clear()) {
				return picker.Load{First: least - floor}, true
			}
		}
		if s.look(&c, i); !s.admits(&c, s.Accepted) {
			return picker.Load{}, false
		}
		cost := s.cost(&c)
		if cost.First < lowest {
			lowest = cost.First
		}
		cost.First -= floor
		return cost, true
	})
	if i == picker.None {
		return nil
	}
	return &s.tier.Members[i]
}

// leastDepth returns the fewest of our requests that any server holds, as scaled by weight.
// Reading the servers in order is several times cheaper than reading them in a shuffle.
func leastDepth(tier *pool.Tier) float64 {
	least := math.Inf(1)
	for i := range tier.Members {
		m := &tier.Members[i]
		if depth := float64(m.Counts.Total.InFlight()) * m.Scale; depth < least {
			least = depth
		}
	}
	return least
}

// fastestIdle returns the idle server that has answered us soonest, among d neighbours in
// the pool, or nil if none is idle. The sample's leader stands unless it is clearly beaten.
//
// The picker cannot do this, because it stops at the first idle server. A run of neighbours
// is also several times cheaper to read than a shuffle, and only a few need a closer look.
func (s *Search) fastestIdle(leaderIsIdle bool) (best *pool.Member) {
	lowest := math.Inf(1)
	if leaderIsIdle {
		best, lowest = s.leader, s.leader.Latency.Score()-latency.Margin
	}
	var c Candidate
	members := s.tier.Members
	i := s.dice.below(windowDie, len(members))
	for range s.choices {
		if i++; i == len(members) {
			i = 0
		}
		m := &members[i]
		if score := m.Latency.Score(); score < lowest && m.Counts.Total.InFlight() == 0 && m.Lightness <= canary {
			if s.look(&c, i); c.idle() && s.obstacle(&c, None) == None {
				best, lowest = m, score
			}
		}
	}
	return best
}
