package dispatch

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/learn"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/internal/waitlist"
	"github.com/dwaylb/dway/priority"
)

// Lease is one request's hold on a server.
type Lease struct {
	Owner *Dispatcher // nil once it has ended
	learn.Try
	place *waitlist.Flow // where the queue counts it, or nil
}

// take counts a request on a server, and reports false if the server has no slot for it after all.
// Counts change only here and in release.
func (d *Dispatcher) take(plan *pool.Plan, m *pool.Member, class priority.Class, lease *Lease) bool {
	if !plan.Limited || lease.Assigned {
		m.Counts.Total.Start()
	} else if !m.Counts.Total.StartBelow(m.Slots()) {
		return false
	}
	// The pool may have changed since the choice. A drained server that is seen to be idle must stay
	// so, and an automatic limit ends with its plan.
	if latest := d.Pool.Plan(); latest != plan && !lease.Assigned {
		now := latest.ByAddress[m.Address]
		if now == nil || now.Server != m.Server || !now.TakesRequests() || latest.AutoLimit != plan.AutoLimit {
			d.release(&Lease{Try: learn.Try{Server: m.Server}}, false)
			return false
		}
	}
	lease.Owner, lease.Server = d, m.Server
	if plan.Classes > 1 {
		lease.Class, lease.InClass = class, true
		m.Counts.ByClass[class].Start()
	}
	plan.EarnRetries()
	peers.Tell(&d.Pool)
	return true
}

// release frees a slot, and offers it to our own waiters if offer is set. They get the first look
// at it, and then the fleet hears of it.
func (d *Dispatcher) release(l *Lease, offer bool) {
	if l.InClass {
		l.Server.Counts.ByClass[l.Class].End()
	}
	if l.Long {
		l.Server.Long.Add(-1)
	}
	if l.place != nil {
		d.Hold(l.place, -1)
	}
	l.Server.Counts.Total.End()
	if offer && d.Offer(l.Server) {
		d.Wake() // Before the slot goes idle, ask those who wait for other servers too.
	}
	peers.Tell(&d.Pool)
}

// Assign fills in a zero lease on a given server, and reports false if the pool does not have it.
func (d *Dispatcher) Assign(address string, class priority.Class, lease *Lease) bool {
	plan := d.Pool.Plan()
	m := plan.ByAddress[address]
	if m == nil {
		return false
	}
	lease.Assigned = true
	m.Assigned.Add(1)
	if d.take(plan, m, plan.Class(class), lease) && plan.Limited {
		lease.WatchCapacity(plan, plan.Now())
	}
	return true
}

// Answered says that the answer has begun. An automatic limit may not count the request from then on.
func (l *Lease) Answered() {
	d := l.Owner
	plan := d.Pool.Plan()
	if l.Try.Answered(plan); plan.AutoLimit && d.Waiting() > 0 {
		d.Offer(l.Server)
	}
}

// End learns from the outcome, and only then frees the slot, so that it is not handed on in ignorance.
func (l *Lease) End(outcome learn.Outcome) {
	d := l.Owner
	if d == nil {
		return
	}
	l.Owner = nil
	plan := d.Pool.Plan()
	if outcome != learn.Success || l.Started != 0 || !learn.Calm(plan, &l.Try) {
		if lingers := learn.End(plan, &l.Try, outcome); lingers > 0 {
			d.linger(*l, lingers)
			return
		}
	}
	d.release(l, d.Waiting() > 0)
}

// Estimate returns the depth that the server is taken to have apart from this request, and the age
// of its latest report, or -1.
func (l *Lease) Estimate() (depth float64, reportAge time.Duration) {
	if l.Owner == nil {
		return 0, -1
	}
	depth = float64(l.Server.Counts.Total.InFlight() - 1)
	if plan := l.Owner.Pool.Plan(); plan.HasReports(plan.TierOf(l.Server)) || plan.Fleet != nil {
		if m := plan.ByAddress[l.Server.Address]; m != nil {
			_, others := peers.Load(plan, m, 0, plan.Now)
			return depth + others, m.ReportAge(plan.Now())
		}
	}
	return depth, -1
}
