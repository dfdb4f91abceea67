package choose

import (
	"math"
	"time"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/picker"
)

// Quick returns the server that a search would, if that follows from our own counts, and otherwise
// nil. In a plain pool no server costs less than our count there, and a sound one costs exactly
// that. So the lowest count of a sample wins if its server is sound. A property test holds Quick
// to the search's answers. now is needed only if latency is learned.
func Quick(plan *pool.Plan, draw uint64, r *Request, now time.Duration) (*pool.Member, latency.Group) {
	tier, group, due := plan.All, latency.Neither, time.Duration(0)
	if len(r.Tried) > 0 || r.Slot != 0 || plan.HasReports(tier) {
		return nil, group
	}
	if plan.Timed {
		group, due = plan.Latency.Assign(dice(draw).chance(groupDie)), plan.Latency.Due(now)
	}
	members, d := tier.Members, min(choices(plan, 0), len(tier.Members))
	if d == 2 && group != latency.ByScore {
		i, j := picker.Pair(draw, len(members))
		if members[j].Counts.Total.InFlight() < members[i].Counts.Total.InFlight() {
			i, j = j, i
		}
		// If the loser has an obstacle, another takes its place.
		if !sound(&members[j], r, due) || !sound(&members[i], r, due) {
			return nil, group
		}
		return &members[i], group
	}
	if d <= 2 {
		return nil, group
	}
	best := leastOfSample(tier, draw, d, r, due)
	if best == nil || group != latency.ByScore || d == len(members) && best.Busy() {
		return best, group
	}
	fastest := &members[bestIdle(members, int(best.Index), dice(draw).below(windowDie, len(members))+1, d)]
	if fastest != best && !sound(fastest, r, due) {
		return nil, group
	}
	return fastest, group
}

// leastOfSample is the sample of [Search.byLoad] by counts alone. It returns nil if a server that
// the search would look at closely is not sound.
func leastOfSample(tier *pool.Tier, draw uint64, d int, r *Request, due time.Duration) *pool.Member {
	members := tier.Members
	best := &members[tier.Sampler.First(draw)]
	least := best.Counts.Total.InFlight()
	// The request is the first server's turn. Only a search notes that it is failing, or has gone down.
	if !sound(best, r, due) {
		return nil
	}
	if least == 0 {
		return best
	}
	if d == len(members) && d <= autoChoices {
		if best = &members[tier.Sampler.FirstOf(draw, leastBusy(members))]; !sound(best, r, due) {
			return nil
		}
		return best
	}
	small := d < autoChoices
	for i := range picker.Shuffled(draw, len(members)) {
		m := &members[i]
		count := m.Counts.Total.InFlight()
		if (count < least || small) && !sound(m, r, due) {
			return nil
		}
		if count < least {
			best, least = m, count
		}
		if d--; d == 0 || least == 0 {
			break
		}
	}
	return best
}

// bestIdle is [Search.fastestIdle] by counts and scores alone, with the neighbours starting at next.
// It puts both in one number, so that the loop has no branch that is hard to predict.
func bestIdle(members []pool.Member, winner, next, d int) int {
	const worstIdle = math.MaxInt32
	rank := func(s *server.Server) int64 { return int64(s.Counts.Total.InFlight())<<32 + int64(s.Latency.Rank()) }
	lowest := min(rank(members[winner].Server), worstIdle)
	for ; d > 0; next = 0 { // The neighbours may wrap around the end of the tier.
		end := min(next+d, len(members))
		for d -= end - next; next < end; next++ {
			if r := rank(members[next].Server); r < lowest {
				winner, lowest = next, r
			}
		}
	}
	return winner
}

// leastBusy returns the set of the servers that hold the fewest of our requests.
func leastBusy(members []pool.Member) (set uint64) {
	least := math.MaxInt
	for i := range members {
		count := members[i].Counts.Total.InFlight()
		if count < least {
			least, set = count, 0
		}
		if count == least {
			set |= 1 << i
		}
	}
	return set
}

// sound reports that a server has no obstacle, and nothing that would add to its cost.
func sound(m *pool.Member, r *Request, due time.Duration) bool {
	standing := m.Sites.At(r.Site)
	if r.Host != nil {
		condition, inFlight := r.Host.Check(m.Position, m.Address)
		if condition != Up || inFlight > m.Counts.Total.InFlight() || standing.Down.Load() {
			return false
		}
	}
	return standing.Health.Clear() && !m.Latency.Suspect(due)
}
