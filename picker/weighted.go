package picker

import "slices"

// weightedDraws is how many candidates are drawn by weight; any more follow in
// uniform order. Each draw steps over those before it, so the cost is quadratic.
const weightedDraws = 64

// runWeighted enters candidates drawn by weight, without replacement.
func (c *contest) runWeighted(bounds []uint64, random *stream, load func(int) (Load, bool)) {
	n := len(bounds) - 1
	var room [weightedDraws]int
	drawn := room[:0] // ascending
	tickets := bounds[n]
	for len(drawn) < min(n, weightedDraws) && c.seats > 0 {
		ticket, at := random.below(tickets), 0
		for ; at < len(drawn) && ticket >= bounds[drawn[at]]; at++ {
			ticket += bounds[drawn[at]+1] - bounds[drawn[at]]
		}
		after, _ := slices.BinarySearch(bounds, ticket+1)
		candidate := after - 1
		tickets -= bounds[after] - bounds[candidate]
		drawn = drawn[:len(drawn)+1]
		copy(drawn[at+1:], drawn[at:])
		drawn[at] = candidate
		if l, ok := load(candidate); ok {
			c.enter(candidate, l)
		}
	}
	if c.seats == 0 || len(drawn) == n {
		return
	}
	c.runShuffled(n, random, func(candidate int) (Load, bool) {
		if _, seen := slices.BinarySearch(drawn, candidate); seen {
			return Load{}, false
		}
		return load(candidate)
	})
}
