package balancer

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/latency"
)

// canary is how many times lighter than the heaviest server a server may be, and still have
// its ties settled by latency. A lighter one has its weight for a reason other than speed.
const canary = 2

// usesScores reports whether picks may go by the servers' scores. Reports on responses
// divide a pool by themselves, since a proxy hears only from the servers that it uses, and
// scores would only blur them. Polls tell all proxies the same, so there scores do help.
func (s *scan) usesScores() bool {
	return s.plan.timed && (!s.informed || !s.plan.estimator.OnResponses(s.now()))
}

// joinGroup decides whether this pick goes by the servers' scores.
func (s *scan) joinGroup() {
	if s.usesScores() && s.slot == 0 && s.leader.lightness <= canary {
		s.group = s.balancer.latency.Assign(s.dice.chance(groupDie))
	}
}

// fastestIdle returns the idle server that has answered us soonest, among d neighbours in
// the pool, or nil if none is idle. The sample's leader stands unless it is clearly beaten.
//
// The picker cannot do this, because it stops at the first idle server. A run of neighbours
// is also several times cheaper to read than a shuffle, and only a few need a closer look.
func (s *scan) fastestIdle(leaderIsIdle bool) (best *member) {
	lowest := math.Inf(1)
	if leaderIsIdle {
		best, lowest = s.leader, s.leader.latency.Score()-latency.Margin
	}
	var c candidate
	candidates := s.plan.candidates
	i := s.dice.below(windowDie, len(candidates))
	for range s.choices {
		if i++; i == len(candidates) {
			i = 0
		}
		m := &candidates[i]
		if score := m.latency.Score(); score < lowest && m.counts.Total.InFlight() == 0 && m.lightness <= canary {
			if s.look(&c, i); c.idle() && s.obstacle(&c, none) == none {
				best, lowest = m, score
			}
		}
	}
	return best
}
