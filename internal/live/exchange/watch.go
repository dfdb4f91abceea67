package exchange

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/safe"
)

// watch observes a pool while it has traffic. It runs on timers and not in a goroutine, so that an
// idle pool costs nothing, and one that nobody closes can still be collected.
type watch struct {
	diagnosis.Watcher
	due, stopped atomic.Bool
}

// KeepWatch must be called for each request, as [Pool.Acquire] does.
func (p *Pool) KeepWatch() {
	if !p.watch.due.Load() {
		p.scheduleWatch()
	}
}

func (p *Pool) scheduleWatch() {
	if p.watch.stopped.Load() || !p.watch.due.CompareAndSwap(false, true) {
		return
	}
	time.AfterFunc(diagnosis.Interval, safe.Func("watching a pool", func() {
		p.watch.due.Store(false) // first, so that a request which this look misses asks for another
		if !p.watch.stopped.Load() {
			p.Observe()
		}
	}))
}

// watchOrders has a peer's drain logged though the pool is idle.
func (p *Pool) watchOrders(ctx context.Context) {
	for ctx.Err() == nil {
		_, changed := p.Balancer.Watch()
		p.KeepWatch()
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// Observe returns the pool's status with its diagnosis, and logs what has changed.
func (p *Pool) Observe() *diagnosis.Report {
	settings := p.settings.Load()
	report := p.watch.Observe(&diagnosis.Pool{
		Name: settings.Name, Balancer: p.Balancer, Amend: p.amend, ShowNames: settings.ShowNames, Discovery: settings.Source, Logger: settings.logger(),
	}, time.Now())
	if !report.Settled {
		p.KeepWatch()
	}
	return report
}

// Status is the balancer's, with what only the pool knows.
func (p *Pool) Status() balancer.Status {
	status := p.Balancer.Status()
	p.amend(&status)
	return status
}

func (p *Pool) amend(status *balancer.Status) {
	status.RejectedReports = p.Counters.Rejected()
	if checkHealth := p.settings.Load().CheckHealth; checkHealth != nil {
		checkHealth(status.Servers)
	}
}
