package balancer

// Host is a program around the balancer that has its own knowledge of the
// servers, such as a proxy with health checks. Its methods must not block or
// call the balancer.
type Host interface {
	// Check returns a server's condition, and how many requests the host knows it
	// to hold, leased or not. position is the server's place in the list that the
	// balancer was given, which may since have changed.
	Check(position int, address string) (condition Condition, inFlight int)
	// Group is equal for hosts that would answer Check alike.
	Group() uint64
}

// Condition is a [Host]'s verdict on a server.
type Condition uint8

// Only a server that is Up can be picked.
const (
	Up Condition = iota
	// Down is for an unhealthy server, which starts slowly once it is up again.
	Down
	// Excluded is for a healthy server that cannot take this request.
	Excluded
)

// recordVerdicts brings the record of which servers are down into line with the host.
// Those that are up again start slowly.
func (b *Balancer) recordVerdicts(p *plan, host Host, site uint16) {
	for i := range p.candidates {
		m := &p.candidates[i]
		condition, _ := host.Check(m.position, m.address)
		down := condition == Down
		if condition != Excluded && m.sites.at(site).down.CompareAndSwap(!down, down) && !down && p.config.SlowStart > 0 {
			m.ramp.Start(b.now())
		}
	}
	p.findWarmest()
}
