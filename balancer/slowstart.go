package balancer

import "github.com/dwaylb/dway/balancer/internal/ramp"

// startRamp makes a server that has recovered start slowly.
func (b *Balancer) startRamp(p *plan, s *server) {
	if p.config.SlowStart > 0 {
		s.ramp.Start(b.now())
		p.findWarmest()
	}
}

// rampNewcomers starts the servers that begin to take requests with the next plan. A server
// that discovery leaves out for a while has not stopped, so it does not begin again.
func (b *Balancer) rampNewcomers(next, previous *plan) {
	for _, m := range previous.members {
		if next.byAddress[m.address] == nil && !b.registry.Discovers() {
			m.serving = false
		}
	}
	now := b.now()
	for _, m := range next.members {
		if m.takesRequests() && !m.serving && next.config.SlowStart > 0 && len(previous.members) > 0 {
			m.ramp.Start(now)
		}
		m.serving = m.takesRequests()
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
