package replay

import (
	"errors"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay/internal/events"
)

// recheckEvery is how often a real balancer looks whether a failing server's hold has passed.
const recheckEvery = 10 * time.Millisecond

// queue follows the attempts that wait in the balancers' queues.
type queue struct {
	// timeout holds all of them. It is nil for a policy that has no queue.
	timeout *events.Delay[attempt]
	// verdicts holds what balancers have decided on them. Balancers tell it under their
	// locks, so it is acted on after the event.
	verdicts []verdict
	// unannounced says that time alone may free a slot, which is so under an automatic limit,
	// with fair queueing or affinity, and once any attempt has ended badly. Otherwise there is no need to recheck.
	unannounced bool
	recheck     events.Alarm
}

type verdict struct {
	attempt *attempt
	err     error
}

func (q *queue) empty() bool { return q.timeout == nil || q.timeout.Empty() }

func (e *engine) addQueue() {
	if e.config.Policy != Dway {
		return
	}
	q := &e.queue
	q.timeout = events.NewDelay(&e.clock, e.config.Options.QueueTimeout, func(a *attempt) { e.expire(a, timedOut) })
	q.unannounced = e.config.Options.AutoLimit || e.config.Options.Fair != balancer.Fairness{} || e.config.Affinity
	q.recheck.At = events.Never
	e.clock.Add(&q.recheck, func() {
		e.policy.wake()
		q.recheck.At = events.Never
		e.planRecheck()
	})
}

func (e *engine) planRecheck() {
	if q := &e.queue; q.unannounced && !q.empty() && q.recheck.At == events.Never {
		q.recheck.At = e.clock.Now + recheckEvery
	}
}

func (e *engine) enqueue(a *attempt) {
	a.stage = queued
	e.queue.timeout.Start(&a.place)
	e.meter.queue(e.clock.Now, +1)
	e.planRecheck()
}

func (e *engine) dequeue(a *attempt) {
	a.expire = nil
	e.queue.timeout.Cancel(&a.place)
	e.meter.queue(e.clock.Now, -1)
}

// settle acts on balancers' verdicts, which can lead to more.
func (e *engine) settle() {
	q := &e.queue
	for i := 0; i < len(q.verdicts); i++ { //nolint:intrange // the slice grows meanwhile
		switch v := q.verdicts[i]; {
		case v.err == nil:
			e.admit(v.attempt)
		case errors.Is(v.err, priority.ErrTimeout):
			e.refuse(v.attempt, timedOut)
		default:
			e.refuse(v.attempt, shed)
		}
	}
	q.verdicts = q.verdicts[:0]
}

// admit sends on an attempt that has been given a slot.
func (e *engine) admit(a *attempt) {
	e.dequeue(a)
	if a.stage = handingOver; e.handOver != nil {
		e.handOver.Start(&a.place)
	} else {
		e.send(a)
	}
}

// expire takes an attempt out of its balancer's queue.
func (e *engine) expire(a *attempt, how ending) {
	a.expire()
	e.refuse(a, how)
}

func (e *engine) refuse(a *attempt, how ending) {
	e.dequeue(a)
	e.conclude(a.request, a, how)
	e.attempts.put(a)
}
