package balancer

import (
	"slices"

	"github.com/dwaylb/dway/balancer/internal/health"
)

// candidate is a server as one pick finds it. Eligibility and cost both go by this one
// reading, so they agree with each other.
type candidate struct {
	*member
	index    int
	mine     int // our requests in flight
	theirs   int // those of the fleet's other proxies, as far as this pick believes them
	limit    int // on ours
	unleased int // those that only the host knows of
	// hindered says that the fields below apply. Most servers, most of the time, are not.
	hindered  bool
	condition Condition
	tried     bool
	health    health.Verdict
	warmth    float64
	slowness  float64
}

func (c *candidate) idle() bool {
	return c.mine == 0 && c.theirs == 0 && c.unleased == 0 && !c.hindered
}

// look reads a candidate's state into c.
func (s *scan) look(c *candidate, index int) {
	m := &s.plan.candidates[index]
	c.member, c.index, c.mine, c.condition = m, index, m.counts.Total.InFlight(), Up
	if c.limit = m.limitInForce(); m.peers != nil {
		s.lookAtPeers(c)
	}
	standing := m.sites.at(s.site)
	if s.host != nil {
		var inFlight int
		c.condition, inFlight = s.host.Check(m.position, m.address)
		c.unleased = max(inFlight-c.mine, 0)
		s.newVerdict = s.newVerdict || c.condition != Excluded && (c.condition == Down) != standing.down.Load()
	}
	if c.hindered = c.condition != Up || len(s.tried) > 0 || !standing.health.Clear() || m.ramp.Started() || m.latency.Suspect(s.due); c.hindered {
		s.lookCloser(c, &standing.health)
	}
}

func (s *scan) lookCloser(c *candidate, record *health.Record) {
	c.tried, c.health, c.warmth, c.slowness = slices.Contains(s.tried, c.address), health.Verdict{}, 1, 1
	if !record.Clear() {
		c.health = record.Verdict(s.now())
	}
	if length := s.plan.config.SlowStart; length > 0 && c.ramp.Started() {
		c.warmth = s.plan.warmest.Warmth(&c.ramp, s.now(), length)
	}
	if s.plan.timed && s.slot == 0 { // A server that is working on a miss is not slow.
		c.slowness = s.balancer.latency.Slowness(&c.latency, s.now())
	}
	c.hindered = c.condition != Up || c.tried || c.slowness > 1 || c.health.Penalty > 0 || c.warmth < 1
}
