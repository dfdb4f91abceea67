package replay

import (
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/replay/internal/events"
	"github.com/dwaylb/dway/staleness"
)

// attempt is one try at a request, from the pick to the answer. It outlives the request
// if its server goes on working when nobody is waiting.
type attempt struct {
	// place is in the line or delay of its stage. What a server reads comes first, to share a cache line.
	place events.Place[attempt]
	Request
	server *server

	// request is nil once the balancer has stopped waiting for the answer.
	request  *request
	balancer int
	stage    stage
	ending   ending
	// reported says that the answer carries report.
	reported bool
	crosses  bool // to another zone

	// pickedAt is for policies other than [Dway], and the rest for it.
	pickedAt time.Duration
	lease    balancer.Lease
	// report is kept apart and made on first use, as smaller attempts make a run faster.
	report *staleness.Report
	// decided takes the verdict of its balancer's queue, and expire takes it out of that queue.
	decided func(balancer.Lease, error)
	expire  func() bool

	timeout events.Place[attempt]
}

// stage is where an attempt is. It skips those that take no time.
type stage uint8

const (
	queued      stage = iota // at its balancer, for a slot
	handingOver              // from that queue to the network
	sent                     // on its way to the server
	waiting                  // at the server, for a worker
	working
	idling    // as a stream that needs no more work
	returning // on its way back, as an answer
)

// path is the way to a server and back.
type path struct{ outbound, inbound *events.Delay[attempt] }

func (e *engine) addNetwork() {
	newPath := func(roundTrip time.Duration) path {
		return path{optionalDelay(e, roundTrip/2, e.reach), optionalDelay(e, roundTrip-roundTrip/2, e.receive)}
	}
	network := e.config.Network
	e.handOver = optionalDelay(e, network.HandOver, e.send)
	e.near = newPath(network.RoundTrip)
	if e.far = e.near; e.config.Zones.RoundTrip > 0 {
		e.far = newPath(network.RoundTrip + e.config.Zones.RoundTrip)
	}
}

func (e *engine) pathOf(a *attempt) *path {
	if a.crosses {
		return &e.far
	}
	return &e.near
}

// send starts an attempt towards the server that was picked for it.
func (e *engine) send(a *attempt) {
	a.crosses = e.config.Zones.crosses(a)
	e.meter.send(a)
	if e.timeout != nil {
		a.timeout.Item = a
		e.timeout.Start(&a.timeout)
	}
	a.stage = sent
	if outbound := e.pathOf(a).outbound; outbound != nil {
		outbound.Start(&a.place)
	} else {
		e.reach(a)
	}
}

// beginStream tells a balancer that an answer has begun, unless it has stopped waiting.
func (e *engine) beginStream(a *attempt) {
	if a.request == nil {
		return
	}
	if e.timeout != nil {
		e.timeout.Cancel(&a.timeout)
	}
	if e.patience != nil {
		e.patience.Cancel(&a.request.patience)
	}
	a.lease.Answered()
}

// reply starts a server's answer towards the balancer.
func (e *engine) reply(a *attempt, how ending) {
	if a.request == nil {
		e.attempts.put(a)
		return
	}
	a.stage, a.ending = returning, how
	if e.config.Reports.OnResponses && how != failed && !a.server.Silent {
		if a.reported = true; a.report == nil {
			a.report = new(staleness.Report)
		}
		a.server.report(a.report, e.config.Traffic.Classes)
	}
	if inbound := e.pathOf(a).inbound; inbound != nil {
		inbound.Start(&a.place)
	} else {
		e.receive(a)
	}
}

func (e *engine) receive(a *attempt) {
	e.end(a, a.ending)
	e.attempts.put(a)
}

// timeOut ends an attempt whose server has not answered in time.
func (e *engine) timeOut(a *attempt) { e.withdraw(a, timedOut) }

// withdraw ends an attempt before its answer, and drops it unless a server is working on it.
func (e *engine) withdraw(a *attempt, how ending) {
	switch a.stage {
	case handingOver:
		e.handOver.Cancel(&a.place)
	case sent:
		e.pathOf(a).outbound.Cancel(&a.place)
	case waiting:
		e.stopWaiting(a)
		e.meter.hold(e.clock.Now, a, -1)
	case returning:
		a.reported = false
		e.pathOf(a).inbound.Cancel(&a.place)
	}
	if e.end(a, how); a.stage != working {
		e.attempts.put(a)
	}
}

// end tells an attempt's balancer how it ended, and then its request.
func (e *engine) end(a *attempt, how ending) {
	if e.timeout != nil {
		e.timeout.Cancel(&a.timeout)
	}
	r := a.request
	a.request, a.ending = nil, how
	e.policy.end(a)
	if how == served {
		e.conclude(r, a, served)
		return
	}
	e.meter.blame(a)
	e.queue.unannounced = true
	e.planRecheck()
	e.retryOrConclude(r, a)
}

func (a *attempt) outcome() balancer.Outcome {
	switch {
	case a.ending == served:
		return balancer.Success
	case a.ending == declined:
		return balancer.Declined
	case a.ending != left:
		return balancer.Failure
	case a.stage == handingOver:
		return balancer.Abandoned
	}
	return balancer.Unanswered
}
