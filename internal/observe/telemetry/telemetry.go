// Package telemetry shows pools through OpenTelemetry: as metrics, which are read
// from the balancers' own counters at collection so that picks pay nothing, and as
// attributes of a request's span.
package telemetry

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/prompt"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/safe"
	"github.com/dwaylb/dway/priority"
)

const scope = "github.com/dwaylb/dway"

const (
	poolKey     = attribute.Key("pool")
	upstreamKey = attribute.Key("upstream")
	classKey    = attribute.Key("class")
	reasonKey   = attribute.Key("reason")
	stateKey    = attribute.Key("state")
)

// waitBounds, in seconds, reach from a quick hand-over to twice the queue's default timeout.
var waitBounds = []float64{0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60}

// Source is a pool to report on.
type Source struct {
	// ShowNames says that the names of its flows are no secret.
	ShowNames bool
	Name      string
	Balancer  *balancer.Balancer
	// Observe returns the pool's status, with its diagnosis.
	Observe   func() *diagnosis.Report
	Prompts   *prompt.Budget  // may be nil
	Discovery balancer.Source // may be nil
	// Omitted is the upstreams that get no series of their own. It may be nil.
	Omitted map[string]bool
}

// Instruments are the metrics of some pools at one provider.
type Instruments struct {
	wait         metric.Float64Histogram
	registration metric.Registration
}

// Register creates the instruments. sources is called at each collection, so the
// series of a pool or an upstream end when it leaves.
//
// Three instruments have a series for each upstream and class, and the SDK keeps
// 2,000 of each unless told otherwise. They are sums, so that the rest fold into
// its overflow series and totals stay right.
func Register(provider metric.MeterProvider, sources func() []Source) (*Instruments, error) {
	meter := provider.Meter(scope)
	wait, err := meter.Float64Histogram("dway.queue.wait", metric.WithUnit("s"),
		metric.WithDescription("Time that requests spent in the queue, of those that had to wait."),
		metric.WithExplicitBucketBoundaries(waitBounds...))
	if err != nil {
		return nil, fmt.Errorf("creating metrics: %w", err)
	}
	factory := factory{meter: meter}
	observables := factory.observables()
	if factory.err != nil {
		return nil, fmt.Errorf("creating metrics: %w", factory.err)
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, observer metric.Observer) (err error) {
		defer safe.Recover("a collection of metrics", &err)
		for _, source := range sources() {
			observables.observe(observer, source)
		}
		return nil
	}, factory.made...)
	if err != nil {
		return nil, fmt.Errorf("registering metrics: %w", err)
	}
	return &Instruments{wait: wait, registration: registration}, nil
}

// Unregister stops the reading of the sources. On nil it does nothing.
func (i *Instruments) Unregister() error {
	if i == nil {
		return nil
	}
	return i.registration.Unregister()
}

// RecordWait records the wait of a request that queued. On nil it does nothing.
func (i *Instruments) RecordWait(ctx context.Context, pool string, class priority.Class, wait time.Duration) {
	if i != nil {
		i.wait.Record(ctx, wait.Seconds(), labels(poolKey.String(label(pool)), classKey.Int(int(class))))
	}
}

// label returns text as valid UTF-8, since one invalid label fails a whole scrape. It
// escapes such text, where replacing its bytes could make two labels alike.
func label(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	return strconv.Quote(text)
}

func labels(pairs ...attribute.KeyValue) metric.MeasurementOption {
	return metric.WithAttributeSet(attribute.NewSet(pairs...))
}

// Counters counts what a balancer does not see. They belong to a pool and not to a
// provider, so they can outlive one. The zero Counters is ready to use, and is safe
// for concurrent use.
type Counters struct {
	// rejected is replaced for each new reason, so that counting takes no lock: a
	// server may send a bad report on every response.
	rejected atomic.Pointer[map[string]*atomic.Uint64]
}

// RejectReport counts a report that was ignored. The reasons must be few.
func (c *Counters) RejectReport(reason string) {
	for {
		known, next := c.rejected.Load(), map[string]*atomic.Uint64(nil)
		if known != nil {
			next = *known
		}
		if count := next[reason]; count != nil {
			count.Add(1)
			return
		}
		grown := map[string]*atomic.Uint64{reason: {}}
		maps.Copy(grown, next)
		c.rejected.CompareAndSwap(known, &grown)
	}
}

// Rejected returns the number of ignored reports for each reason that has occurred.
func (c *Counters) Rejected() map[string]uint64 {
	counts := map[string]uint64{}
	if known := c.rejected.Load(); known != nil {
		for reason, count := range *known {
			counts[reason] = count.Load()
		}
	}
	return counts
}
