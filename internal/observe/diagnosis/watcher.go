// Package diagnosis says in words how a pool and its servers are doing, and logs when that changes.
//
// It goes by a balancer's status alone, which it reads about once a second, so it costs a pick
// nothing and cannot affect one. The admin API, the status page, the metrics and the log all take
// their states from here, and so agree.
package diagnosis

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// Interval is how often a pool that has traffic should be observed.
const Interval = time.Second

// Pool is what is observed.
type Pool struct {
	Name     string
	Balancer *balancer.Balancer
	// Amend, if not nil, adds to a status what only the adapter knows.
	Amend func(*balancer.Status)
	// ShowNames says that the names of its flows are no secret.
	ShowNames bool
	Discovery balancer.Source // may be nil
	Logger    *slog.Logger    // may be nil
}

// Watcher remembers one pool's recent past. The zero Watcher is ready to use, and is safe for concurrent use.
type Watcher struct {
	mu      sync.Mutex
	latest  time.Time
	servers map[string]*serverPast
	timed   bool // the balancer times its requests
	traffic traffic
	routes  routePast
	log     changeLog
}

// Report is a pool at one moment.
type Report struct {
	balancer.Status
	// States has the pool's, the gravest first, and at least one.
	States  []State
	Summary string
	// Upstreams follows the order of Servers.
	Upstreams []Upstream
	// Changes are the latest that have been logged, the newest first.
	Changes []Change
	// Settled says that nothing will change until the pool gets a request, so it need not be observed.
	Settled bool
}

// Observe reads the pool, and logs what has changed. It may be called at any time, however often.
func (w *Watcher) Observe(pool *Pool, now time.Time) *Report {
	report, changes := w.observe(pool, now)
	if pool.Logger != nil {
		for _, change := range changes {
			change.write(pool.Logger, pool.Name)
		}
	}
	return report
}

func (w *Watcher) observe(pool *Pool, now time.Time) (*Report, []Change) {
	w.mu.Lock()
	defer w.mu.Unlock()
	report := &Report{Status: pool.Balancer.Status()}
	if pool.Amend != nil {
		pool.Amend(&report.Status)
	}
	now = later(now, w.latest) // Another caller may have read the clock after this one, and the lock before it.
	w.traffic.add(w.advanceServers(&report.Status, now), &report.Status, now)
	w.latest = now

	report.Upstreams = w.judgeServers(report, now)
	findings := w.judgePool(pool, report)
	for _, f := range findings {
		report.States, report.Summary = append(report.States, f.state), join(report.Summary, f.sentence)
	}
	changes := w.log.review(findings, report.Upstreams, pool.Balancer.Config(), now)
	// What requests have shown lapses with time, and that is a change too.
	lapses := slices.ContainsFunc(report.Upstreams, func(u Upstream) bool { return u.States[0].avoided() && u.States[0] != Down })
	report.Changes, report.Settled = w.log.latest, w.traffic.quiet() && !w.log.pending && !lapses && w.traffic.failedInARow < fewestEvents
	return report, changes
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
