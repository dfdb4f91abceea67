package choose

import (
	"iter"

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
			if s.Probes = m != nil && len(s.Tried) == 0 && m.Sites.At(s.Site).Errors.ProbeDue(s.Now()); s.Probes {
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
		if s.look(&c, i); c.Hindered && (c.Condition != Up || c.Health.Penalty > health.Shunned) {
			continue
		}
		run, isUntried := c.Sites.At(s.Site).Errors.Errors(), !c.Hindered || !c.Tried
		if run == 0 && isUntried {
			return true
		}
		errors, untried = errors+run, untried || isUntried
	}
	return untried && errors < outAfter
}

// FreeSlots yields each server that a request may wait for, with the number of slots there that it
// could have now. That leaves out backups while the servers before them are well.
func FreeSlots(plan *pool.Plan, r *Request) iter.Seq2[*pool.Member, int] {
	return func(yield func(*pool.Member, int) bool) {
		var s Search
		s.Init(plan, 0, r)
		serving := plan.All
		for _, tier := range plan.Tiers {
			if s.enter(tier, 0); len(plan.Tiers) > 1 && !plan.Overflow && tierIsWell(s) {
				serving = tier
				break
			}
		}
		s.enter(serving, 0)
		var c Candidate
		for i := range serving.Members {
			free := 0
			if s.look(&c, i); s.obstacle(&c, Doubted) == None {
				free = c.Room - c.Ours
			}
			if !yield(c.Member, free) {
				return
			}
		}
	}
}
