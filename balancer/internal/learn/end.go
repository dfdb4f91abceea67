package learn

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/zone"
)

// Outcome is how a request ended.
type Outcome uint8

// Package balancer describes these.
const (
	Success Outcome = iota
	Failure
	Abandoned
	Declined
	Unanswered
	Unreachable
)

// ending is a try that is over.
type ending struct {
	*Try
	plan    *pool.Plan
	outcome Outcome
	at      time.Duration
	// unreached tells an Unreachable from another Failure, as which it counts here.
	unreached bool
}

// End learns from a request that has ended. It returns how much longer the server is probably
// working on it, which is 0 unless the pool has limits and the request was given up.
func End(plan *pool.Plan, t *Try, outcome Outcome) (lingers time.Duration) {
	unreached := outcome == Unreachable
	if unreached {
		outcome = Failure
	} else if outcome == Unanswered && t.hollow && t.timing == running {
		outcome = t.hungOrIdle(plan)
	}
	at, tier := plan.Now(), plan.TierOf(t.Server)
	e := ending{Try: t, plan: plan, outcome: outcome, at: at, unreached: unreached}
	t.stopTimer(outcome, e.at)
	if t.Zoned {
		e.teachZone()
	}
	if outcome != Success || t.Slot != 0 || !Calm(plan, t) {
		e.teachHealth(tier)
	}
	if e.waitCounts() {
		e.teachLatency(tier)
	}
	if outcome == Success {
		t.Route.Served()
	}
	if t.limited {
		lingers = e.teachCapacity()
	}
	if t.Started != 0 && (outcome == Success || outcome == Declined) && plan.HasReports(tier) {
		tier.Estimator.RecordDuration(e.at - t.Started)
	}
	return lingers
}

// waitCounts leaves out errors, which tend to come at once.
func (e *ending) waitCounts() bool {
	return e.timing == stopped && e.outcome != Failure && e.outcome != Declined
}

func (e *ending) teachLatency(tier *pool.Tier) {
	cutShort := e.outcome == Unanswered
	if !cutShort {
		e.answers(e.plan).Waits.Add(e.timer)
		e.plan.Latency.Waits.Add(e.timer)
	} else if !e.Server.Sites.At(e.Site).Health.Clear() {
		return // It hangs for this site, which must not make it slow for the others.
	}
	// A key's wait hangs on a cache, and says nothing of the server's speed.
	if e.Slot == 0 {
		e.plan.Latency.Observe(&e.Server.Latency, &latency.Sample{
			Latency: e.timer, Kind: e.Route.Latency(e.stream), CutShort: cutShort, Depth: int(e.depth), Own: int(e.own),
			Group: e.group, Servers: len(tier.Members), At: e.at,
		})
	} else if !cutShort {
		e.Server.Latency.Show(e.timer)
	}
}

func (e *ending) teachZone() {
	if b := e.blame(); b.isEvidence {
		e.plan.ZoneErrors.At(e.Site).Observe(e.Away, b.result, e.at)
	}
	if e.Away && e.outcome == Failure {
		e.plan.ZonePreference.AwayFailed(e.at)
	} else if e.waitCounts() {
		e.plan.ZonePreference.Observe(zone.Sample{Away: e.Away, Depth: float64(e.Cost), Kind: &e.answers(e.plan).Zone, Latency: e.timer, At: e.at})
	}
}
