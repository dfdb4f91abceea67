package promises

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

// proxy is one balancer, and the model of it. Its methods make one call each, and keep the
// model in step.
type proxy struct {
	*world
	name string
	pool *balancer.Balancer
	node *share.Node // nil outside a fleet
	dice dice

	options    balancer.Config
	unit       int
	hasReports bool
	known      map[string]*server
	held       []*request
	waiting    []*request
	tries      int
	// stayed and left count the picks that were made with a zone.
	stayed, left uint64
	// comparedZones says that a request has ended away or badly, or that a comparison is due.
	// At a quiet proxy that can be after 133 requests.
	comparedZones bool

	// These are as of the last call.
	status      balancer.Status
	servers     []*server  // the pool's members
	answered    []*request // by that call
	retryDenied bool       // likewise
}

// dice counts the draws of one call, and ends a call that would draw for ever.
type dice struct {
	rand.PCG
	draws int
	next  *uint64 // is drawn next, unless it is nil
}

func (d *dice) Uint64() uint64 {
	if d.draws++; d.draws > 100_000 {
		panic("the call does not return")
	}
	if next := d.next; next != nil {
		d.next = nil
		return *next
	}
	return d.PCG.Uint64()
}

func (p *proxy) server(address string) *server {
	if p.known[address] == nil {
		p.known[address] = &server{ServerStatus: balancer.ServerStatus{Server: balancer.Server{Address: address}}}
	}
	return p.known[address]
}

// call makes a call to the balancer, and then checks the promises.
func (p *proxy) call(do func()) {
	p.calls, p.answered, p.dice.draws, p.retryDenied = p.calls+1, p.answered[:0], 0, false
	p.dice.Seed(p.script.seed, p.calls) // so that twins stay in step, however often each has drawn
	if do(); p.variant == plain {
		p.readStatus()
		p.checkPromises(p)
	}
	// A slot that was kept for a waiter with a key is offered to the others at the next recheck.
	if slices.ContainsFunc(p.answered, func(r *request) bool { return r.queued && r.Key != 0 }) {
		p.wake()
	}
}

func (p *proxy) readStatus() {
	p.status, p.servers = p.pool.Status(), p.servers[:0]
	for _, status := range p.status.Servers {
		s := p.server(status.Address)
		s.before, s.ServerStatus, p.servers = s.ServerStatus, status, append(p.servers, s)
		if s.drained != nil {
			s.Draining = *s.drained
		}
		if s.weight != nil {
			s.Weight = *s.weight
		}
		if p.options.Limited() && p.options.MaxInFlight == 0 {
			if p.fair() && s.Limit > 1 {
				s.Limit = s.Limit * 10 / 11 // The slots beyond the workers are not for every request.
			}
			s.lastProgress = p.elapsed // Raising the limit counts, and so do the peers' answers.
		} else if p.node == nil {
			s.Limit = p.fixedLimit(s.Weight)
		}
	}
}

func (p *proxy) newRequest(wish wish) *request {
	p.requests++
	r := &request{Request: wish.Request, id: p.requests, home: p.homeOf(wish.Key)}
	r.queueClass = min(r.Class, priority.Class(max(p.options.Classes, 1)-1))
	if wish.path != "" {
		r.Route = p.pool.RouteOf("GET", wish.path)
	}
	r.Flow, r.fair = p.pool.FlowOf(r.Route, wish.tenant), p.options.Fair
	r.counted = p.fair() || p.options.Reserve != balancer.Reserves{}
	if wish.host > 0 {
		r.host = p.hosts[wish.host-1]
		r.Host = r.host
	}
	if wish.patience > 0 {
		r.Deadline = p.now().Add(wish.patience)
	}
	if p.variant == withBystander && p.node != nil && p.options.Limited() {
		// A request that is due to the backup may not get there, if it leaves the slot to a peer's waiter.
		if p.readStatus(); p.find(func(s *server) bool { return s.Address != bystander && s.candidate(r) && s.well() }) == nil {
			p.endComparison()
		}
	}
	// Two differences are as they should be. A retry never probes a tier that has failed. And a
	// pick that asks its host about more servers sees a recovery, and begins a slow start, sooner.
	differs := p.script.hasBackups && len(p.script.flaky) > 0 || p.script.hasSlowStart && r.host != nil
	if p.variant == withoutFastPaths && !differs {
		r.Tried = append(slices.Clip(r.Tried), "a server that was never in the pool")
	}
	return r
}

