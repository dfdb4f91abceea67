package learn

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/pool"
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
)

// ending is a try that is over.
type ending struct {
	*Try
	plan    *pool.Plan
	outcome Outcome
	at      time.Duration
}

// End learns from a request that has ended. It returns how much longer the server is probably
// working on it, which is 0 unless the pool has limits and the request was given up.
func End(plan *pool.Plan, t *Try, outcome Outcome) (lingers time.Duration) {
	e, tier := ending{Try: t, plan: plan, outcome: outcome, at: plan.Now()}, plan.TierOf(t.Server)
	t.stopTimer(outcome, e.at)
	if outcome != Success || t.Slot != 0 || !Calm(plan, t) {
		e.teachHealth(tier)
	}
	if t.timing == stopped && outcome != Failure && outcome != Declined { // Errors tend to come at once.
		e.teachLatency(tier)
	}
	if t.limited {
		lingers = e.teachCapacity()
	}
	if t.Started != 0 && (outcome == Success || outcome == Declined) && plan.HasReports(tier) {
		tier.Estimator.RecordDuration(e.at - t.Started)
	}
	return lingers
}

func (e *ending) teachLatency(tier *pool.Tier) {
	cutShort := e.outcome == Unanswered
	if !cutShort {
		e.plan.Latency.Waits.Add(e.timer)
	} else if !e.Server.Sites.At(e.Site).Health.Clear() {
		return // It hangs for this site, which must not make it slow for the others.
	}
	// A key's wait hangs on a cache, and says nothing of the server's speed.
	if e.Slot == 0 {
		e.plan.Latency.Observe(&e.Server.Latency, &latency.Sample{
			Latency: e.timer, CutShort: cutShort, Depth: int(e.depth), Own: int(e.own),
			Group: e.group, Servers: len(tier.Members), At: e.at,
		})
	} else if !cutShort {
		e.Server.Latency.Show(e.timer)
	}
}

// teachCapacity leaves out errors and answers that were cut off, which tend to end early.
func (e *ending) teachCapacity() (lingers time.Duration) {
	s, took, left := e.Server, e.at-e.Started, e.outcome == Unanswered
	served, event := e.outcome == Success || e.outcome == Declined, limit.Other
	if served || e.outcome == Abandoned && e.answered {
		event = limit.Answer
	} else if left {
		event = limit.Loss
	}
	if e.answered {
		s.Streams.Add(-1)
	}
	s.Progress.Store(int64(e.at))
	s.StepFinder(e.at, 0, event)
	switch {
	case served || left && e.answered:
		e.plan.Pace.Add(took)
		if finder := s.Finder.Load(); finder != nil {
			finder.Took(took)
		}
	case left:
		lingers = s.Pace.Remaining(took)
	case e.outcome == Failure && !e.answered && took > s.Pace.Excessive():
		return s.Pace.Remaining(took) // It has timed out, most likely, and the server may not know.
	default:
		return 0
	}
	e.plan.Patience[e.Class].Add(time.Duration(e.Queued), left)
	// A request that was given up at once would only repeat the guess at its length. Without this
	// rule, an overloaded pool lost 4% of its good answers.
	if lingers == 0 || took > lingers {
		s.Pace.Add(took + lingers)
	}
	return lingers
}

// LoosenStuck raises the automatic limit of servers whose slots are all held by requests that do not
// end, such as WebSockets. A limit is learned from requests that end, so it could not rise by itself.
// A server that has no streams and is silent while others answer may have hung, and gets no more.
func LoosenStuck(plan *pool.Plan) {
	now, members := plan.Now(), plan.All.Members
	var latest int64
	for i := range members {
		latest = max(latest, members[i].Progress.Load())
	}
	for i := range members {
		m := &members[i]
		finder, streams, patience := m.Finder.Load(), int(m.Streams.Load()), m.Pace.Excessive()
		if finder != nil && m.Stalled(now, patience) && m.Full() && (streams > 0 || now-time.Duration(latest) > patience) {
			finder.Loosen(max(streams, 1))
			m.Progress.Store(int64(now))
		}
	}
}
