package choose

import (
	"math/bits"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/ramp"
)

// Host is balancer.Host, which describes it.
type Host interface {
	Check(position int, address string) (condition Condition, inFlight int)
	Group() uint64
}

// Condition is a host's verdict on a server.
type Condition uint8

// Package balancer describes these.
const (
	Up Condition = iota
	Down
	Excluded
)

// Obstacle is a reason not to send a request to a server.
type Obstacle uint8

// A search that finds nothing better accepts those up to Tried, in this order.
const (
	None Obstacle = iota
	Warming
	Doubted // failing, but better than a wait for a slot
	Failing
	Tried
	Unavailable
	Full
)

// obstacles is a set.
type obstacles uint16

func (set obstacles) has(o Obstacle) bool { return set&(1<<o) != 0 }

// mildest returns an obstacle beyond all others for the empty set.
func (set obstacles) mildest() Obstacle { return Obstacle(bits.TrailingZeros16(uint16(set))) }

// Candidate is a server as one search finds it. Eligibility and cost both go by this one reading,
// so they agree with each other.
type Candidate struct {
	*pool.Member
	index    int
	Ours     int // requests in flight
	Theirs   int // those of the fleet's other proxies, as far as they are trusted
	Unleased int // those that only the host knows of
	Room     int // for ours
	Waiters  int // for this server, and at least as urgent; counted only for a request that has a key

	Condition        Condition
	Tried            bool
	Health           health.Verdict
	Warmth, Slowness float64 // 1 for most servers
}

// look reads a member of the tier into c. It fills in the caller's, as a copy for each would be slow.
func (s *Search) look(c *Candidate, index int) {
	m := &s.tier.Members[index]
	*c = Candidate{Member: m, index: index, Ours: m.Counts.Total.InFlight(), Room: pool.Unlimited}
	if s.plan.Limited {
		if c.Room = m.Slots(); s.plan.Fair && s.plan.AutoLimit {
			c.Room = m.FairSlots(s.Long)
		}
		// A key that leaves its full server takes no slot that another key waits for, or each such move
		// would cause the next. Without that, a pool that a server had joined lost half of its requests.
		if s.Slot != 0 && (s.spills || c.Ours >= c.Room) {
			c.Waiters = m.WaitersAhead(s.Class)
		}
	}
	if s.plan.Fleet != nil {
		_, theirs := peers.Shared(s.plan, m, s.first, s.last)
		c.Theirs = s.round(theirs, index)
	}
	standing := m.Sites.At(s.Site)
	if s.Host != nil {
		condition, inFlight := s.Host.Check(m.Position, m.Address)
		c.Condition, c.Unleased = condition, max(inFlight-c.Ours, 0)
		if condition != Excluded && (condition == Down) != standing.Down.Load() {
			s.NewVerdict = true
		}
	}
	c.Tried = slices.Contains(s.Tried, m.Address)
	if !standing.Health.Clear() {
		c.Health = standing.Health.Verdict(s.Now())
	}
	c.Warmth, c.Slowness = 1, 1
	if m.Ramp.Started() {
		c.Warmth = s.tier.Warmest.Warmth(&m.Ramp, s.Now(), s.plan.SlowStart)
	}
	// A key ignores slowness, because a server that is working on a cache miss is not slow.
	if s.plan.Timed && s.Slot == 0 && m.Latency.Suspect(s.due) {
		c.Slowness = s.plan.Latency.Slowness(&m.Latency, s.Now())
	}
}

// round makes a whole number of a count of the peers'. Doing so at random lets servers tie, and
// proxies that have the same old counts then choose differently. Without that, 16 proxies
// had 10% more mean latency.
func (s *Search) round(count float64, index int) int {
	return int(count + s.dice.chance(peersDice+index))
}

// obstacle is the one check of eligibility. It returns the first reason why the request may not go
// to a candidate, apart from those up to the accepted one.
func (s *Search) obstacle(c *Candidate, accepted Obstacle) Obstacle {
	switch shunned := c.Health.Penalty > health.Shunned; {
	case c.Condition != Up:
		return Unavailable
	case c.Tried && accepted < Tried:
		return Tried
	case shunned && c.Health.WorthWaiting && accepted < Failing:
		return Failing
	case c.Ours+c.Waiters >= c.Room:
		return Full
	case shunned && accepted < Doubted:
		return Doubted
	case accepted < Warming && c.Warmth < 1 &&
		!ramp.Admits(c.Warmth, c.Member == s.leader, s.dice.chance(warmthDice+c.index)):
		return Warming
	}
	return None
}

// admits reports whether a candidate has no obstacle, and otherwise notes the one that it has.
func (s *Search) admits(c *Candidate, accepted Obstacle) bool {
	o := s.obstacle(c, accepted)
	if o == None {
		return true
	}
	s.met |= 1 << o
	s.traceObstacle(c, o)
	return false
}

// FreeSlots yields each server of the tier in which a search has ended, with the number of slots
// there that the request could have.
func (s *Search) FreeSlots(yield func(*pool.Member, int) bool) {
	var c Candidate
	for i := range s.tier.Members {
		s.look(&c, i)
		free := 0
		if s.obstacle(&c, Doubted) == None {
			free = c.Room - c.Ours
		}
		if !yield(c.Member, free) {
			return
		}
	}
}
