package balancer

import (
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/dwaylb/dway/picker"
)

// A request leaves a server of its key's order only if that server is over one of two bars.
// They grow with the load, because misses add to the load, and a fixed bar would then cause
// ever more of them.
const (
	// The first bar is set by the other servers' mean depth, which chance hardly moves.
	overMean = 1.5
	// The second is set by their least depth. It brings in the idle servers when a few
	// keys overload the rest.
	overLeast, leastMargin = 2.5, 13
	// Each key multiplies both factors by a number of its own, from 1 up to this. The same
	// few keys then leave a busy server each time, and their next server keeps them cached.
	// With 8 servers at load 0.85, replay gave a mean of 990 ms with one bar for all keys,
	// 131 ms with a plain hash, and under 100 ms with this.
	mostLoyalty = 2.5

	// keyMargin is added to both bars, so that a light load never costs a miss. A hot key
	// gets none: it is soon cached wherever it goes, and its server's other keys are not.
	keyMargin = 3

	// barSample is the number of other servers that set the bars.
	barSample = 8
)

// Key names what a request has in common with others that should go to the same server,
// such as a conversation. It is a hash, and 0 is no key.
type Key uint32

// KeyOf returns the key for a text, which is the same in every process and every release.
// The empty text gives 0.
func KeyOf(text string) Key {
	if text == "" {
		return 0
	}
	return max(Key(xxhash.Sum64String(text)>>32), 1)
}

// AffinityStatus counts the picks that had a [Key].
type AffinityStatus struct {
	// First counts those that got the first server of their key's order, and Other the rest.
	First, Other uint64
}

// sampleByKey returns the earliest server in the key's order that has no obstacle and is not
// overloaded. If there is none, the key has no say.
func (s *scan) sampleByKey() *member {
	var c candidate
	order := s.plan.order.Head(s.slot)
	head := order
	i := head.Next()
	if s.home == nil {
		s.home = s.plan.candidates[i].server
	}
	_, margin := s.tolerance()
	bar, usable := picker.Load{First: margin, Second: margin}, false
	for ; i >= 0; i = head.Next() {
		if !s.suitsKey(&c, i) {
			if s.mayWaitFor(&c) {
				return s.leaveFull(c, order)
			}
			continue
		}
		cost := s.ownCost(&c, !usable)
		if !usable && !within(cost, bar) {
			bar = s.bar(i)
		}
		if usable = true; within(cost, bar) {
			return c.member
		}
	}
	if !usable && !s.avoids && !head.Whole() {
		if i := s.plan.order.First(s.slot, func(i int) bool { return s.suitsKey(&c, i) }); i >= 0 {
			if s.look(&c, i); within(s.ownCost(&c, true), s.bar(i)) {
				return c.member
			}
		}
	}
	return s.sampleByLoad()
}

// tolerance returns what the bars' factors are multiplied by for this key, and what is added to them.
func (s *scan) tolerance() (loyalty, margin float64) {
	if s.home != nil && s.home.hot.Hot(s.slot) {
		return 1, s.plan.config.Fuzz
	}
	return 1 + (mostLoyalty-1)*s.slot.Chance(), keyMargin + s.plan.config.Fuzz
}

// suitsKey looks at a candidate, and reports whether the key may go there.
func (s *scan) suitsKey(c *candidate, i int) bool {
	if s.look(c, i); !s.met.note(s.obstacle(c, max(s.accepts, warming))) {
		return false
	}
	if s.accepts < warming && s.tooColdForKey(c) {
		return s.met.note(warming)
	}
	if run := s.keyErrors(c.member); run != nil {
		s.avoids = true
		return run.ProbeDue(s.now())
	}
	return true
}

// tooColdForKey gives a cold server a growing share of its keys. A share of each key's requests would all miss.
func (s *scan) tooColdForKey(c *candidate) bool { return c.hindered && s.slot.Chance() >= c.warmth }

// ownCost is a candidate's cost without the surcharge on light servers, since weights have
// had their effect on the key's order. The first candidate decides whether reports count.
func (s *scan) ownCost(c *candidate, first bool) picker.Load {
	if s.leader = c.member; first {
		s.byReports = s.trustsReports()
	}
	return s.cost(c)
}

func within(cost, bar picker.Load) bool { return cost.First <= bar.First && cost.Second <= bar.Second }

// bar returns the highest cost at which a server keeps its keys, going by a sample of the
// servers other than the given one.
func (s *scan) bar(except int) picker.Load {
	var c candidate
	var first, second depths
	s.eachOther(&c, except, func() {
		cost := s.ownCost(&c, false)
		first.add(cost.First)
		second.add(cost.Second)
	})
	return picker.Load{First: first.bar(s.tolerance()), Second: second.bar(s.tolerance())}
}

// eachOther reads a sample of the sound servers, apart from one, into c, and calls visit for each.
func (s *scan) eachOther(c *candidate, except int, visit func()) {
	s.plan.pool.Pick(uint64(s.dice), barSample, 0, func(i int) (picker.Load, bool) {
		s.look(c, i)
		if o := s.obstacle(c, s.accepts); i == except || o != none && o != full {
			return picker.Load{}, false
		}
		visit()
		return picker.Load{First: 1}, true // The picker would stop at an idle server.
	})
}

// depths sums up a sample.
type depths struct{ count, sum, least float64 }

func (d *depths) add(depth float64) {
	if depth = max(depth, 0); d.count == 0 || depth < d.least {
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

// countKeyed records where a pick that had a key has gone.
func (b *Balancer) countKeyed(s *scan, chosen *member) {
	others := s.home.counts.Total.InFlight()
	if chosen.server == s.home {
		b.keyed.first.Add(1)
		others--
	} else {
		b.keyed.other.Add(1)
	}
	s.home.hot.Vote(s.slot, others > 0)
	if s.avoids {
		s.passKeyErrors(chosen)
	}
}
