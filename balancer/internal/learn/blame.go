package learn

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/health"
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

// blame is how an ending reflects on its server.
type blame struct {
	result     health.Result
	isEvidence bool // It is false if the ending says nothing.
	// overdue says that the client left after a wait far beyond the usual.
	overdue bool
	// confirmed says that something other than the request shows a fault to be the server's.
	confirmed bool
}

func (e *ending) blame() blame {
	b := blame{result: health.Good, isEvidence: true}
	switch e.outcome {
	case Success:
	case Failure:
		b.result = health.Faulty
	case Declined:
		b.result = health.Doubtful
	case Unanswered:
		b = e.blameForWait()
	default:
		b.isEvidence = e.timing == stopped || e.hollow // A client that leaves a stream has had a good answer.
	}
	b.confirmed = b.result == health.Faulty && (e.unreached || e.Server.RefusesPolls.Load())
	return b
}

// blameForWait goes by the waits of requests like this one, or by the whole pool's while too few are known.
func (e *ending) blameForWait() blame {
	answers, waits := e.answers(e.plan), &e.plan.Latency.Waits
	alike, timed := answers.Known(), e.timing == stopped
	if alike {
		waits = &answers.Waits
	}
	overdue := timed && waits.Mean() > 0 && e.timer > waits.Excessive()
	// Requests of other kinds may just be quicker. They convict only a server that is known to fail.
	if overdue && (alike || e.Server.Sites.At(e.Site).Health.Verdict(e.at).Proven) {
		return blame{result: health.Faulty, isEvidence: true, overdue: true}
	}
	// Without a measure of the wait, what counts is that clients leave one server more than its peers.
	return blame{result: health.Doubtful, isEvidence: !timed || e.timer > waits.Mean(), overdue: overdue}
}

func (e *ending) teachHealth(tier *pool.Tier) {
	b := e.blame()
	result := b.result
	if result == health.Faulty {
		e.Server.Failures.Add(1)
	}
	if b.overdue {
		e.plan.Latency.Lost()
	}
	if e.Assigned || !b.isEvidence {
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
	e.extend(&standing.Errors, b)
	if e.Slot != 0 && !e.teachKey(standing, b) && !b.confirmed || result == health.Good && Calm(e.plan, e.Try) {
		return
	}
	outcome := health.Outcome{Result: result, Confirmed: b.confirmed, RetryAfter: time.Duration(e.Pause), SentAt: e.Started, At: e.at}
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

// extend keeps a run of errors. Any answer but an error ends it.
func (e *ending) extend(run *streak.Streak, b blame) {
	if b.result == health.Faulty || b.overdue {
		run.Fail(e.at, b.confirmed)
	} else if e.outcome != Unanswered {
		run.End()
	}
}

// teachKey keeps the run of errors of the request's key, and reports whether the ending is evidence
// about the server. Health assumes that all servers get the same kind of requests, and keys break
// that: a key whose requests all fail would condemn its server. So only a key's first error there
// is evidence. A dead server is still found, since it fails many keys.
func (e *ending) teachKey(standing *server.Standing, b blame) (isEvidence bool) {
	keys := standing.Keys.Load()
	for ; keys == nil; keys = standing.Keys.Load() { // The site may be forgotten at any moment.
		if b.result == health.Good {
			return true
		}
		standing.Keys.CompareAndSwap(nil, new(streak.Keys))
	}
	run := keys.Find(uint32(e.Slot))
	isEvidence = run == nil || b.result == health.Good
	if run == nil && b.result != health.Good {
		run = keys.Add(uint32(e.Slot))
	}
	if run != nil {
		e.extend(run, b)
	}
	return isEvidence
}
