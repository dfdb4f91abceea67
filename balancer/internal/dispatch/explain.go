package dispatch

import (
	"errors"
	"math"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/learn"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

// Reason says why the lease has its server. It is worked out from what the pick has recorded
// anyway, so a pick pays nothing for it.
func (l *Lease) Reason() reason.Reason {
	if l.Owner == nil {
		return 0
	}
	depth, group, known := l.AtPick()
	if !known {
		depth, _ = l.Estimate()
	}
	return reasonFor(l.Owner.Pool.Plan(), &l.Try, depth, group)
}

// reasonFor takes the depth that the server had without the request.
func reasonFor(plan *pool.Plan, t *learn.Try, depth float64, group latency.Group) reason.Reason {
	switch {
	case t.Assigned:
		return reason.Sticky
	case t.Finding != reason.LastResort && t.Server.Sites.At(t.Site).Health.OnProbation() && !learn.Calm(plan, t):
		return reason.Probe
	case t.Finding != 0:
		return t.Finding
	case t.Away:
		return reason.Spilled
	case t.Queued > 0:
		return reason.Queued
	case depth >= 0.5: // An estimate of other proxies' requests is seldom exactly 0.
		return reason.LeastLoaded
	case group == latency.ByScore:
		return reason.Fastest
	}
	return reason.Idle
}

// Rehearsal is a pick that has compared all servers, and has taken none.
type Rehearsal struct {
	choose.Survey
	Plan   *pool.Plan
	Chosen *pool.Member // nil if the request would wait, or be refused
	Reason reason.Reason
}

// Rehearse changes nothing, and does not draw from the balancer's random source. It leaves out the
// waiters of other proxies, since to ask about those is to offer them the free slots.
func (d *Dispatcher) Rehearse(r choose.Request) Rehearsal {
	plan := *d.Pool.Plan()
	plan.Choices = []int{math.MaxInt}
	if r.Trace = new(choose.Trace); r.Flow != nil { // To find a flow for it would count as a request.
		classify(&plan, &r)
	}
	var s choose.Search
	s.Init(&plan, choose.DrawAt(plan.Now()), &r)
	s.QueueFull = d.Waiting() > plan.QueueLength
	m, err := s.Run()
	rehearsal := Rehearsal{Survey: s.Survey(m), Plan: &plan, Reason: reason.Queued}
	switch {
	case errors.Is(err, choose.ErrNoServer):
		rehearsal.Reason = reason.NoServer
	case err == nil && (!r.Long || !d.leavesLastSlot(&plan, &s)):
		_, others := peers.Load(&plan, m, 0, s.Now)
		try := learn.Try{Server: m.Server, Site: s.Site, Away: m.Away, Finding: s.Finding(m)}
		rehearsal.Chosen, rehearsal.Reason = m, reasonFor(&plan, &try, float64(m.Counts.Total.InFlight())+others, s.Group)
	case d.wouldShed(&plan, s.Class):
		rehearsal.Reason = reason.QueueFull
	}
	return rehearsal
}

// wouldShed reports whether a newcomer is sure to be the one that a full queue sheds.
func (d *Dispatcher) wouldShed(plan *pool.Plan, class priority.Class) bool {
	queues := d.Queues()
	displaces := plan.Fair || plan.Reserved || slices.ContainsFunc(queues[class+1:], func(q share.Queue) bool { return q.Waiting > 0 })
	return d.Waiting() >= plan.QueueLength && (!displaces || d.Waiting() == 0)
}
