package balancer

import (
	"math"
	"sync/atomic"
	"time"
)

// coldest is the part of its share that a server starts with, so that it has
// something to warm up on.
const coldest = 0.05

// ramp is a server's progress through slow start.
type ramp struct {
	since atomic.Int64 // when it joined or recovered; 0 if it was there from the start
}

func rampAt(since int64, now, length time.Duration) float64 {
	if since == 0 || now-time.Duration(since) >= length {
		return 1
	}
	return max(float64(now-time.Duration(since))/float64(length), coldest)
}

// warmth is the part of its share that a server should get. It is relative to the
// warmest server, as there is no one to spare a pool that is cold throughout.
func (b *Balancer) warmth(p *plan, s *server, now time.Duration) float64 {
	length := p.config.SlowStart
	return min(rampAt(s.ramp.since.Load(), now, length)/rampAt(b.warmest.Load(), now, length), 1)
}

func (s *scan) warmth(server *server) float64 {
	if server.ramp.since.Load() == 0 {
		return 1
	}
	return s.balancer.warmth(s.plan, server, s.now())
}

// admitsCold decides whether a server that is warming up joins this sample. Being
// idle, it would win nearly every sample that it joined: d times its share. Leading
// a sample comes once a share, so there it joins in proportion to its warmth, and
// elsewhere only once it is nearly warm.
func (s *scan) admitsCold(server *server, warmth float64, candidate int) bool {
	if server != s.leader {
		warmth *= warmth * warmth * warmth
	}
	return s.chance(candidate) < warmth
}

func (b *Balancer) startRamp(p *plan, s *server) {
	if p.config.SlowStart > 0 {
		s.ramp.since.Store(int64(b.now()))
		b.findWarmest(p)
	}
}

// rampNewcomers starts the servers that take requests in next and did not in previous.
func (b *Balancer) rampNewcomers(next, previous *plan) {
	if next.config.SlowStart > 0 && len(previous.members) > 0 {
		now := int64(b.now())
		for _, m := range next.candidates {
			if before := previous.byAddress[m.address]; before == nil || !before.takesRequests() {
				m.ramp.since.Store(now)
			}
		}
	}
	b.findWarmest(next)
}

func (b *Balancer) findWarmest(p *plan) {
	if p.config.SlowStart == 0 {
		return
	}
	warmest := int64(math.MaxInt64)
	for i := range p.candidates {
		if m := &p.candidates[i]; !m.health.down.Load() {
			warmest = min(warmest, m.ramp.since.Load())
		}
	}
	b.warmest.Store(warmest)
}
