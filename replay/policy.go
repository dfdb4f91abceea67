package replay

import (
	"math"
	"math/rand/v2"

	"github.com/dwaylb/dway/balancer"
)

// policy is all the balancers of a run.
type policy interface {
	// pick sets the job's server, if its balancer has one for it now.
	pick(j *job) placement
	end(j *job, outcome balancer.Outcome)
	setMembers(members []*server) error
	// wake offers free slots to queued jobs.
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

// baseline is one of Caddy's own policies, with no health checks configured.
type baseline struct {
	kind    Policy
	members []*server
	random  *rand.Rand
	turns   []int     // of each balancer, for round_robin
	counts  [][]int32 // of each balancer at each server, for least_conn
	tied    []*server
}

func newBaseline(config *Config, members []*server) *baseline {
	b := &baseline{kind: config.Policy, members: members, random: newRandom(config.Seed, firstBalancerStream)}
	for range config.Balancers {
		switch b.kind {
		case RoundRobin:
			// Proxies that have run for a while are not in step.
			b.turns = append(b.turns, b.random.IntN(len(config.Servers)))
		case LeastConn:
			b.counts = append(b.counts, make([]int32, len(config.Servers)))
		}
	}
	return b
}

func (b *baseline) pick(j *job) placement {
	if len(b.members) == 0 {
		return noServer
	}
	switch b.kind {
	case RoundRobin:
		b.turns[j.balancer]++
		j.server = b.members[b.turns[j.balancer]%len(b.members)]
	case LeastConn:
		j.server = b.least(b.counts[j.balancer])
		b.counts[j.balancer][j.server.index]++
	default:
		j.server = b.anyMember()
	}
	return picked
}

func (b *baseline) anyMember() *server { return b.members[b.random.IntN(len(b.members))] }

// idleTries finds an idle server 9 times in 10 where a quarter of them are idle.
const idleTries = 8

// least returns a uniformly random one of the members with the lowest count.
func (b *baseline) least(counts []int32) *server {
	// No count is below 0, so a random idle member is as fair a result as the scan's.
	for range idleTries {
		if s := b.anyMember(); counts[s.index] == 0 {
			return s
		}
	}
	lowest, tied := int32(math.MaxInt32), b.tied
	for _, s := range b.members {
		if count := counts[s.index]; count < lowest {
			lowest, tied = count, append(tied[:0], s)
		} else if count == lowest {
			tied = append(tied, s)
		}
	}
	b.tied = tied
	return tied[b.random.IntN(len(tied))]
}

func (b *baseline) end(j *job, _ balancer.Outcome) {
	if b.kind == LeastConn {
		b.counts[j.balancer][j.server.index]--
	}
}

func (b *baseline) setMembers(members []*server) error {
	b.members = members
	return nil
}

func (*baseline) wake() {}

func (*baseline) choices() []int { return nil }
