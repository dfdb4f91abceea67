package replay

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dwaylb/dway/replay/internal/events"
	"github.com/dwaylb/dway/staleness"
)

const (
	// stepsPerCheck is a few milliseconds of work between looks at the context.
	stepsPerCheck = 1 << 12
	// The bound on attempts held at once is under 200 MB of them, or for a large pool twice
	// the mean depth of random choice at load 0.99.
	minHeld, heldPerServer, heldPerWorker = 500_000, 200, 2
)

// engine is the state of one run.
type engine struct {
	config  Config
	clock   events.Clock
	servers []server
	policy  policy
	meter   *meter
	// route draws each request's balancer, and luck whether a fault strikes an attempt.
	route, luck *rand.Rand

	// The sources of events. A delay is nil if the run has no use for it.
	faults      faultSchedule
	completions completions
	sharers     sharers
	handOver    *events.Delay[attempt]
	near, far   path // within a zone, and between two
	store       *store
	polls       pollSchedule
	timeout     *events.Delay[attempt]
	queue       queue
	patience    *events.Delay[request]

	// open counts the requests that have not ended. With no retries and no patience there
	// is nothing to remember about them, so they all share plain, which spares a cache miss.
	open     int
	plain    request
	requests recycler[request]
	attempts recycler[attempt]
	maxHeld  int
	steps    uint
	// err is set by an event that ends the run.
	err error
}

func newEngine(ctx context.Context, config Config) (*engine, error) {
	if config.Policy != Dway || config.Options.View == staleness.Local {
		config.Reports = Reports{} // no balancer would listen
	}
	e := &engine{
		config: config, clock: events.Clock{Now: -config.Traffic.WarmUp}, servers: newServers(&config),
		route: newRandom(config.Seed, routeStream), luck: newRandom(config.Seed, faultStream),
	}
	for i := range e.servers {
		e.maxHeld += heldPerServer + heldPerWorker*e.servers[i].Workers
	}
	e.maxHeld = max(e.maxHeld, minHeld)
	e.meter = newMeter(&config, e.servers)
	e.addSources()
	var err error
	if config.Policy == Dway {
		e.policy, err = newFleet(ctx, e)
	} else {
		e.policy, err = newBaselines(e)
	}
	return e, err
}

// addSources puts the run's sources of events on the clock. Events that are due at the
// same time happen in this order, so an answer that comes just at a deadline is in time.
func (e *engine) addSources() {
	e.clock.Add(&e.meter.alarm, func() { e.meter.tick(e.clock.Now) })
	e.addFaults()
	e.addCompletions()
	e.addSharers()
	e.addNetwork()
	e.addPolls()
	e.timeout = optionalDelay(e, e.config.Timeout, e.timeOut)
	e.addQueue()
	e.patience = optionalDelay(e, e.config.Clients.Patience, e.leave)
}

// optionalDelay returns nil for a wait of 0, so that a run pays only for what it uses.
func optionalDelay[T any](e *engine, wait time.Duration, then func(*T)) *events.Delay[T] {
	if wait == 0 {
		return nil
	}
	return events.NewDelay(&e.clock, wait, then)
}

// advance carries out all that is due by a time, and then sets the clock to it.
func (e *engine) advance(ctx context.Context, to time.Duration) error {
	for e.clock.Step(to) {
		if e.afterEvent(ctx); e.err != nil {
			return e.err
		}
	}
	e.clock.Now = to
	return nil
}

// drain carries on until every request has ended.
func (e *engine) drain(ctx context.Context) error {
	for e.open > 0 {
		// Polls and shared counts matter only while there are requests to place.
		if e.queue.empty() {
			e.polls.alarm.At = events.Never
			e.store.close()
		}
		if !e.clock.Step(2 * horizon) {
			return fmt.Errorf("%w: some requests would take over %s", ErrOverloaded, horizonText)
		}
		if e.afterEvent(ctx); e.err != nil {
			return e.err
		}
	}
	return nil
}

// afterEvent is small enough to be inlined, as most events leave nothing to do.
func (e *engine) afterEvent(ctx context.Context) {
	if e.steps++; e.steps%stepsPerCheck == 0 || len(e.queue.verdicts) > 0 {
		e.attend(ctx)
	}
}

func (e *engine) attend(ctx context.Context) {
	if e.settle(); e.steps%stepsPerCheck == 0 && e.err == nil {
		e.err = ctx.Err()
	}
}

// recycler reuses values, so that a steady run allocates none.
type recycler[T any] struct {
	spare []*T
	inUse int
}

// get returns a value that is either zero or as it was put back.
func (r *recycler[T]) get() *T {
	r.inUse++
	last := len(r.spare) - 1
	if last < 0 {
		return new(T)
	}
	value := r.spare[last]
	r.spare = r.spare[:last]
	return value
}

func (r *recycler[T]) put(value *T) {
	r.inUse--
	r.spare = append(r.spare, value)
}
