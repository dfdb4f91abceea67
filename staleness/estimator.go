package staleness

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/priority"
)

// Estimator turns the reports of a pool's servers into estimates of the load that
// other balancers have put on each. The zero Estimator is ready to use, and is
// safe for concurrent use. Reading takes no lock.
type Estimator struct {
	live, polled atomic.Bool

	learning    sync.Mutex
	reports     float64
	durations   float64
	mean        atomicFloat
	meanByClass [priority.MaxClasses]atomicFloat
	variance    atomicFloat
	duration    atomicFloat
}

// Sample is a report as an [Estimator] takes it.
type Sample struct {
	Others  Others
	Classes int // in use at the balancer
	At      time.Duration
	Polled  bool // and not carried by a response
}

// Live reports whether any report has arrived.
func (e *Estimator) Live() bool { return e.live.Load() }

// Polled reports whether any report has come from a poll.
func (e *Estimator) Polled() bool { return e.polled.Load() }

// Record takes a sample of a server, unless it has a newer one already.
func (e *Estimator) Record(server *Reported, sample *Sample, servers int) {
	if !server.store(&sample.Others, sample.Classes, sample.At) || !e.learning.TryLock() {
		return
	}
	defer e.learning.Unlock()
	e.reports = min(e.reports+1, float64(max(servers, 32)))
	mean := e.mean.load()
	gap := sample.Others.Total - mean
	e.mean.store(mean + gap/e.reports)
	e.variance.store(e.variance.load() + (gap*gap-e.variance.load())/e.reports)
	for class := range sample.Classes {
		mean := e.meanByClass[class].load()
		e.meanByClass[class].store(mean + (sample.Others.ByClass[class]-mean)/e.reports)
	}
	if sample.Polled {
		e.polled.Store(true)
	}
	e.live.Store(true)
}

// RecordDuration takes the time that a request spent at a server.
func (e *Estimator) RecordDuration(d time.Duration) {
	if !e.learning.TryLock() {
		return
	}
	defer e.learning.Unlock()
	e.durations = min(e.durations+1, 128)
	e.duration.store(e.duration.load() + (float64(d)-e.duration.load())/e.durations)
}

// Reading is the pool as one pick sees it.
type Reading struct {
	view        View
	now         time.Duration
	first, last priority.Class
	mean        float64
	classMean   float64
	tau         float64
	noise       float64
}

// Read returns the pool at a moment, for the classes from first to last inclusive.
func (e *Estimator) Read(view View, now time.Duration, first, last priority.Class) Reading {
	r := Reading{view: view, now: now, first: first, last: last, mean: e.mean.load()}
	for class := first; class <= last; class++ {
		r.classMean += e.meanByClass[class].load()
	}
	r.tau = max(e.duration.load(), 1)
	r.noise = 0.3 * min(1, math.Sqrt(e.variance.load()))
	return r
}

// Others estimates others' load on a server, in the reading's classes and in all.
// doubt is the deviation of the noise that a pick should add, so that balancers
// with the same reports do not all choose alike.
func (r *Reading) Others(server *Reported) (inClasses, total, doubt float64) {
	trust := 0.0
	if age, ok := server.Age(r.now); ok {
		trust = 1
		if r.view == Aged {
			trust = math.Exp(-float64(age) / r.tau)
		}
	}
	for class := r.first; class <= r.last; class++ {
		inClasses += server.byClass[class].load()
	}
	return r.classMean + trust*(inClasses-r.classMean), r.mean + trust*(server.total.load()-r.mean), r.noise * math.Sqrt(1-trust*trust)
}
