package choose

import (
	"math"

	"github.com/dwaylb/dway/picker"
)

func within(cost, bar picker.Load) bool { return cost.First <= bar.First && cost.Second <= bar.Second }

// tolerance returns what the bars are multiplied by for this key, and what is added to them. A key
// that keeps its server busy gets neither, as it is soon cached wherever it goes and the server's
// other keys are not. Without that, one key with 30% of the requests gave 1.7 times the mean latency.
func (s keyed) tolerance() (loyalty, margin float64) {
	if s.First.Hot.Hot(s.Slot) {
		return 1, s.plan.Fuzz
	}
	return 1 + (mostLoyalty-1)*s.Slot.Chance(), keyMargin + s.plan.Fuzz
}

// bar returns the highest cost at which the key stays with a server, going by a sample of the
// other sound ones.
func (s keyed) bar(except int) picker.Load {
	var c Candidate
	var first, second depths
	s.tier.Sampler.Pick(uint64(s.dice), barSample, 0, func(i int) (picker.Load, bool) {
		s.look(&c, i)
		if o := s.obstacle(&c, s.Accepted); i == except || o != None && o != Full {
			return picker.Load{}, false
		}
		cost := s.cost(&c, false)
		first.add(cost.First)
		second.add(cost.Second)
		return picker.Load{First: 1}, true // The picker would stop at an idle server.
	})
	return picker.Load{First: first.bar(s.tolerance()), Second: second.bar(s.tolerance())}
}

// depths sums up a sample.
type depths struct{ count, sum, least float64 }

func (d *depths) add(depth float64) {
	depth = max(depth, 0)
	if d.count == 0 || depth < d.least {
		d.least = depth
	}
	d.count, d.sum = d.count+1, d.sum+depth
}

func (d *depths) bar(loyalty, margin float64) float64 {
	if d.count == 0 {
		return math.Inf(1)
	}
	return min(loyalty*overMean*d.sum/d.count, loyalty*overLeast*d.least+leastMargin) + margin
}
