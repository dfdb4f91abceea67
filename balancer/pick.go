package balancer

import (
	"context"
	"errors"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/dispatch"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/balancer/internal/wait"
	"github.com/dwaylb/dway/priority"
)

var (
	// ErrNoServer means that no server is available.
	ErrNoServer = choose.ErrNoServer
	// ErrBusy means that the request must wait for a slot.
	ErrBusy = choose.ErrBusy
	// ErrOverShare comes together with [priority.ErrShed] or [priority.ErrTimeout], when a flow of
	// the request's that goes [ByName] has asked for more than its share of the slots.
	ErrOverShare = wait.ErrOverShare
)

// ReasonOf says in one word why a request got no server: "no_server", "queue_full", "over_share",
// "timeout", "too_late" or "client_left". It returns "" for an error that is no refusal.
func ReasonOf(err error) string {
	if errors.Is(err, ErrNoServer) {
		return reason.NoServer.String()
	}
	return wait.ReasonOf(err).String()
}

// Pick leases a server without waiting. It fails with [ErrNoServer], or with
// [ErrBusy] where [Balancer.Acquire] would wait.
func (b *Balancer) Pick(r Request) (lease Lease, err error) {
	// This much is inlined, and the rest works on pointers: copying the request and the
	// lease from call to call would double the cost of a pick at d = 2.
	err = b.pick(&r, &lease)
	return lease, err
}

func (b *Balancer) pick(r *Request, lease *Lease) error {
	return b.core.Pick(r.translate(new(choose.Request)), &lease.held)
}

// Acquire is [Balancer.Pick], but waits in the pool's queue for a slot. It fails
// with [ErrNoServer], [priority.ErrShed], [priority.ErrTimeout] or the context's
// error. ErrTimeout comes early for a request that cannot be answered before its
// deadline or the context's, or before clients of its class are seen to leave.
//
// It waits on the system's clock; in virtual time use [Balancer.Enqueue].
func (b *Balancer) Acquire(ctx context.Context, r Request) (Lease, error) {
	lease, err := b.Pick(r)
	if errors.Is(err, ErrBusy) {
		lease.held, err = b.core.Await(ctx, *r.translate(new(choose.Request)), r.Deadline)
	}
	return lease, err
}

// Enqueue puts a request that found the pool busy in its queue, without blocking,
// for callers that run on events. done is called once, with a lease, with
// [priority.ErrShed] or with an early [priority.ErrTimeout], unless expire is called
// first and returns true. It may be called before Enqueue returns, and must neither
// block nor use the balancer or end the lease. The caller keeps the queue's timeout,
// and calls [Balancer.Wake].
func (b *Balancer) Enqueue(r Request, done func(Lease, error)) (expire func() bool) {
	translated := func(l dispatch.Lease, err error) { done(Lease{l}, err) }
	leave := b.core.Enqueue(*r.translate(new(choose.Request)), r.Deadline, false, translated)
	return func() bool { return leave(priority.ErrTimeout) != nil }
}

// Wake offers free slots to waiters. Ending a lease and changing the pool do so
// themselves; Wake is for changes that only time or a [Host] brings.
func (b *Balancer) Wake() { b.core.Tick() }

// Assign leases a given server, whatever its load, limit or condition. It is for
// requests that something else has routed, such as a sticky session, so that they
// count too. How they end is no evidence about the server, since they need not be like
// the requests that its peers get. It fails with [ErrUnknownServer].
func (b *Balancer) Assign(address string, class priority.Class) (lease Lease, err error) {
	if !b.core.Assign(address, class, &lease.held) {
		err = ErrUnknownServer
	}
	return lease, err
}
