package choose

import (
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/picker"
)

// Pair makes the choice that a search would, in a third of the time, where d is 2 and no server of
// the two can have an obstacle or a cost beyond our own count. Otherwise it returns nil.
func Pair(plan *pool.Plan, draw uint64, r *Request) *pool.Member {
	tier := plan.All
	if !plan.Pairwise || r.Host != nil || len(r.Tried) > 0 || r.Site != 0 || r.Slot != 0 || plan.HasReports(tier) {
		return nil
	}
	i, j := picker.Pair(draw, len(tier.Members))
	first, second := &tier.Members[i], &tier.Members[j]
	if !first.Sites.At(0).Health.Clear() || !second.Sites.At(0).Health.Clear() {
		return nil
	}
	if float64(first.Counts.Total.InFlight()-second.Counts.Total.InFlight()) > plan.Fuzz {
		return second
	}
	return first
}
