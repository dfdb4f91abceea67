package balancer

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/latency"
)

// observation is what an ended lease tells of its server.
type observation struct {
	outcome Outcome
	placed  bool
	site    uint16
	slot    affinity.Slot
	at      time.Duration // 0 for a success whose lease has no times
	// duration is from the pick to the end, and wait from the request's last byte to the
	// answer's first. wait is known only if timed is set.
	duration, wait time.Duration
	timed          bool
	own, depth     int
	group          latency.Group
	retryAfter     time.Duration
}

// observe ends the lease's timer, and passes what it has shown to each part that learns.
func (b *Balancer) observe(l *Lease, outcome Outcome) {
	o := observation{
		outcome: outcome, placed: !l.assigned, site: l.site, slot: l.slot, depth: int(l.depth), own: int(l.own), group: l.group,
		retryAfter: time.Duration(l.retryAfter) * time.Millisecond,
	}
	if l.started != 0 {
		o.at = b.now()
		o.duration = o.at - l.started
		o.wait, o.timed = l.stopTimer(outcome, o.at)
	} else if outcome != Success {
		o.at = b.now()
	}
	p := b.plan.Load()
	tier := p.tierOf(l.server)
	result, isEvidence := b.result(&o)
	if isEvidence {
		b.learnHealth(p, l.server, &o, result)
	}
	if result != health.Faulty {
		b.learnLatency(tier, l.server, &o)
	} else if outcome == Unanswered {
		b.latency.Lost()
	}
	if l.limited {
		b.learnCapacity(l, &o)
	}
	if l.started != 0 && (outcome == Success || outcome == Declined) && tier.hasReports() {
		tier.estimator.RecordDuration(o.duration)
	}
}

// learnLatency leaves out errors, which tend to come at once. A wait that a client cut
// short still shows that the answer would have taken longer.
func (b *Balancer) learnLatency(p *plan, s *server, o *observation) {
	if !o.timed || o.outcome == Declined {
		return
	}
	sample := latency.Sample{
		Latency: o.wait, CutShort: o.outcome == Unanswered, Depth: o.depth, Own: o.own, Group: o.group, Servers: len(p.candidates), At: o.at,
	}
	if o.slot != 0 {
		b.keyedWaits.Observe(&s.latency, &sample)
	} else {
		b.latency.Observe(&s.latency, &sample)
	}
}

// result returns how a request's ending reflects on its server, or false if it says nothing.
func (b *Balancer) result(o *observation) (health.Result, bool) {
	switch o.outcome {
	case Success:
		return health.Good, true
	case Failure:
		return health.Faulty, true
	case Declined:
		return health.Doubtful, true
	case Unanswered:
		// Without a measure of the wait, what counts is that clients leave one server more than its peers.
		usual, far := b.latency.Waits()
		if o.slot != 0 {
			usual, far = b.keyedWaits.Waits()
		}
		if o.timed && far > 0 && o.wait > far {
			return health.Faulty, true
		}
		return health.Doubtful, !o.timed || o.wait > usual
	default:
		// A client that leaves a stream has had a good answer.
		return health.Good, o.timed
	}
}

func (b *Balancer) learnHealth(p *plan, s *server, o *observation, result health.Result) {
	if result == health.Faulty {
		s.failures.Add(1)
	}
	if !o.placed {
		return
	}
	standing := s.sites.at(o.site)
	if len(p.tiers) > 0 || result == health.Good {
		p.learnErrors(s, o, result)
	}
	judge, record := b.judges.at(o.site), &standing.health
	if o.slot != 0 && !standing.learnKey(o, result) || result == health.Good && !judge.Watching() && record.Clear() {
		return
	}
	outcome := health.Outcome{Result: result, RetryAfter: o.retryAfter, Requests: float64(max(len(p.tierOf(s).candidates), 1)), At: o.at}
	if result != health.Good {
		if m := p.byAddress[s.address]; m != nil {
			outcome.Requests *= m.scale
		}
	}
	if judge.Observe(record, &outcome) {
		b.startRamp(p, s)
	}
}
