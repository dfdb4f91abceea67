package choose

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/picker"
)

// Quick skips the search where its outcome is plain, and otherwise returns nil. In a plain pool, a
// sound server has no obstacle and its cost is our count there. So two counts decide at d = 2, and
// at a greater d nothing beats a first server that is idle. A property test holds it to the search.
func Quick(plan *pool.Plan, draw uint64, r *Request) (m *pool.Member, group latency.Group) {
	tier := plan.All
	if !plan.Plain || r.Host != nil || len(r.Tried) > 0 || r.Site != 0 || r.Slot != 0 || plan.HasReports(tier) {
		return nil, group
	}
	if plan.Timed {
		group = plan.Latency.Assign(dice(draw).chance(groupDie))
	}
	switch d := min(choices(plan, 0), len(tier.Members)); {
	case group == latency.ByScore:
	case d == 2:
		i, j := picker.Pair(draw, len(tier.Members))
		if first, second := &tier.Members[i], &tier.Members[j]; sound(plan, first) && sound(plan, second) {
			if float64(first.Counts.Total.InFlight()-second.Counts.Total.InFlight()) > plan.Fuzz {
				return second, group
			}
			return first, group
		}
	case d > 2:
		if first := &tier.Members[tier.Sampler.First(draw)]; !first.Busy() && sound(plan, first) {
			return first, group
		}
	}
	return nil, group
}

// sound reports, without a clock, that a server is surely neither failing nor slow.
func sound(plan *pool.Plan, m *pool.Member) bool {
	return m.Sites.First.Health.Clear() && !(plan.Timed && m.Latency.Suspect(math.MaxInt64))
}
