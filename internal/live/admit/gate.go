// Package admit is the server's side of dway: it counts a server's depth by
// class, reports it on each response, and admits the most urgent waiter first.
package admit

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/queued"
	"github.com/dwaylb/dway/internal/live/refuse"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Limits bound the work that a [Gate] lets in. With the zero Limits it only counts.
type Limits struct {
	// Workers is the most requests in service at once, or 0 for any number.
	Workers int
	// Auto finds the number of workers from the server's latency.
	Auto bool
	// The rest are as in [balancer.Config].
	Fair         balancer.Fairness
	Reserve      balancer.Reserves
	QueueLength  int
	QueueTimeout time.Duration
}

// Validate returns what is wrong with the limits for so many classes, if anything.
func (l Limits) Validate(classes int) error {
	if l.Workers < 0 {
		return invalid.Option("workers", fmt.Errorf("workers is %d: want 1 or more, or 0 for no limit", l.Workers))
	}
	if l.Workers > 0 && l.Auto {
		return invalid.Option("workers", fmt.Errorf("workers is both %d and automatic: want one or the other", l.Workers))
	}
	config := l.config()
	if config.Classes = classes; !config.Limited() && (l.QueueLength != 0 || l.QueueTimeout != 0) {
		return invalid.Option("queue", errors.New("queue has no effect without a limit: give a number of workers"))
	}
	return config.Validate()
}

// config is that of a balancer with nothing to choose, which leaves its limit and its queue.
func (l Limits) config() balancer.Config {
	return balancer.Config{
		MaxInFlight: l.Workers, AutoLimit: l.Auto, QueueLength: l.QueueLength, QueueTimeout: l.QueueTimeout,
		Fair: l.Fair, Reserve: l.Reserve,
		Classes: priority.MaxClasses, Strategy: priority.Total, View: staleness.Local, Latency: balancer.LatencyOff,
	}
}

var onlyServer = balancer.Servers("server")

// Gate stands before one server. It is safe for concurrent use.
type Gate struct {
	workers *balancer.Balancer
	depth   [priority.MaxClasses]atomic.Int64 // waiting or in service
}

// New returns a gate with valid limits.
func New(limits Limits) *Gate {
	workers, err := balancer.New(limits.config(), onlyServer)
	if err != nil {
		panic(err) // The limits were not valid.
	}
	return &Gate{workers: workers}
}

// SetLimits changes to other valid limits. Requests in service and in the queue stay there.
func (g *Gate) SetLimits(limits Limits) {
	if err := g.workers.Configure(limits.config(), onlyServer); err != nil {
		panic(err)
	}
}

// Serve waits for a worker, and calls next with a writer that adds the report.
// class is the request's, out of classes; one beyond the last counts as the last. names are those
// of its flow.
//
// If it gets no worker it returns [priority.ErrShed], [priority.ErrTimeout] or the
// context's error. It has then set the report and Retry-After, and the caller
// writes the status.
func (g *Gate) Serve(w http.ResponseWriter, r *http.Request, class priority.Class, classes int, next func(http.ResponseWriter), names ...string) error {
	if g.holds(w) { // a second worker for the same request might never come
		next(w)
		return nil
	}
	class = min(class, priority.Class(classes-1))
	reporter := &reporter{ResponseWriter: w, ctx: r.Context(), gate: g, class: class, classes: classes}
	g.depth[class].Add(1)
	defer g.depth[class].Add(-1)
	// If next writes nothing, fails or panics, whoever writes the header finds the report in it.
	defer reporter.stamp()
	request := balancer.Request{Class: class}
	queued.Describe(g.workers, r, &request, names)
	var err error
	if reporter.lease, _, err = queued.Acquire(g.workers, r, &r.Body, request); err != nil {
		w.Header().Set("Retry-After", refuse.RetryAfter)
		return err
	}
	defer reporter.release()
	next(reporter)
	return nil
}

// report returns the depth now. Requests from before a change to fewer classes count in the last.
func (g *Gate) report(classes int) staleness.Report {
	report := staleness.Report{Classes: classes}
	for class := range g.depth {
		depth := float64(g.depth[class].Load())
		report.Depth += depth
		report.ByClass[min(class, classes-1)] += depth
	}
	if classes == 1 { // no split says more than one that puts all in the most urgent class
		report.Classes = 0
	}
	return report
}

// ServeDepth answers with the depth as Prometheus text, for balancers that poll. It adds how many
// of those requests wait, and the number of workers if that is automatic.
func (g *Gate) ServeDepth(w http.ResponseWriter, classes int) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	fmt.Fprint(w, "# HELP dway_gate_depth Requests waiting or in service.\n# TYPE dway_gate_depth gauge\n")
	report := g.report(classes)
	if report.Classes == 0 {
		fmt.Fprintf(w, "dway_gate_depth %.0f\n", report.Depth)
	}
	for class, depth := range report.ByClass[:report.Classes] {
		fmt.Fprintf(w, "dway_gate_depth{class=\"%d\"} %.0f\n", class, depth)
	}
	status, waiting := g.workers.Status(), 0
	for _, class := range status.Classes {
		waiting += class.Waiting
	}
	fmt.Fprintf(w, "# HELP dway_gate_waiting Requests waiting for a worker.\n# TYPE dway_gate_waiting gauge\ndway_gate_waiting %d\n", waiting)
	if option.FindsLimit(g.workers.Config()) {
		fmt.Fprint(w, "# HELP dway_gate_workers The most requests in service at once, as found so far.\n# TYPE dway_gate_workers gauge\n")
		if limit := status.Servers[0].Limit; limit > 0 {
			fmt.Fprintf(w, "dway_gate_workers %d\n", limit)
		}
	}
}
