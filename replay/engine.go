package replay

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/dwaylb/dway/balancer"
)

const (
	never = time.Duration(math.MaxInt64)
	// eventsPerCheck is a few milliseconds of work between looks at the context.
	eventsPerCheck = 1 << 12
	// The bound on requests held at once is 64 MB of jobs, or for a large pool twice
	// the mean depth of random choice at load 0.99.
	minHeld, heldPerServer, heldPerWorker = 500_000, 200, 2
	// recheckEvery is how often a real balancer looks whether a failing server's hold has passed.
	recheckEvery = 10 * time.Millisecond
)

// engine is the state of one run.
type engine struct {
	config  Config
	now     time.Duration
	servers []server
	policy  policy
	route   *rand.Rand
	meter   *meter

	// What is due, each in order of time.
	completions completions
	queued      line // at balancers
	sent        line // kept only if there is a timeout
	changes     []change
	polls       pollSchedule
	recheckAt   time.Duration

	// verdicts holds what balancers have decided on queued jobs. They tell it under
	// their locks, so it is acted on afterwards.
	verdicts      []verdict
	anyFailed     bool
	spare         []*job
	held, maxHeld int
	events        uint
}

type verdict struct {
	job *job
	err error
}

func newEngine(ctx context.Context, config Config) (*engine, error) {
	e := &engine{
		config: config, now: -config.Traffic.WarmUp, servers: newServers(&config),
		route: newRandom(config.Seed, routeStream), changes: schedule(config.Faults),
		polls: pollSchedule{at: never}, recheckAt: never,
	}
	for i := range e.servers {
		e.maxHeld += heldPerServer + heldPerWorker*e.servers[i].Workers
	}
	e.maxHeld = max(e.maxHeld, minHeld)
	e.meter = newMeter(&config, e.servers)
	if config.Policy != Dway {
		e.policy = newBaseline(&config, e.members())
		return e, nil
	}
	var err error
	e.policy, err = newFleet(ctx, e)
	return e, err
}

// advance carries out all that is due by a time, and then sets the clock to it.
func (e *engine) advance(ctx context.Context, to time.Duration) error {
	for {
		if more, err := e.step(ctx, to); err != nil || !more {
			e.now = to
			return err
		}
	}
}

// drain carries on until every request has ended.
func (e *engine) drain(ctx context.Context) error {
	for e.held > 0 {
		// Polls can change nothing once no request is left to place.
		if e.queued.first == nil {
			e.polls.at = never
		}
		more, err := e.step(ctx, 2*horizon)
		if err != nil {
			return err
		}
		if !more {
			return fmt.Errorf("%w: some requests would take over %s", ErrOverloaded, horizonText)
		}
	}
	return nil
}

// step carries out the next event, and reports false if none is due by the limit.
func (e *engine) step(ctx context.Context, limit time.Duration) (bool, error) {
	if e.events++; e.events%eventsPerCheck == 0 && ctx.Err() != nil {
		return false, ctx.Err()
	}
	faultAt := never
	if len(e.changes) > 0 {
		faultAt = e.changes[0].at
	}
	finishAt, queuedUntil, sentUntil := e.completions.next(), e.queued.deadline(), e.sent.deadline()
	at := min(finishAt, faultAt, queuedUntil, sentUntil, e.polls.at, e.recheckAt, e.meter.next)
	if at > limit {
		return false, nil
	}
	var err error
	switch e.now = at; at {
	case e.meter.next:
		e.meter.tick(at)
	case faultAt:
		err = e.applyFault()
	case finishAt:
		e.finish(e.completions.pop())
	case e.polls.at:
		e.poll()
	case sentUntil:
		e.giveUp(e.sent.first)
	case queuedUntil:
		e.expire(e.queued.first)
	default:
		e.recheck()
	}
	e.settle()
	return true, err
}

func (e *engine) arrive(r Request) {
	var j *job
	if last := len(e.spare) - 1; last >= 0 {
		j, e.spare = e.spare[last], e.spare[:last]
	} else {
		j = new(job)
	}
	e.held++
	j.Request, j.started, j.orphaned = r, false, false
	if e.config.Balancers > 1 {
		j.balancer = e.route.IntN(e.config.Balancers)
	}
	e.meter.arrive(j)
	switch e.policy.pick(j) {
	case picked:
		e.send(j)
	case enqueued:
		j.deadline = e.now + e.config.Options.QueueTimeout
		e.queued.push(forDeadline, j)
		e.meter.queue(e.now, +1)
		e.planRecheck()
	case noServer:
		e.meter.end(e.now, j, failed)
		e.release(j)
	}
	e.settle()
}

func (e *engine) release(j *job) {
	e.held--
	e.spare = append(e.spare, j)
}

// settle acts on balancers' verdicts, which can lead to more.
func (e *engine) settle() {
	for i := 0; i < len(e.verdicts); i++ { //nolint:intrange // the slice grows meanwhile
		if v := e.verdicts[i]; v.err == nil {
			e.dequeue(v.job)
			e.send(v.job)
		} else {
			e.refuse(v.job, shed)
		}
	}
	e.verdicts = e.verdicts[:0]
}

func (e *engine) dequeue(j *job) {
	j.expire = nil
	e.queued.remove(forDeadline, j)
	e.meter.queue(e.now, -1)
}

func (e *engine) expire(j *job) {
	j.expire()
	e.refuse(j, timedOut)
}

func (e *engine) refuse(j *job, how ending) {
	e.dequeue(j)
	e.meter.end(e.now, j, how)
	e.release(j)
}

// answer ends a job at its balancer.
func (e *engine) answer(j *job, how ending) {
	if e.config.Timeout > 0 {
		e.sent.remove(forDeadline, j)
	}
	e.meter.end(e.now, j, how)
	if how == served {
		e.policy.end(j, balancer.Success)
		return
	}
	e.meter.blame(j)
	e.policy.end(j, balancer.Failure)
	e.anyFailed = true
	e.planRecheck()
}

// planRecheck wakes the balancers' queues soon. Until a server has failed, every
// slot that comes free announces itself.
func (e *engine) planRecheck() {
	if e.anyFailed && e.queued.first != nil && e.recheckAt == never {
		e.recheckAt = e.now + recheckEvery
	}
}

func (e *engine) recheck() {
	e.policy.wake()
	e.recheckAt = never
	e.planRecheck()
}
