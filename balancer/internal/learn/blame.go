package learn

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/pace"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/balancer/internal/streak"
)

// Calm reports that there has been no error of late, so that a success says nothing new of a
// server's health.
func Calm(plan *pool.Plan, t *Try) bool {
	standing := t.Server.Sites.At(t.Site)
	return !plan.Judges.At(t.Site).Watching() && standing.Health.Clear() && standing.Errors.Errors() == 0
}

// result returns how the ending reflects on its server, or false if it says nothing.
func (e *ending) result() (health.Result, bool) {
	switch e.outcome {
	case Success:
		return health.Good, true
	case Failure:
		return health.Faulty, true
	case Declined:
		return health.Doubtful, true
	case Unanswered:
		// Requests of other kinds may just be quicker. They convict only a server that is known to fail.
		waits, alike := e.usualWaits()
		if e.overdue() && (alike || e.Server.Sites.At(e.Site).Health.Verdict(e.at).Proven) {
			return health.Faulty, true
		}
		// Without a measure of the wait, what counts is that clients leave one server more than its peers.
		return health.Doubtful, e.timing != stopped || e.timer > waits.Mean()
	default:
		return health.Good, e.timing == stopped || e.hollow // A client that leaves a stream has had a good answer.
	}
}

// usualWaits returns those of requests like this one, or the whole pool's while too few are known.
func (e *ending) usualWaits() (waits *pace.Pace, alike bool) {
	if answers := e.answers(e.plan); answers.Known() {
		return &answers.Waits, true
	}
	return &e.plan.Latency.Waits, false
}

// overdue reports whether a client has left after a wait far beyond the usual.
func (e *ending) overdue() bool {
	if e.outcome != Unanswered || e.timing != stopped {
		return false
	}
	waits, _ := e.usualWaits()
	return waits.Mean() > 0 && e.timer > waits.Excessive()
}

func (e *ending) teachHealth(tier *pool.Tier) {
	result, isEvidence := e.result()
	if result == health.Faulty {
		e.Server.Failures.Add(1)
	}
	if e.overdue() {
		e.plan.Latency.Lost()
	}
	if e.Assigned || !isEvidence {
		return
	}
	standing, judge := e.Server.Sites.At(e.Site), e.plan.Judges.At(e.Site)
	// A good probe ends the runs of its whole tier. With one key the other servers get no requests,
	// and their old errors would put the tier out again at the next one.
	if result == health.Good && standing.Errors.Probed() {
		for i := range tier.Members {
			tier.Members[i].Sites.At(e.Site).Errors.End()
		}
	}
	e.extend(&standing.Errors, result)
	confirmed := e.confirms(result)
	if e.Slot != 0 && !e.teachKey(standing, result) && !confirmed || result == health.Good && Calm(e.plan, e.Try) {
		return
	}
	outcome := health.Outcome{Result: result, Confirmed: confirmed, RetryAfter: time.Duration(e.Pause), SentAt: e.Started, At: e.at}
	outcome.Requests = float64(max(len(tier.Members), 1))
	if result != health.Good {
		if m := e.plan.ByAddress[e.Server.Address]; m != nil {
			outcome.Requests *= m.Scale
		}
	}
	if recovered := judge.Observe(&standing.Health, &outcome); recovered {
		e.plan.StartSlowly(e.Server)
		e.plan.FindWarmest()
	}
}

// confirms reports whether something other than the request shows a fault to be the server's.
func (e *ending) confirms(result health.Result) bool {
	return result == health.Faulty && (e.unreached || e.Server.RefusesPolls.Load())
}

// extend keeps a run of errors. Any answer but an error ends it.
func (e *ending) extend(run *streak.Streak, result health.Result) {
	if result == health.Faulty || e.overdue() {
		run.Fail(e.at, e.confirms(result))
	} else if e.outcome != Unanswered {
		run.End()
	}
}

// teachKey keeps the run of errors of the request's key, and reports whether the ending is evidence
// about the server. Health assumes that all servers get the same kind of requests, and keys break
// that: a key whose requests all fail would condemn its server. So only a key's first error there
// is evidence. A dead server is still found, since it fails many keys.
func (e *ending) teachKey(standing *server.Standing, result health.Result) (isEvidence bool) {
	keys := standing.Keys.Load()
	for ; keys == nil; keys = standing.Keys.Load() { // The site may be forgotten at any moment.
		if result == health.Good {
			return true
		}
		standing.Keys.CompareAndSwap(nil, new(streak.Keys))
	}
	run := keys.Find(uint32(e.Slot))
	isEvidence = run == nil || result == health.Good
	if run == nil && result != health.Good {
		run = keys.Add(uint32(e.Slot))
	}
	if run != nil {
		e.extend(run, result)
	}
	return isEvidence
}
