package replay

import "github.com/dwaylb/dway/replay/internal/events"

// request is a client that is waiting. It has one current attempt, which carries its [Request].
type request struct {
	attempt *attempt
	// tried has the address of each server that has failed it.
	tried    []string
	patience events.Place[request]
}

func (e *engine) arrive(arrival Request) {
	r := &e.plain
	if e.open++; e.patience != nil || e.config.Retries > 0 {
		r = e.requests.get()
		r.tried = r.tried[:0]
	}
	balancer := 0
	if len(e.config.Zones.Mix) > 0 {
		balancer = e.config.Zones.drawBalancer(e.route, e.config.Balancers)
	} else if e.config.Balancers > 1 {
		balancer = e.route.IntN(e.config.Balancers)
	}
	e.meter.arrive(arrival)
	if e.patience != nil {
		r.patience.Item = r
		e.patience.Start(&r.patience)
	}
	e.try(r, arrival, balancer)
	if len(e.queue.verdicts) > 0 {
		e.settle()
	}
}

// try makes a new attempt at a request.
func (e *engine) try(r *request, arrival Request, balancer int) {
	a := e.attempts.get()
	a.Request, a.request, a.balancer, a.reported = arrival, r, balancer, false
	a.place.Item, r.attempt = a, a
	switch e.policy.pick(a) {
	case picked:
		e.send(a)
	case enqueued:
		e.enqueue(a)
	case noServer:
		e.conclude(r, a, failed)
		e.attempts.put(a)
	}
}

// retryOrConclude acts on a request whose attempt has ended without a good answer.
func (e *engine) retryOrConclude(r *request, a *attempt) {
	if len(r.tried) < e.config.Retries && (a.ending == failed || a.ending == timedOut) && e.policy.retry(a) {
		r.tried = append(r.tried, a.server.address)
		e.meter.retry(a)
		e.try(r, a.Request, a.balancer)
		return
	}
	e.conclude(r, a, a.ending)
}

// conclude ends a request, whose last attempt is given.
func (e *engine) conclude(r *request, last *attempt, how ending) {
	if e.patience != nil {
		e.patience.Cancel(&r.patience)
	}
	e.meter.end(e.clock.Now, last, how)
	if e.open--; r != &e.plain {
		e.requests.put(r)
	}
}

// leave ends a request whose client has run out of patience. Its server does not notice.
func (e *engine) leave(r *request) {
	switch a := r.attempt; a.stage {
	case queued:
		e.expire(a, left)
	case handingOver, returning:
		e.withdraw(a, left)
	case sent, waiting, working:
		e.end(a, left)
	}
}
