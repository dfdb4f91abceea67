package choose

import (
	"math"
	"time"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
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
	switch d := min(choices(plan, 0), len(tier.Members)); {
	case group == latency.ByScore:
	case d == 2:
		i, j := picker.Pair(draw, len(tier.Members))
		if first, second := &tier.Members[i], &tier.Members[j]; sound(first, r, due) && sound(second, r, due) {
			if second.Counts.Total.InFlight() < first.Counts.Total.InFlight() {
				return second, group
			}
			return first, group
		}
	case d > 2:
		first := &tier.Members[tier.Sampler.First(draw)]
		best := first
		if first.Busy() && d < len(tier.Members) {
			break
		} else if first.Busy() {
			best = leastBusy(tier, draw)
		}
		// A failing server must have its turns counted, and the request is the first server's turn.
		if first.Sites.At(r.Site).Health.Clear() && sound(best, r, due) {
			return best, group
		}
	}
	return nil, group
}

// leastBusy returns the first server of a tier's shuffle that holds the fewest of our requests.
// It finds that number beforehand, since reading in order is several times cheaper than shuffling.
func leastBusy(tier *pool.Tier, draw uint64) *pool.Member {
	members, least := tier.Members, math.MaxInt
	for i := range members {
		least = min(least, members[i].Counts.Total.InFlight())
	}
	return &members[tier.Sampler.Pick(draw, len(members), 0, func(i int) (picker.Load, bool) {
		return picker.Load{First: float64(members[i].Counts.Total.InFlight() - least)}, true
	})]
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
