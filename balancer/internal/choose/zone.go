package choose

import "github.com/dwaylb/dway/balancer/internal/pool"

// byZone is best for a tier that is partly in our zone. Load settles whether the request stays
// there. A key then has its say among the zone's servers, or among all if the request may leave.
func (s *Search) byZone() *pool.Member {
	whole := s.tier
	m := s.byLoadAndZone()
	if s.Slot != 0 {
		if s.First == nil { // The key's own server, for which it may wait, is the one at home.
			head := whole.Home.Order.Head(s.Slot)
			s.First = whole.Home.Members[head.Next()].Server
		}
		// The free slots at home may all be awaited by other keys.
		if m = s.inTier(); m == nil && s.spills && s.tier != whole {
			s.tier = whole
			m = s.inTier()
		}
	}
	s.tier, s.Zoned = whole, true
	return m
}

// byLoadAndZone returns the best server at home, and confines the search to home. If that is full,
// failing, or too much deeper than the best of all, the choice is that of a pool without zones.
func (s *Search) byLoadAndZone() *pool.Member {
	whole, tolerance := s.tier, s.zoneTolerance()
	var home *pool.Member
	if tolerance >= 0 {
		home = s.byLoadIn(whole.Home)
		if depth, sound := s.depthAt(home); !sound {
			home = nil
		} else if s.Depth = depth; depth <= tolerance { // Nothing is better than idle.
			return home
		}
	}
	best := s.byLoadIn(whole)
	if s.Depth, _ = s.depthAt(best); home == nil {
		return best
	}
	// Home is costed again, since only one of the two samples may have gone by reports.
	s.tier = whole.Home
	if depth, _ := s.depthAt(home); best == nil || !best.Away || depth <= s.Depth+tolerance {
		s.Depth = depth
		return home
	}
	s.tier = whole
	return best
}

// zoneTolerance is below 0 for a request that has no preference.
func (s *Search) zoneTolerance() float64 {
	switch {
	case s.plan.ZoneErrors.At(s.Site).Suspect(s.Now):
		return -1
	case s.Slot != 0: // The same few keys then leave each time, and stay cached where they go.
		return s.plan.ZonePreference.Tolerance(s.Slot.Chance())
	}
	return s.plan.ZonePreference.Tolerance(s.dice.chance(zoneDie))
}

func (s *Search) byLoadIn(tier *pool.Tier) *pool.Member {
	s.tier, s.Turn, s.met, s.spills = tier, nil, 0, false
	return s.byLoad()
}

// depthAt returns the cost of a member of the tier over all classes. It reports false if there is
// no member, or health has something against it.
func (s *Search) depthAt(m *pool.Member) (depth float64, sound bool) {
	if m == nil {
		return 0, false
	}
	var c Candidate
	s.look(&c, int(m.Index))
	cost := s.cost(&c, false)
	return max(cost.First, cost.Second), c.Health.Penalty == 0
}
