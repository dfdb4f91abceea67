package dispatch

import (
	"sync/atomic"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/pool"
)

// Statistics counts how picks have gone.
type Statistics struct {
	// Fallbacks counts the picks that accepted an obstacle.
	Fallbacks [choose.Unavailable]atomic.Uint64
	// KeyFirst counts the picks that got the first server of their key's order, and KeyOther the rest.
	KeyFirst, KeyOther atomic.Uint64
	// Stayed counts the picks of a server in our zone, and Left the rest. Both are 0 if we have no zone.
	Stayed, Left atomic.Uint64
}

// recordVerdicts brings the record of which servers are down into line with the request's host.
// Those that are up again start slowly.
func recordVerdicts(plan *pool.Plan, r *choose.Request) {
	for i := range plan.All.Members {
		m := &plan.All.Members[i]
		condition, _ := r.Host.Check(m.Position, m.Address)
		down, isDown := &m.Sites.At(r.Site).Down, condition == choose.Down
		if condition != choose.Excluded && down.Swap(isDown) && !isDown {
			plan.StartSlowly(m.Server)
		}
	}
	plan.FindWarmest()
}

// recordPick acts on the findings of a search whose server has been taken. In an even split, each
// request would be some server's turn. A server that is avoided for its errors is tried again once it
// has missed enough turns, and this is where they are counted.
func (t *Statistics) recordPick(plan *pool.Plan, s *choose.Search, chosen *pool.Member) {
	if s.Accepted != choose.None {
		t.Fallbacks[s.Accepted].Add(1)
	}
	if chosen.Away {
		t.Left.Add(1)
	} else if plan.Zone != "" {
		t.Stayed.Add(1)
	}
	pass := func(m *pool.Member) {
		standing := m.Sites.At(s.Site)
		if !standing.Health.Clear() {
			plan.Judges.At(s.Site).Turn(&standing.Health, s.Now())
		}
		if standing.Errors.Errors() > 0 {
			standing.Errors.Pass()
		}
	}
	pass(s.Turn)
	for _, tier := range plan.Tiers[:s.TiersSkipped] {
		pass(s.TurnIn(tier))
	}
	standing := chosen.Sites.At(s.Site)
	if !standing.Health.Clear() {
		standing.Health.Picked(s.Now())
	}
	if s.Probes {
		standing.Errors.Probe(s.Now())
	}
	if s.Slot != 0 {
		t.recordKey(s, chosen)
	}
}

func (t *Statistics) recordKey(s *choose.Search, chosen *pool.Member) {
	others := s.First.Counts.Total.InFlight()
	if chosen.Server == s.First {
		t.KeyFirst.Add(1)
		others--
	} else {
		t.KeyOther.Add(1)
	}
	s.First.Hot.Vote(s.Slot, others > 0)
	if !s.Avoids {
		return
	}
	head := chosen.Tier.Order.Head(s.Slot)
	for i := head.Next(); i >= 0; i = head.Next() {
		m := &chosen.Tier.Members[i]
		if run := choose.KeyErrors(m, s.Site, s.Slot); run != nil && m == chosen {
			run.Probe(s.Now())
		} else if run != nil {
			run.Pass()
		}
	}
}
