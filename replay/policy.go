package replay

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/replay/internal/baseline"
)

// Policy is a way to pick servers.
type Policy string

// The policies other than Dway know nothing of weights, classes or reports, and have no
// health checks and no queue.
const (
	Dway Policy = "dway"
	// Random, RoundRobin and LeastConn are Caddy's own.
	Random     Policy = "random"
	RoundRobin Policy = "round_robin"
	LeastConn  Policy = "least_conn"
	// LeastTime is NGINX's "least_time header".
	LeastTime Policy = "least_time"
	// PeakEWMA is that of Finagle and tower.
	PeakEWMA Policy = "peak_ewma"
	// Hash is Caddy's header policy: a request goes to its key's server whatever the load, or
	// to a random one if it has no key.
	Hash Policy = "hash"
)

// Policies returns all the policies, with [Dway] first.
func Policies() []Policy {
	return []Policy{Dway, Random, RoundRobin, LeastConn, LeastTime, PeakEWMA, Hash}
}

var newBaseline = map[Policy]func(servers int, random *rand.Rand) baseline.Policy{
	Random: baseline.Random, RoundRobin: baseline.RoundRobin, LeastConn: baseline.LeastConn,
	LeastTime: baseline.LeastTime, PeakEWMA: baseline.PeakEWMA, Hash: baseline.Random,
}

// policy is all the balancers of a run.
type policy interface {
	// pick sets the attempt's server, if its balancer has one for it now.
	pick(a *attempt) placement
	// end tells the balancer of the attempt's ending.
	end(a *attempt)
	// retry reports whether the attempt's balancer allows another.
	retry(a *attempt) bool
	setMembers(members []*server) error
	// wake offers free slots to queued attempts.
	wake()
	// choices returns d for each class, or nil if the policy has none.
	choices() []int
}

type placement uint8

const (
	picked placement = iota
	enqueued
	noServer
)

// baselines is the balancers of a policy other than [Dway].
type baselines struct {
	engine    *engine
	balancers []baseline.Policy
	members   []int
}

func newBaselines(e *engine) (*baselines, error) {
	b, random := &baselines{engine: e}, newRandom(e.config.Seed, firstBalancerStream)
	for range e.config.Balancers {
		b.balancers = append(b.balancers, newBaseline[e.config.Policy](len(e.servers), random))
	}
	return b, b.setMembers(e.members())
}

func (b *baselines) pick(a *attempt) placement {
	members := b.members
	// NGINX never retries on a server that it has tried. Caddy's policies do not remember.
	if tried := a.request.tried; len(tried) > 0 && b.engine.config.Policy == LeastTime {
		members = slices.DeleteFunc(slices.Clone(members), func(i int) bool { return slices.Contains(tried, b.engine.servers[i].address) })
	}
	if len(members) == 0 {
		return noServer
	}
	a.pickedAt = b.engine.elapsed()
	if b.engine.config.Policy == Hash && a.Content.key() != 0 {
		a.server = &b.engine.servers[byHash(members, a.Content.Key)]
		return picked
	}
	a.server = &b.engine.servers[b.balancers[a.balancer].Pick(members, a.pickedAt)]
	return picked
}

func (b *baselines) end(a *attempt) {
	b.balancers[a.balancer].End(a.server.index, a.pickedAt, b.engine.elapsed(), a.ending == served || a.ending == declined)
}

func (b *baselines) setMembers(members []*server) error {
	b.members = b.members[:0]
	for _, s := range members {
		b.members = append(b.members, s.index)
	}
	return nil
}

func (*baselines) retry(*attempt) bool { return true }

func (*baselines) wake() {}

func (*baselines) choices() []int { return nil }

// elapsed returns the time since the warm-up began.
func (e *engine) elapsed() time.Duration { return e.clock.Now + e.config.Traffic.WarmUp }
