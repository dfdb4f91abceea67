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
	var best *pool.Member
	switch n, d := len(tier.Members), min(choices(plan, 0), len(tier.Members)); {
	case d == 2 && group != latency.ByScore:
		i, j := picker.Pair(draw, n)
		if tier.Members[j].Counts.Total.InFlight() < tier.Members[i].Counts.Total.InFlight() {
			i, j = j, i
		}
		if sound(&tier.Members[j], r, due) { // If the loser has an obstacle, another takes its place.
			best = &tier.Members[i]
		}
	case d > 2:
		first := &tier.Members[tier.Sampler.First(draw)]
		// The request is the first server's turn. Only a search notes that it is failing, or has gone down.
		if !first.Busy() {
			best = first
		} else if d == n && n <= autoChoices && sound(first, r, due) {
			best = &tier.Members[tier.Sampler.FirstOf(draw, leastBusy(tier.Members))]
		}
	}
	// Among idle servers, a pick that goes by score has more to compare than counts.
	if best == nil || group == latency.ByScore && !best.Busy() || !sound(best, r, due) {
		return nil, group
	}
	return best, group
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
