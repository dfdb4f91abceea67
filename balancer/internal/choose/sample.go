package choose

import (
	"math"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Choices returns d for the request, before it is cut to the number of servers.
func (s *Search) Choices() int {
	if len(s.plan.Choices) == 0 && s.reports.Fresh && s.plan.View == staleness.Raw && s.tier.Estimator.Polled() {
		return herdChoices
	}
	return choices(s.plan, s.Class)
}

func choices(plan *pool.Plan, class priority.Class) int {
	if len(plan.Choices) == 0 {
		return autoChoices
	}
	return plan.Choices[min(int(class), len(plan.Choices)-1)]
}

// UsesScores reports whether picks may prefer the servers that have answered soonest. They do not
// while responses bring reports. A proxy then hears only from the servers that it uses, which
// divides the pool already, and scores on top of that cost unequal servers 8%.
func (s *Search) UsesScores() bool {
	return s.plan.Timed && (!s.reports.Fresh || !s.tier.Estimator.OnResponses(s.Now()))
}

// TurnIn returns the server of a tier that would get the request in an even split.
func (s *Search) TurnIn(tier *pool.Tier) *pool.Member {
	return &tier.Members[tier.Sampler.First(uint64(s.dice))]
}

// byLoad returns the cheapest of d servers that have no obstacle, or nil if all have one.
func (s *Search) byLoad() *pool.Member {
	var c Candidate
	members, lowest := s.tier.Members, math.Inf(1)
	// Most servers of a large sample lose on their depth alone, and need no closer look. One that has
	// an obstacle then uses up a choice, so this is not for small samples, nor where obstacles are common.
	large := s.choices > 2 && s.choices >= min(autoChoices, len(members))
	skims := large && !s.byClass && !s.plan.Limited
	s.leader = nil
	winner := s.tier.Sampler.Pick(uint64(s.dice), s.choices, s.plan.Fuzz, func(i int) (picker.Load, bool) {
		if skims && s.leader != nil {
			if least := s.leastCost(i, lowest); least >= lowest {
				return picker.Load{First: least}, !slices.Contains(s.Tried, members[i].Address)
			}
		} else if s.met.has(Full) && members[i].Full() {
			return picker.Load{}, false // One more full server tells nothing new.
		}
		s.look(&c, i)
		if s.leader == nil {
			s.offerLead(&c)
		}
		if !s.admits(&c, s.Accepted) {
			return picker.Load{}, false
		}
		cost := s.cost(&c, c.Member != s.leader)
		lowest = min(lowest, cost.First)
		return cost, true
	})
	if winner == picker.None {
		return nil
	}
	if s.Group == latency.ByScore && !s.byReports {
		winner = s.fastestIdle(winner)
	}
	return &members[winner]
}

// offerLead makes a candidate the leader if it could take the request, once it is warm. With that
// it is settled how this pick compares servers.
func (s *Search) offerLead(c *Candidate) {
	if s.Turn == nil {
		s.Turn = c.Member
	}
	if s.obstacle(c, max(s.Accepted, Warming)) != None {
		return
	}
	s.lead(c.Member)
	// A canary is never preferred for its speed, so it would lose its turns to those that are.
	if s.UsesScores() && s.Slot == 0 && c.Lightness <= canary {
		s.Group = s.plan.Latency.Assign(s.dice.chance(groupDie))
	}
}

// fastestIdle returns the idle server that has answered us soonest, among the sample's winner and
// d neighbours in the tier. If none is idle, the winner stands.
//
// The picker cannot do this, because it stops at the first idle server. A run of neighbours
// is also several times cheaper to read than a shuffle, and only a few need a closer look.
func (s *Search) fastestIdle(winner int) int {
	var c Candidate
	members, lowest := s.tier.Members, int32(math.MaxInt32)
	i, next := winner, s.dice.below(windowDie, len(members))
	for range min(s.choices, len(members)) + 1 {
		m := &members[i]
		if rank := m.Latency.Rank(); rank < lowest && !m.Busy() && m.Lightness <= canary {
			s.look(&c, i)
			if s.admits(&c, None) && s.cost(&c, false) == (picker.Load{}) {
				winner, lowest = i, rank
			}
		}
		next++
		if next == len(members) {
			next = 0
		}
		i = next
	}
	return winner
}
