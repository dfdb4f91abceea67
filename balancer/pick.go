package balancer

import (
	"errors"
	"math/rand/v2"

	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

var (
	// ErrNoServer means that no server is available.
	ErrNoServer = errors.New("no server is available")
	// ErrBusy means that the request must wait for a slot.
	ErrBusy = errors.New("every server is at its limit")
)

// Request is what a pick needs to know of a request. The zero Request will do.
type Request struct {
	// Class is the request's priority. One beyond the last counts as the last.
	Class priority.Class
	// Tried lists the servers that have failed this request. It goes to one of them
	// only if no other is available.
	Tried []string
	// Host, if not nil, is asked about each server that is sampled.
	Host Host
}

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

// Pick leases a server without waiting. It fails with [ErrNoServer], or with
// [ErrBusy] where [Balancer.Acquire] would wait.
func (b *Balancer) Pick(r Request) (Lease, error) {
	p := b.plan.Load()
	if len(p.pairs) == 0 || r.Host != nil || len(r.Tried) > 0 || b.usesReports(p) {
		return b.pickByScan(p, b.draw(), r)
	}
	// This is the choice that a scan would make, as a test shows, without the weighing that cannot matter.
	var draw uint64
	if b.random == nil {
		draw = rand.Uint64() // as draw does, which is too large to inline
	} else {
		draw = b.random.Uint64()
	}
	i, j := picker.Pair(draw, len(p.pairs))
	chosen, rival := p.pairs[i], p.pairs[j]
	if chosen.health.clear() && rival.health.clear() {
		if float64(chosen.counts.Total.InFlight()-rival.counts.Total.InFlight()) > p.config.Fuzz {
			chosen = rival
		}
		if chosen.counts.Total.Start(); b.plan.Load() == p || b.confirm(chosen) {
			return Lease{balancer: b, server: chosen}, nil
		}
	}
	return b.pickByScan(b.plan.Load(), draw, Request{Class: r.Class})
}

func (b *Balancer) usesReports(p *plan) bool {
	return p.config.View != staleness.Local && b.estimator.Live()
}

func (b *Balancer) pickByScan(p *plan, draw uint64, r Request) (lease Lease, err error) {
	// A slot that is free while others wait is on its way to the most urgent of them.
	if p.config.MaxInFlight > 0 && b.gate.Waiting() > 0 && p.anyUp(r.Host) {
		return Lease{}, ErrBusy
	}
	if lease, err = b.claim(p, draw, &r); errors.Is(err, ErrNoServer) {
		b.fallbacks[noServer].Add(1)
	}
	return lease, err
}

func (p *plan) anyUp(host Host) bool {
	for i := range p.candidates {
		if host == nil {
			return true
		}
		if condition, _ := host.Check(p.candidates[i].position, p.candidates[i].address); condition == Up {
			return true
		}
	}
	return false
}

// claim chooses a server and takes one of its slots.
func (b *Balancer) claim(p *plan, draw uint64, r *Request) (Lease, error) {
	for ; ; p, draw = b.plan.Load(), b.draw() {
		var s scan
		s.init(b, p, draw, r)
		m, err := s.choose()
		if err != nil {
			return Lease{}, err
		}
		if m.limit == unlimited {
			m.counts.Total.Start()
		} else if !m.counts.Total.StartBelow(m.limit) {
			continue // another pick took its last slot
		}
		if b.plan.Load() != p && !b.confirm(m.server) {
			continue
		}
		if s.accepts != none {
			b.fallbacks[s.accepts].Add(1)
		}
		return b.lease(p, m.server, s.class, s.started), nil
	}
}

// confirm keeps a request that was counted as the pool changed, if its server still
// takes requests. So one that was seen idle after it was drained or removed stays idle.
func (b *Balancer) confirm(s *server) bool {
	if m := b.plan.Load().byAddress[s.address]; m != nil && m.server == s && m.takesRequests() {
		return true
	}
	s.counts.Total.End()
	return false
}

// Assign leases a given server, whatever its load, limit or condition. It is for
// requests that something else has routed, such as a sticky session, so that they
// count too. It fails with [ErrUnknownServer].
func (b *Balancer) Assign(address string, class priority.Class) (Lease, error) {
	p := b.plan.Load()
	m := p.byAddress[address]
	if m == nil {
		return Lease{}, ErrUnknownServer
	}
	m.counts.Total.Start()
	return b.lease(p, m.server, p.class(class), 0), nil
}
