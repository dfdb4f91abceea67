package choose

import (
	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/pool"
)

// findTier goes through the tiers in order, and returns a server of the first that is well and has
// one free. Otherwise it leaves the search in the tier where the request should wait or make do.
func findTier(s *Search) *pool.Member {
	crowded := -1
	for i, tier := range s.plan.Tiers {
		s.enter(tier, i)
		m := s.best()
		if m == nil && s.met.has(Warming) {
			s.Accepted = Warming
			m = s.best()
		}
		switch {
		case m != nil && m.Sites.At(s.Site).Errors.Errors() == 0:
			return m
		case !tierIsWell(*s):
			if m != nil && len(s.Tried) == 0 && m.Sites.At(s.Site).Errors.ProbeDue(s.Now()) {
				s.Probes = true
				return m
			}
		case m != nil || !s.plan.Overflow:
			return m
		case crowded < 0:
			crowded = i
		}
	}
	if crowded >= 0 {
		s.enter(s.plan.Tiers[crowded], crowded)
	} else {
		s.enter(s.plan.All, 0) // No tier is better than another.
	}
	return nil
}

// tierIsWell reports whether the search's tier is not out, and has a server that could take the
// request now or when it has a free slot. It works on a copy, and so adds no findings.
func tierIsWell(s Search) bool {
	var c Candidate
	errors, untried := 0, false
	for i := range s.tier.Members {
		s.look(&c, i)
		if c.Condition != Up || c.Health.Penalty > health.Shunned {
			continue
		}
		run := c.Sites.At(s.Site).Errors.Errors()
		if run == 0 && !c.Tried {
			return true
		}
		errors += run
		untried = untried || !c.Tried
	}
	return untried && errors < outAfter
}
