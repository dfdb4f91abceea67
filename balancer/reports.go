package balancer

import (
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Report takes the report on the response to this request. Call it when the
// response's header arrives, as the report's age counts from the call. An invalid
// report is ignored.
func (l *Lease) Report(report staleness.Report) {
	if b := l.balancer; b != nil {
		b.record(l.server.address, &report, b.now(), l)
	}
}

// Observe takes a report that a poll of a server has just returned, and that was
// current at the given time. It is ignored if it is invalid, if the server is not
// in the pool, or if a newer one has arrived.
func (b *Balancer) Observe(address string, report staleness.Report, at time.Time) {
	b.record(address, &report, min(b.offset(at), b.now()), nil)
}

func (b *Balancer) record(address string, report *staleness.Report, at time.Duration, answered *Lease) {
	p := b.plan.Load()
	m := p.byAddress[address]
	if m == nil || p.config.View == staleness.Local || !report.Valid() {
		return
	}
	mine := p.inFlight(m.server, answered)
	// What the peers' counts tell already is taken out of the report, as our own requests are.
	if m.peers != nil {
		for class := range p.config.Classes {
			theirs, _ := p.believed(m, priority.Class(class))
			mine[class] += int(theirs + 0.5)
		}
	}
	estimator, servers := b.estimatorOf(p, m)
	estimator.Record(&m.reported, &staleness.Sample{
		Report: report, Mine: mine[:p.config.Classes], Scale: m.scale,
		Picks: m.counts.Total.Started(), Servers: servers, At: at, Polled: answered == nil,
	})
}

// hasReports reports whether the plan's servers have sent any that its view would use.
func (p *plan) hasReports() bool { return p.config.View != staleness.Local && p.estimator.Live() }

// estimatorOf returns the estimator that learns from a member's reports, and the number of
// servers that it learns from.
func (b *Balancer) estimatorOf(p *plan, m *member) (_ *staleness.Estimator, servers int) {
	if m.among == nil {
		return &b.resting, len(p.members) - len(p.candidates)
	}
	return &m.among.estimator, len(m.among.candidates)
}

// inFlight returns our requests on a server by class, leaving out one lease if given.
func (p *plan) inFlight(s *server, except *Lease) (counts [priority.MaxClasses]int) {
	if p.config.Classes == 1 {
		counts[0] = s.counts.Total.InFlight()
	} else {
		for class := range p.config.Classes {
			counts[class] = s.counts.ByClass[class].InFlight()
		}
	}
	if except != nil {
		class := p.class(except.Class())
		counts[class] = max(counts[class]-1, 0)
	}
	return counts
}

// Estimate returns the depth that the view gives the leased server, apart from this
// request, and the age of its latest report, which is negative if there is none.
// Called right after the pick, it tells why the server was chosen.
func (l *Lease) Estimate() (depth float64, reportAge time.Duration) {
	b := l.balancer
	if b == nil {
		return 0, -1
	}
	depth = float64(l.server.counts.Total.InFlight() - 1)
	if p := b.plan.Load(); p.tierOf(l.server).hasReports() || p.fleet != nil {
		if m := p.byAddress[l.server.address]; m != nil {
			now := l.started
			if now == 0 {
				now = b.now()
			}
			_, others := b.others(p, m, 0, now)
			return depth + others, m.reportAge(now)
		}
	}
	return depth, -1
}

// others returns the requests of other balancers that the view puts on a server.
func (b *Balancer) others(p *plan, m *member, class priority.Class, now time.Duration) (inClass, total float64) {
	estimator, servers := b.estimatorOf(p, m)
	if inClass, total = p.believed(m, class); p.config.View == staleness.Local || !estimator.Live() {
		return inClass, total
	}
	reading := estimator.Read(p.config.View, now, servers, class, class)
	if reading.Expired() {
		return inClass, total
	}
	reportedInClass, reported, _ := reading.Others(&m.reported)
	return inClass + reportedInClass/m.scale, total + reported/m.scale
}

func (s *server) reportAge(now time.Duration) time.Duration {
	if age, ok := s.reported.Age(now); ok {
		return age
	}
	return -1
}
