package learn

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/pool"
)

// A server that has answered none of so many requests, in more than one round, holds a backlog
// that we cannot see. One round is not enough, since one client can drop any number at once.
const fewestLosses = 8

// teachWait is for a request under a limit whose answer begins.
func (t *Try) teachWait(plan *pool.Plan, now time.Duration) {
	plan.Routes.Waits.Add(t.Route.Wait(), now-t.Started, false)
	t.Server.Owed.Answered(now-t.Started, plan.Routes.Waits.Scale(t.Route.Wait()))
}

// teachCapacity leaves out errors and answers that were cut off, which tend to end early.
func (e *ending) teachCapacity() (lingers time.Duration) {
	s, took, left := e.Server, e.at-e.Started, e.outcome == Unanswered
	served := e.outcome == Success || e.outcome == Declined
	cutOff := e.answered && (e.outcome == Abandoned || left && e.hollow)
	if e.answered {
		s.Streams.Add(-1)
	} else if served {
		e.teachWait(e.plan, e.at)
	}
	s.Progress.Store(int64(e.at))
	if e.watched {
		e.plan.Limits.Ended(e.Started, took, !served && took < e.Route.Hold().Or(&e.plan.Pace).Ample())
	}
	switch {
	case cutOff:
		e.teachFinder(took)
		return 0
	case served || left && e.answered:
		e.Route.Hold().Add(took, &e.plan.Pace)
		s.Pace.Add(took)
		e.Flow.Ended(took)
		e.teachFinder(took)
	case left:
		lingers = e.giveUp()
	case e.outcome == Failure && !e.answered && !e.unreached && s.Owed.Excessive(took, e.scale()):
		return e.giveUp() // It has timed out, most likely, and the server may not know.
	default:
		return 0
	}
	waited := time.Duration(e.Queued)
	if lost, _ := s.Owed.Silence(); waited == 0 && lost >= fewestLosses {
		waited = took // It has waited in the server's backlog, and not in our queue.
	}
	e.plan.Patience[e.Class].Add(waited, left)
	return lingers
}

func (e *ending) teachFinder(took time.Duration) {
	if e.plan.AutoLimit {
		e.plan.TeachFinder(e.Server, e.Route, took, limit.Depth{All: int(e.held), Streams: int(e.streams)})
	}
}

func (e *ending) scale() float64 { return e.plan.Routes.Waits.Scale(e.Route.Wait()) }

func (e *ending) giveUp() (lingers time.Duration) {
	lingers = e.Server.Owed.GiveUp(e.Started, e.at, e.scale())
	if lost, rounds := e.Server.Owed.Silence(); lost >= fewestLosses && rounds > 1 {
		if finder := e.Server.LeadingFinder(); finder != nil {
			finder.Silence()
		}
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
		finder, streams, patience := m.LeadingFinder(), int(m.Streams.Load()), m.Pace.Excessive()
		full := m.Full() || plan.Fair && m.Counts.Total.InFlight() >= m.FairSlots(true)
		if finder != nil && m.Stalled(now, patience) && full && (streams > 0 || now-time.Duration(latest) > patience) {
			finder.Loosen(max(streams, 1))
			m.Progress.Store(int64(now))
		}
	}
}
