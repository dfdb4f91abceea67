package dispatch

import (
	"cmp"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/internal/waitlist"
)

// With fewer others in use than this, one slot is too much of the pool to leave idle.
const fewestHeld = 3

// classify settles a request's flow, and whether it is long.
func classify(plan *pool.Plan, r *choose.Request) {
	if !plan.Fair {
		r.Flow = nil
		return
	}
	if r.Flow == nil {
		r.Flow = plan.Flows.Find(plan.Levels, r.Route, nil, plan.Now())
	}
	r.Long = plan.Flows.Long(uint8(plan.Class(r.Class)), r.Flow.Usual(r.Route))
}

// placeOf returns where the queue counts a request's slot, or nil if it has no need to.
func (d *Dispatcher) placeOf(plan *pool.Plan, r *choose.Request) *waitlist.Flow {
	if !plan.Fair && !plan.Reserved {
		return nil
	}
	return d.Place(r.Flow, plan.Class(r.Class))
}

// leavesLastSlot reports whether a long request should wait though it has found a slot. If long
// requests held them all, each short one would wait for one of those to end. It waits for its own
// duration at most, which bounds what it pays, and lets an overloaded pool use every slot.
func (d *Dispatcher) leavesLastSlot(plan *pool.Plan, s *choose.Search) bool {
	waited, longest := s.Now()-cmp.Or(s.Since, s.Now()), min(s.Flow.Usual(s.Route), plan.QueueTimeout/2)
	if !plan.Fair || plan.Overflow || waited >= longest || d.Waiting() >= plan.QueueLength {
		return false
	}
	free, held := 0, 0
	for m, slots := range s.FreeSlots {
		if free, held = free+min(slots, 2), held+m.Counts.Total.InFlight(); free > 1 {
			return false
		}
	}
	return held >= fewestHeld
}

// hold counts a request that has got a slot in its flow.
func (d *Dispatcher) hold(plan *pool.Plan, r *choose.Request, lease *Lease) {
	if lease.Flow, lease.Long = r.Flow, r.Long; r.Flow != nil {
		plan.Flows.Sent(uint8(plan.Class(r.Class)), r.Flow.Usual(r.Route))
	}
	if r.Long {
		lease.Server.Long.Add(1)
	}
	if r.Since == 0 { // The queue counts those that it admits.
		if lease.place = d.placeOf(plan, r); lease.place != nil {
			d.Hold(lease.place, 1)
		}
	}
}
