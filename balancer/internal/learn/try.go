// Package learn follows a request from its pick to its end, and then gives what it has shown to
// each part that learns: health, latency, zones, the limit and the clients' patience.
package learn

import (
	"math"
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/flow"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/priority"
)

// Try is one request's stay at one server. Every lease has one, so it is kept small.
type Try struct {
	Server *server.Server
	Route  *route.Route
	Flow   *flow.Flow
	// Started is 0 unless something learns from every request, which spares a reading of the clock.
	Started time.Duration
	// timer is when the request was sent while the timer runs, and then the wait for the answer.
	timer time.Duration
	// Queued is the nanoseconds that it waited for a slot, and Pause those that the server has
	// asked to be left alone for.
	Queued, Pause float32
	Cost          float32 // of its server at the pick, if it is Zoned
	// depth is the other requests that the server was known to hold at the pick, and own is ours of those.
	depth uint16
	// held is the fleet's requests on the server at the pick, with this one, and streams is those of
	// them whose answers had begun. They are kept under an automatic limit.
	held, streams uint16
	Site          uint16
	Slot          affinity.Slot
	own           uint8
	Class         priority.Class
	InClass       bool // it is counted in its class, as well as in the total
	Long          bool // it is counted in the server's Long
	// Assigned says that dway did not choose the server, so the request need not be like its peers'.
	Assigned bool
	// Zoned says that there was a choice of zone, and Away that it was not ours.
	Zoned, Away bool
	// Finding is the reason for the server if only the search could tell it, and otherwise 0.
	Finding reason.Reason
	group   latency.Group
	timing  timing
	// limited says that the pool had limits at the pick. Only then is answered kept.
	limited, answered bool
	watched           bool // it is in a cohort of the watch for floods
	// hollow says that the answer has a header and nothing more yet, and stream that its body is events.
	hollow, stream bool
}

// timing is the state of the timer, which measures how long the server takes to begin its answer.
type timing uint8

const (
	untimed timing = iota
	running
	paused
	stopped
)

// WatchCapacity makes a request that has just been counted one that limits are learned from.
func (t *Try) WatchCapacity(plan *pool.Plan, now time.Duration) {
	if t.limited, t.Started = true, now; !plan.AutoLimit {
		return
	}
	if t.watched = t.Server.LeadingFinder() != nil; t.watched {
		plan.Limits.Sent(now, plan.Held)
	}
	held := t.Server.Held()
	t.held, t.streams = uint16(min(held.All, math.MaxUint16)), uint16(min(held.Streams, math.MaxUint16))
}

// StartTimer makes a request that has just been counted one that latency is learned from. others is
// the number of requests that other proxies have on its server.
func (t *Try) StartTimer(now time.Duration, group latency.Group, others float64) {
	t.Started, t.timer, t.timing, t.group = now, now, running, group
	own := max(t.Server.Counts.Total.InFlight()-1, 0)
	t.depth, t.own = uint16(min(float64(own)+others+0.5, math.MaxUint16)), uint8(min(own, 255))
	t.Server.Latency.Sent(now)
}

// AtPick returns what [Try.StartTimer] was told. It reports false for a request that is not being timed.
func (t *Try) AtPick() (depth float64, group latency.Group, known bool) {
	return float64(t.depth), t.group, t.timing != untimed
}

// Uploading pauses the timer while the server waits for the client.
func (t *Try) Uploading() {
	if t.timing == running {
		t.Server.Latency.Withdrawn(t.timer)
		t.timing = paused
	}
}

// Uploaded starts a paused timer anew.
func (t *Try) Uploaded(clock *pool.Clock) {
	if t.timing == paused {
		t.timer, t.timing = clock.Now(), running
		t.Server.Latency.Sent(t.timer)
	}
}

// Answered stops the timer, since the rest of an answer goes at the pace of a stream or its reader.
func (t *Try) Answered(plan *pool.Plan) {
	if t.limited && !t.answered {
		t.answered = true
		t.Server.Streams.Add(1)
		t.teachWait(plan, plan.Now())
	}
	switch t.timing {
	case running:
		t.timer, t.timing = plan.Now()-t.timer, stopped
		if t.Server.Latency.Answered(); t.hollow {
			t.noteBegun(plan)
		}
	case paused:
		t.timing = untimed
		t.Server.Latency.Answered()
	}
	t.hollow = false
}

// AwaitBody has the timer go on from where the header stopped it. Limits still go by the header,
// or streams that are rightly idle would pass for a backlog.
func (t *Try) AwaitBody(plan *pool.Plan, stream bool) {
	if t.hollow, t.stream = true, stream; t.timing == stopped {
		t.timer, t.timing = plan.Now()-t.timer, running
	}
}

// answers returns the record of requests like this one.
func (t *Try) answers(plan *pool.Plan) *route.Answers {
	return plan.Routes.AnswersOf(t.Route, t.stream)
}

// stopTimer is for a request that has ended. Its wait is then known unless it is untimed.
func (t *Try) stopTimer(outcome Outcome, now time.Duration) {
	if t.timing != running {
		return
	}
	if outcome == Success || outcome == Declined {
		t.Server.Latency.Answered()
	} else {
		t.Server.Latency.Withdrawn(t.timer)
	}
	t.timer, t.timing = now-t.timer, stopped
	if outcome == Abandoned {
		t.timing = untimed // It may never have been sent.
	}
}
