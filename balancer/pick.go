package balancer

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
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
	// Key, unless 0, sends the request to the same server as others with that key, from any
	// balancer, unless that server is overloaded or cannot take it. See [KeyOf].
	Key Key
	// Tried lists the servers that have failed this request. It goes to one of them
	// only if no other is available.
	Tried []string
	// Site tells apart applications that share the servers, from 0 to [MaxSites] − 1. They
	// share counts, limits and the queue, but a server that fails one is avoided by that one only.
	Site int
	// Host, if not nil, is asked about each server that is sampled.
	Host Host
	// Deadline, unless zero, is when the answer is of no more use, by the balancer's clock. A
	// request that has to wait is refused once it can no longer be answered by then.
	Deadline time.Time
}

// Pick leases a server without waiting. It fails with [ErrNoServer], or with
// [ErrBusy] where [Balancer.Acquire] would wait.
func (b *Balancer) Pick(r Request) (lease Lease, err error) {
	// This much is inlined, and the rest works on pointers: copying the request and the
	// lease from call to call would double the cost of a pick at d = 2.
	err = b.pick(&r, &lease)
	return lease, err
}

func (b *Balancer) pick(r *Request, lease *Lease) error {
	p := b.plan.Load()
	if len(p.pairs) == 0 || r.Host != nil || len(r.Tried) > 0 || r.Site != 0 || r.Key != 0 || p.hasReports() {
		return b.pickByScan(p, b.draw(), r, lease)
	}
	// Nothing but two counts can matter here, so this makes the choice that a scan would, faster.
	var draw uint64
	if b.random == nil {
		draw = rand.Uint64() // as draw does, which is too large to inline
	} else {
		draw = b.random.Uint64()
	}
	i, j := picker.Pair(draw, len(p.pairs))
	chosen, rival := p.pairs[i], p.pairs[j]
	if chosen.sites.first.health.Clear() && rival.sites.first.health.Clear() {
		if float64(chosen.counts.Total.InFlight()-rival.counts.Total.InFlight()) > p.config.Fuzz {
			chosen = rival
		}
		if chosen.counts.Total.Start(); b.plan.Load() == p || b.confirm(chosen) {
			lease.balancer, lease.server = b, chosen
			return nil
		}
	}
	return b.pickByScan(b.plan.Load(), draw, r, lease)
}

func (b *Balancer) pickByScan(p *plan, draw uint64, r *Request, lease *Lease) (err error) {
	switch {
	case p.limited && b.gate.Waiting() > 0:
		*lease, err = b.claimAfterWaiters(p, draw, r)
	case p.limited && b.yields(p, r, 0):
		err = ErrBusy
	default:
		err = b.claim(p, draw, r, nil, lease)
	}
	if errors.Is(err, ErrNoServer) {
		b.fallbacks[unavailable].Add(1)
	}
	return err
}

// search chooses a server, and records any change in the host's verdicts that it comes across.
func (b *Balancer) search(s *scan) (m *member, err error) {
	p := s.plan
	if len(p.tiers) == 0 {
		m, err = s.choose()
	} else {
		m, err = s.chooseByTier()
	}
	if s.newVerdict {
		b.recordVerdicts(p, s.host, s.site)
	}
	return m, err
}

// claim chooses a server and takes one of its slots. All that a pick changes, it changes here.
// w is nil unless the request is waiting.
func (b *Balancer) claim(p *plan, draw uint64, r *Request, w *waiter, lease *Lease) error {
	b.releaseLingering()
	for ; ; p, draw = b.plan.Load(), b.draw() {
		var s scan
		s.init(b, p, draw, r)
		s.waiter = w
		m, err := b.search(&s)
		if err != nil {
			return err
		}
		if limit := m.room(m.limitInForce()); limit == unlimited {
			m.counts.Total.Start()
		} else if !m.counts.Total.StartBelow(limit) {
			continue // another pick took its last slot
		}
		if b.plan.Load() != p && !b.confirm(m.server) {
			continue
		}
		if s.accepts != none {
			b.fallbacks[s.accepts].Add(1)
		}
		if record := &s.turn.sites.at(s.site).health; !record.Clear() {
			b.judges.at(s.site).Turn(record, s.now())
		}
		if record := &m.sites.at(s.site).health; !record.Clear() {
			record.Picked(s.now())
		}
		lease.begin(b, p, m.server, s.class)
		if lease.site, lease.slot = s.site, s.slot; s.slot != 0 || s.plan.hasReports() {
			lease.started = s.now()
		}
		if s.slot != 0 {
			b.countKeyed(&s, m)
		}
		if len(p.tiers) > 0 {
			b.passTiers(&s, p, m)
		}
		if p.limited {
			lease.watchCapacity(s.now())
		}
		if p.timed {
			lease.startTimer(s.now(), s.group, s.othersAt(m))
		}
		if p.fleet != nil {
			p.fleet.Touch()
		}
		return nil
	}
}

// confirm checks a pick during which the pool changed, and undoes it if its server no
// longer takes requests. A drained server that is seen to be idle thus stays idle.
func (b *Balancer) confirm(s *server) bool {
	if m := b.plan.Load().byAddress[s.address]; m != nil && m.server == s && m.takesRequests() {
		return true
	}
	s.counts.Total.End()
	b.tellPeers()
	return false
}

// Assign leases a given server, whatever its load, limit or condition. It is for
// requests that something else has routed, such as a sticky session, so that they
// count too. How they end is no evidence about the server, since they need not be like
// the requests that its peers get. It fails with [ErrUnknownServer].
func (b *Balancer) Assign(address string, class priority.Class) (Lease, error) {
	p := b.plan.Load()
	m := p.byAddress[address]
	if m == nil {
		return Lease{}, ErrUnknownServer
	}
	m.counts.Total.Start()
	lease := Lease{assigned: true}
	lease.begin(b, p, m.server, p.class(class))
	if p.limited {
		lease.watchCapacity(b.now())
	}
	b.tellPeers()
	return lease, nil
}
