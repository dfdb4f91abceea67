// Package peers knows what other proxies hold on the servers, from the fleet's counts and from
// the servers' reports, and tells the fleet when our own counts change.
package peers

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Shared returns the requests that the fleet's other proxies have on a server, in the classes from
// first to last and in all. It scales their counts down as they grow too old to trust. Without that, a
// store as slow as a request gave 1.8 times the mean latency.
func Shared(plan *pool.Plan, m *pool.Member, first, last priority.Class) (inClasses, total float64) {
	tally := m.Peers.Load()
	if plan.Fleet == nil || tally == nil {
		return 0, 0
	}
	trust := plan.Fleet.Trust()
	total = trust * float64(tally.InFlight())
	if plan.Classes == 1 {
		return total, total
	}
	return trust * float64(tally.InClasses(first, last)), total
}

// Reports is what the reports of one tier's servers say at one moment.
type Reports struct {
	// Fresh says that there are reports to go by. The reading means nothing without it.
	Fresh bool
	staleness.Reading
}

// Read takes a reading for the classes from first to last. It asks for the time only if there are reports.
func (r *Reports) Read(plan *pool.Plan, tier *pool.Tier, now func() time.Duration, first, last priority.Class) {
	r.Fresh = plan.HasReports(tier)
	if r.Fresh {
		r.Reading = tier.Estimator.Read(plan.View, now(), len(tier.Members), first, last)
		r.Fresh = !r.Expired()
	}
}

// Load returns all that other proxies are taken to have on a server, in one class and in all.
func Load(plan *pool.Plan, m *pool.Member, class priority.Class, now func() time.Duration) (inClass, total float64) {
	inClass, total = Shared(plan, m, class, class)
	var reports Reports
	reports.Read(plan, m.Tier, now, class, class)
	if !reports.Fresh {
		return inClass, total
	}
	reportedInClass, reported, _ := reports.Others(&m.Reported)
	return inClass + reportedInClass/m.Scale, total + reported/m.Scale
}

// Record takes a server's report. It came on the response to a request of the class answered, or
// from a poll if that is nil. A report counts everyone's requests, so those that are known already
// are taken out of it: ours, apart from the one that has been answered, and the fleet's.
func Record(plan *pool.Plan, address string, report *staleness.Report, at time.Duration, answered *priority.Class) {
	m := plan.ByAddress[address]
	if m == nil || plan.View == staleness.Local || !report.Valid() {
		return
	}
	var known [priority.MaxClasses]int
	for class := range priority.Class(plan.Classes) {
		ours := m.Counts.ByClass[class].InFlight()
		if plan.Classes == 1 {
			ours = m.Counts.Total.InFlight()
		}
		if answered != nil && plan.Class(*answered) == class {
			ours = max(ours-1, 0)
		}
		theirs, _ := Shared(plan, m, class, class)
		known[class] = ours + int(theirs+0.5)
	}
	m.Tier.Estimator.Record(&m.Reported, &staleness.Sample{
		Report: report, Mine: known[:plan.Classes], Scale: m.Scale,
		Picks: m.Counts.Total.Started(), Servers: len(m.Tier.Members), At: at, Polled: answered == nil,
	})
}
