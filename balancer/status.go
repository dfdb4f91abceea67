package balancer

import (
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Status is a pool at one moment. It is read from the counters that picks keep
// anyway, while they run, so its figures need not add up exactly.
type Status struct {
	Servers []ServerStatus
	Classes []ClassStatus
	// Fallbacks counts the picks that found no better server than one that was
	// "warming", "failing" or already "tried", and those that found "no_server".
	Fallbacks map[string]uint64
	// Preference is the share of picks, from 0 to 1, that prefer the idle server that has
	// answered soonest. It is high while that is seen to lower latency.
	Preference float64
	Affinity   AffinityStatus
	// Fleet is nil unless the balancer shares its counts.
	Fleet *FleetStatus
}

// ClassStatus is one class of a pool.
type ClassStatus struct {
	Choices  int // d in force
	Waiting  int
	Shed     uint64
	TimedOut uint64
}

// ServerStatus is one server of a pool.
type ServerStatus struct {
	Server
	Draining bool
	// Tier is 0 unless the server is a backup. A tier is used when those below it cannot be.
	Tier int
	// Down is the latest verdict of a [Host], for any site.
	Down bool
	// Limit is the most requests that it may hold now, or 0 for any number.
	Limit int
	// Load counts all classes, and ByClass each.
	Load    ServerLoad
	ByClass []ServerLoad
	// PeersInFlight is the requests that it holds from the other balancers of a fleet.
	PeersInFlight int
	// Failures counts the leases that ended in [Failure], or as [Unanswered] after a wait
	// far beyond what the pool's servers take.
	Failures uint64
	// Penalty is from 0, for a server that fails no more than its peers, to 1.
	// Above 0.5 the server is a last resort. It is the highest over the sites.
	Penalty float64
	// Warmth is the part of its share that slow start allows, up to 1.
	Warmth float64
	// Latency is the recent mean time that the server has taken to answer, or 0 if that is not known.
	Latency time.Duration
	// Slowness is the factor by which its depth counts more than its peers', because it has
	// been found slow or has been silent for long. It is 1 for most servers.
	Slowness float64
	// ReportAge is negative if the server has not reported.
	ReportAge time.Duration
}

// ServerLoad counts requests on a server.
type ServerLoad struct {
	Picks    uint64  // ever
	InFlight int     // of this balancer
	Depth    float64 // of all balancers, as the view estimates it
}

// Status returns the state of the pool.
func (b *Balancer) Status() Status {
	b.releaseLingering()
	p, now := b.plan.Load(), b.now()
	status := Status{Servers: make([]ServerStatus, len(p.members)), Fallbacks: map[string]uint64{}}
	for kind := warming; kind <= unavailable; kind++ {
		status.Fallbacks[fallbackNames[kind]] += b.fallbacks[kind].Load()
	}
	status.Affinity = AffinityStatus{First: b.keyed.first.Load(), Other: b.keyed.other.Load()}
	// This is read before the counts, so that they are no older than its Agreed.
	status.Fleet = fleetStatus(p.fleet)
	var waiting [priority.MaxClasses]int
	for class, count := range b.gate.WaitingByClass() {
		waiting[p.class(priority.Class(class))] += count
	}
	for class := range priority.Class(p.config.Classes) {
		var s scan
		if s.init(b, p.firstTier(), 0, &Request{Class: class}); s.usesScores() {
			status.Preference = b.latency.Trust()
		}
		status.Classes = append(status.Classes, ClassStatus{
			Choices: p.choices(class, s.polled()), Waiting: waiting[class],
			Shed: b.shed[class].Load(), TimedOut: b.timedOut[class].Load(),
		})
	}
	for i := range p.members {
		status.Servers[i] = b.serverStatus(p, &p.members[i], now)
	}
	return status
}

func (b *Balancer) serverStatus(p *plan, m *member, now time.Duration) ServerStatus {
	status := ServerStatus{
		Server:    Server{Address: m.address, Weight: m.weight},
		Draining:  m.draining,
		Tier:      m.tier,
		Down:      m.isDown(),
		Failures:  m.failures.Load(),
		Warmth:    p.tierOf(m.server).warmest.Warmth(&m.ramp, now, p.config.SlowStart),
		ReportAge: m.reportAge(now),
	}
	for standing := range m.sites.all {
		if verdict := standing.health.Verdict(now); verdict.Proven {
			status.Penalty = max(status.Penalty, verdict.Penalty)
		}
	}
	if status.Slowness = 1; p.timed {
		status.Latency = m.latency.Mean()
		status.Slowness = b.latency.Slowness(&m.latency, now)
	}
	if limit := m.limitInForce(); limit != unlimited {
		status.Limit = limit
	}
	if m.peers != nil {
		if status.PeersInFlight = m.peers.InFlight(); status.Limit > 0 {
			status.Limit = m.peers.Allowed(status.Limit)
		}
	}
	_, others := b.others(p, m, 0, now)
	status.Load = serverLoad(&m.counts.Total, others)
	if p.config.Classes == 1 {
		status.ByClass = []ServerLoad{status.Load}
		return status
	}
	for class := range priority.Class(p.config.Classes) {
		others, _ := b.others(p, m, class, now)
		status.ByClass = append(status.ByClass, serverLoad(&m.counts.ByClass[class], others))
	}
	return status
}

func serverLoad(counter *staleness.Counter, others float64) ServerLoad {
	inFlight := counter.InFlight()
	return ServerLoad{Picks: counter.Started(), InFlight: inFlight, Depth: float64(inFlight) + others}
}
