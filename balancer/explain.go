package balancer

import (
	"cmp"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/dispatch"
	"github.com/dwaylb/dway/balancer/internal/pool"
)

// Explanation is how a request would fare now, in a pick that compared all servers.
type Explanation struct {
	// Chosen is the server that it would get, or "" if it would wait or be refused.
	Chosen string
	// Reason is as from [Lease.Reason]. Without a server it is "queued", "queue_full" or "no_server".
	Reason string
	// KeyFirst is the first server in the order of the request's key, if it has one.
	KeyFirst string
	// ZoneTolerance is how much more the best server in the balancer's zone may cost than the best
	// of all, before the request leaves. It is negative if no zone is preferred.
	ZoneTolerance float64
	// Servers has the chosen one first, then those that could serve, by cost, and then the rest.
	Servers []Candidate
}

// Candidate is one server as a pick finds it.
type Candidate struct {
	Address string
	// Obstacle is why the request would not go there at any cost, or "". It is "draining", "unready",
	// "unused", "down", "excluded", "tried", "failing", "full", "warming" or "backup".
	Obstacle string
	// Away says that it is not in the balancer's zone.
	Away bool
	// Cost is what picks compare, and Tiebreak settles equal costs. The unit is one request at a
	// sound server of average weight. Without classes, Cost is
	//
	//	((InFlight + Peers + Waiters) × Scale + Others + Surcharge) × Factor + Handicap
	//
	// With them, the strategy puts that sum and the like one for some classes in the two places.
	// Both are 0 for a server that has an obstacle, and so are the parts from Others on.
	Cost, Tiebreak float64
	// InFlight is our requests, Peers those of the fleet as far as its counts are trusted, and
	// Waiters those that wait for this server because of their keys.
	InFlight, Peers, Waiters int
	// Scale is the mean weight over its own.
	Scale float64
	// Others is the load that reports or a [Host] tell of. Surcharge keeps a light server to its weight.
	Others, Surcharge float64
	// Factor and Handicap follow from Slowness, Penalty and Warmth, which are as in [ServerStatus].
	Factor, Handicap          float64
	Slowness, Penalty, Warmth float64
}

var obstacleNames = [...]string{
	choose.Warming: "warming", choose.Doubted: "failing", choose.Failing: "failing", choose.Tried: "tried", choose.Unavailable: "down", choose.Full: "full",
}

// Explain runs the search that [Balancer.Pick] would, over all servers, and returns what it finds at
// each. It changes nothing. As in a pick, chance settles ties, so two calls may differ. It leaves
// out that a request may have to let the waiters of a fleet's other balancers go first.
//
// Take the request's flow from [Balancer.KnownFlow], since [Balancer.FlowOf] counts as a request.
func (b *Balancer) Explain(r Request) Explanation {
	found := b.core.Rehearse(*r.translate(new(choose.Request)))
	e := Explanation{Reason: found.Reason.String(), ZoneTolerance: found.ZoneTolerance}
	if found.Chosen != nil {
		e.Chosen = found.Chosen.Address
	}
	if found.First != nil {
		e.KeyFirst = found.First.Address
	}
	for _, m := range found.Plan.Members {
		e.Servers = append(e.Servers, newCandidate(m, &found))
	}
	rank := func(c Candidate) int {
		if c.Address == e.Chosen {
			return -1
		}
		return min(len(c.Obstacle), 1)
	}
	slices.SortStableFunc(e.Servers, func(a, b Candidate) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.Tiebreak, b.Tiebreak))
	})
	return e
}

func newCandidate(m *pool.Member, found *dispatch.Rehearsal) Candidate {
	c := Candidate{Address: m.Address, Away: m.Away, InFlight: m.Counts.Total.InFlight(), Scale: m.Scale, Slowness: 1, Warmth: 1}
	step, takesRequests := found.Steps[m.Server]
	if takesRequests {
		c.InFlight, c.Peers, c.Waiters, c.Scale = step.Ours, step.Theirs, step.Waiters, step.Scale
		c.Slowness, c.Penalty, c.Warmth = step.Slowness, step.Health.Penalty, step.Warmth
	}
	switch {
	case m.Draining:
		c.Obstacle = "draining"
	case m.Unready:
		c.Obstacle = "unready"
	case !takesRequests:
		c.Obstacle = "unused"
	case step.Condition == Excluded:
		c.Obstacle = "excluded"
	case step.Obstacle != choose.None:
		c.Obstacle = obstacleNames[step.Obstacle]
	case m.Rank > found.ToRank:
		c.Obstacle = "backup"
	case m.Rank < found.FromRank:
		c.Obstacle = "failing" // Its whole tier is.
	default:
		c.Cost, c.Tiebreak = step.Cost.First, step.Cost.Second
		c.Others, c.Surcharge, c.Factor, c.Handicap = step.Others, step.Surcharge, step.Factor, step.Handicap
	}
	return c
}
