package learn

import "github.com/dwaylb/dway/balancer/internal/pool"

// A body that does not begin has hung, or is a stream with nothing to say. Only a comparison can
// tell: a hung server begins none while its peers begin all of theirs. So a hang after the header
// is not found on a route that has idle streams, or at a server that has all the traffic.

// idleMemory is how many of a route's bodies must begin in a row before an empty one is suspect again.
const idleMemory = 64

func (t *Try) noteBegun(plan *pool.Plan) {
	answers, own := t.answers(plan), t.Server.Bodies(t.stream)
	answers.Begun.Store(int64(t.Started))
	if empty := own.LongEmpty.Load(); empty > own.Begun.Swap(int64(t.Started)) && empty < int64(t.Started) {
		answers.Idle.Store(idleMemory)
	} else if answers.Idle.Load() > 0 {
		answers.Idle.Add(-1)
	}
}

// hungOrIdle returns the outcome of a request whose client has left before its body began.
func (t *Try) hungOrIdle(plan *pool.Plan) Outcome {
	answers, own, since := t.answers(plan), t.Server.Bodies(t.stream), int64(t.Started)
	begun, earlier := own.Begun.Load(), own.Empty.Swap(since)
	if !answers.Known() {
		return Abandoned
	}
	if plan.Now()-t.timer > answers.Waits.Excessive() { // An impatient client shows nothing of the route.
		if own.LongEmpty.Store(since); begun > since {
			answers.Idle.Store(idleMemory)
		}
	}
	if begun > since || answers.Idle.Load() > 0 {
		return Abandoned
	}
	// With one client at a time, the peers show what they do only between this server's requests.
	if earlier > begun {
		since = min(since, earlier)
	}
	if answers.Begun.Load() > since {
		return Unanswered
	}
	t.hollow = false // It is no evidence either way, so its header must not pass for a good answer.
	return Abandoned
}
