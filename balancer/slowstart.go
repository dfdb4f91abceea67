package balancer

import "github.com/dwaylb/dway/balancer/internal/ramp"

// startRamp makes a server that has recovered start slowly.
func (b *Balancer) startRamp(p *plan, s *server) {
	if p.config.SlowStart > 0 {
		s.ramp.Start(b.now())
		p.findWarmest()
	}
}

// rampNewcomers starts the servers that take requests in next and did not in previous.
func (b *Balancer) rampNewcomers(next, previous *plan) {
	if next.config.SlowStart > 0 && len(previous.members) > 0 {
		now := b.now()
		for _, m := range next.candidates {
			if before := previous.byAddress[m.address]; before == nil || !before.takesRequests() {
				m.ramp.Start(now)
			}
		}
	}
	next.findWarmest()
}

func (p *plan) findWarmest() {
	for _, tier := range p.tiers {
		tier.findWarmest()
	}
	if p.config.SlowStart == 0 || len(p.tiers) > 0 {
		return
	}
	p.warmest.Find(func(yield func(*ramp.Ramp) bool) {
		for i := range p.candidates {
			if m := &p.candidates[i]; !m.isDown() && !yield(&m.ramp) {
				return
			}
		}
	})
}