func (p *proxy) answer(r *request, lease balancer.Lease, err error) {
	r.answers, r.lease, r.err = r.answers+1, lease, err
	p.answered = append(p.answered, r)
	p.waiting = slices.DeleteFunc(p.waiting, func(other *request) bool { return other == r })
	p.results = append(p.results, result{p.calls, r.id, lease.Address(), err})
	if err != nil {
		p.logf("\trequest %d gets %q", r.id, err)
		return
	}
	s := p.server(lease.Address())
	s.held, p.tries = s.held+1, p.tries+1
	switch {
	case r.assigned || p.options.Zone == "":
	case p.isHome(s):
		p.stayed++
	default:
		p.left++
	}
	r.heldThere, p.held = s.held, append(p.held, r)
	p.logf("\trequest %d gets %s", r.id, s.Address)
}

func (p *proxy) pick(wish wish) *request {
	r := p.newRequest(wish)
	p.call(func() {
		p.logf("%s: Pick for %v", p.name, r)
		check := p.ask(r)
		lease, err := p.pool.Pick(r.Request)
		check(&lease, err)
		p.answer(r, lease, err)
	})
	return r
}

func (p *proxy) enqueue(wish wish) {
	r := p.newRequest(wish)
	p.call(func() {
		p.logf("%s: Enqueue %v", p.name, r)
		r.queued, p.waiting = true, append(p.waiting, r)
		r.expire = p.pool.Enqueue(r.Request, func(lease balancer.Lease, err error) { p.answer(r, lease, err) })
	})
}

// cancel gives up a request that has been queued, whether or not it has had its answer since.
func (p *proxy) cancel(r *request) {
	p.call(func() {
		if p.logf("%s: cancel %v", p.name, r); r.expire() {
			p.answer(r, balancer.Lease{}, priority.ErrTimeout)
		}
	})
}

func (p *proxy) assign(address string, class priority.Class) {
	r := p.newRequest(wish{Request: balancer.Request{Class: class}})
	p.call(func() {
		p.logf("%s: Assign %v", p.name, r)
		if lease, err := p.pool.Assign(address, class); err == nil {
			r.assigned = true
			p.answer(r, lease, nil)
		}
	})
}

func (p *proxy) end(r *request, outcome balancer.Outcome) {
	s := p.server(r.lease.Address())
	p.held = slices.DeleteFunc(p.held, func(other *request) bool { return other == r })
	s.held, s.lastProgress = s.held-1, p.elapsed
	s.erred = s.erred || outcome != balancer.Success && outcome != balancer.Abandoned
	p.comparedZones = p.comparedZones || s.erred || !p.isHome(s) || p.tries > 133
	if outcome == balancer.Unanswered || outcome == balancer.Failure {
		s.mayLinger++
	}
	if outcome == balancer.Failure && p.script.hasDetails() && r.id%3 == 0 {
		outcome = balancer.Unreachable
	}
	p.call(func() {
		p.logf("%s: request %d ends with %s", p.name, r.id, outcomeNames[outcome])
		if r.lease.End(outcome); outcome == balancer.Failure {
			p.retryDenied = !p.pool.Retry()
		}
	})
}

var outcomeNames = map[balancer.Outcome]string{
	balancer.Success: "Success", balancer.Failure: "Failure", balancer.Abandoned: "Abandoned", balancer.Declined: "Declined", balancer.Unanswered: "Unanswered",
	balancer.Unreachable: "Unreachable",
}

func (p *proxy) wake() { p.call(p.pool.Wake) }

// list tells the model of a new list of servers. unit is 0 unless it comes from discovery.
func (p *proxy) list(servers []balancer.Server, unit int) {
	for _, s := range p.known {
		if s.listed && !slices.ContainsFunc(servers, func(listed balancer.Server) bool { return listed.Address == s.Address }) {
			if s.listed, s.expectedUntil = false, 0; unit > 0 {
				s.expectedUntil = p.elapsed + 5*time.Minute
			}
		}
	}
	for _, listed := range servers {
		s := p.server(listed.Address)
		isNew := !s.listed && p.elapsed >= s.expectedUntil
		switch {
		case !s.ordered:
			s.drained, s.weight = new(false), new(listed.Weight)
		case isNew:
			s.drained, s.weight = nil, nil
		case s.listedWeight != listed.Weight:
			s.weight = nil
		}
		s.listed, s.unready, s.listedWeight = true, false, listed.Weight
	}
	p.unit = max(unit, 1)
}
