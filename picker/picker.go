// Package picker samples d distinct candidates and chooses the least loaded.
//
// A pick is a pure function of one random number and the candidates' loads. It
// takes no lock, allocates nothing and reads no clock, so a proxy and a
// simulator can run the very same code.
package picker

// None is what [Pool.Pick] returns when no candidate is available.
const None = -1

// Load ranks a candidate: lower is better, 0 is idle, and Second settles a tie on First.
type Load struct {
	First, Second float64
}

// Beats reports whether a challenger with load l replaces the incumbent. Figures
// within fuzz of each other tie, and the incumbent keeps a full tie.
func (l Load) Beats(incumbent Load, fuzz float64) bool {
	lead := incumbent.First - l.First
	if lead > fuzz {
		return true
	}
	return lead >= -fuzz && incumbent.Second-l.Second > fuzz
}

// Pool is an immutable set of candidates, numbered from 0. The zero Pool is empty.
type Pool struct {
	size int
	// bounds[i] to bounds[i+1] are candidate i's tickets. Nil if weights are equal.
	bounds []uint64
}

// Uniform returns a pool of n candidates that are sampled equally often.
func Uniform(n int) Pool {
	return Pool{size: max(n, 0)}
}

// Weighted returns a pool whose candidates are sampled in proportion to their
// weights. It panics on a weight below 1: leave such a candidate out.
func Weighted(weights []int) Pool {
	bounds := make([]uint64, len(weights)+1)
	equal := true
	for i, weight := range weights {
		if weight < 1 {
			panic("picker: weights must be at least 1")
		}
		bounds[i+1] = bounds[i] + uint64(weight)
		equal = equal && weight == weights[0]
	}
	if equal {
		return Uniform(len(weights))
	}
	return Pool{size: len(weights), bounds: bounds}
}

// Pick returns the least loaded of d distinct available candidates, or [None].
//
// draw is a uniformly random number. load gives a candidate's load, or false if
// it is unavailable, and may be asked about a candidate twice. Unavailable
// candidates use up no choice, so if any is available, Pick finds it. The sample
// is in random order and a tie goes to the earlier candidate, so an idle pool
// is used in proportion to its weights, and sampling may stop at an idle candidate.
// A d below 1 counts as 1.
func (p Pool) Pick(draw uint64, d int, fuzz float64, load func(candidate int) (Load, bool)) int {
	if p.bounds == nil && d <= 2 && p.size >= 2 {
		first, second := Pair(draw, p.size)
		if firstLoad, ok := load(first); ok {
			if d < 2 {
				return first
			}
			if secondLoad, ok := load(second); ok {
				if secondLoad.Beats(firstLoad, fuzz) {
					return second
				}
				return first
			}
		}
		// Sampling afresh, and not from where the pair left off, keeps the sample uniform.
	}
	c := contest{winner: None, seats: min(max(d, 1), p.size), fuzz: fuzz}
	random := stream(draw)
	if p.bounds != nil {
		c.runWeighted(p.bounds, &random, load)
	} else {
		c.runShuffled(p.size, &random, load)
	}
	return c.winner
}

// Pair returns the two distinct candidates that a uniform pool of n ≥ 2 samples
// first at d = 2, for callers that cannot afford [Pool.Pick]'s indirect calls.
func Pair(draw uint64, n int) (first, second int) {
	// Each half of the draw is scaled to its range, with a bias under n / 2³².
	first = int((draw >> 32) * uint64(n) >> 32)
	second = int((draw & (1<<32 - 1)) * uint64(n-1) >> 32)
	if second >= first {
		second++
	}
	return first, second
}

// First returns the candidate that [Pool.Pick] samples first where d is above 2, or [None] if
// the pool is empty. Each candidate is first in proportion to its weight.
func (p Pool) First(draw uint64) int {
	if random := stream(draw); p.bounds == nil && p.size > 0 && p.size <= smallPool {
		return int(random.below(uint64(p.size)))
	}
	return p.Pick(draw, 3, 0, func(int) (Load, bool) { return Load{}, true })
}

// FirstOf returns the candidate that [Pool.Pick] samples first among a set, where d is above 2. Bit i
// of the set stands for candidate i. It is for uniform pools of up to 64, and otherwise returns [None].
func (p Pool) FirstOf(draw, set uint64) int {
	if p.bounds != nil || p.size > 64 {
		return None
	}
	var moved [smallPool]uint8
	random := stream(draw)
	for i := range p.size {
		if candidate := swap(&moved, i, random.below(uint64(p.size-i))); set>>candidate&1 != 0 {
			return candidate
		}
	}
	return None
}

// contest keeps the best of the candidates entered so far.
type contest struct {
	winner int
	best   Load
	seats  int // candidates still to be sampled
	fuzz   float64
}

func (c *contest) enter(candidate int, load Load) {
	if c.winner == None || load.Beats(c.best, c.fuzz) {
		c.winner, c.best = candidate, load
	}
	if c.seats--; c.best.First <= c.fuzz && c.best.Second <= c.fuzz {
		c.seats = 0 // no load could beat it
	}
}
