package grpcbalancer

import (
	"context"
	"errors"
	"sync"

	"google.golang.org/grpc"
	grpclb "google.golang.org/grpc/balancer"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/refuse"
	"github.com/dwaylb/dway/internal/live/verdict"
	"github.com/dwaylb/dway/internal/safe"
)

// call is what an interceptor and the picker know of one call, through all its tries. It is in the call's context.
//
// A call waits for its slot in the interceptor. Retries do not pass there, and a channel's first
// calls do so before it has a pool. Those are parked instead: gRPC holds them back while a goroutine
// waits for each. That would not do for all calls, since releasing one wakes every other.
type call struct {
	channel *grpc.ClientConn
	stream  bool

	mu      sync.Mutex
	held    *attempt // has waited, and is for the next pick
	refused error    // why held has no lease
	parked  bool
	tried   []string
	// failure is the error of the latest try, if the budget must allow a further one.
	failure error
}

type callKey struct{}

// next returns the attempt for a pick. It does so with a refusal too.
func (c *call) next(p *pool, serving *serving, info grpclb.PickInfo) (*attempt, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.parked {
		return nil, grpclb.ErrNoSubConnAvailable
	}
	if a := c.held; a != nil {
		if c.held = nil; c.refused != nil && a.pool == p {
			return a, c.refused
		} else if p.connection(a) != nil {
			return a, nil
		}
		a.lease.End(balancer.Abandoned)
	}
	if c.failure != nil && !p.Balancer.Retry() {
		return nil, deniedRetry{c.failure}
	}
	c.failure = nil
	a, request := c.newAttempt(p), balancer.Request{Tried: c.tried}
	switch err := a.pick(info.Ctx, info.FullMethodName, &request); {
	case err == nil:
		return a, nil
	case errors.Is(err, balancer.ErrBusy):
		c.park(info.Ctx, a, serving, request)
		return nil, grpclb.ErrNoSubConnAvailable
	default:
		return a, err
	}
}

func (c *call) newAttempt(p *pool) *attempt {
	return &attempt{pool: p, options: p.options.Load(), call: c, stream: c.stream}
}

// park is for a caller that holds the lock. gRPC ends ctx when the call is over.
func (c *call) park(ctx context.Context, a *attempt, serving *serving, request balancer.Request) {
	c.parked = true
	go safe.Do("a parked call", func() {
		defer a.pool.repick()
		c.hold(a, a.await(ctx, serving, request))
		context.AfterFunc(ctx, func() { c.drop(a) })
	})
}

// hold keeps the result of a wait for the next pick. A refusal goes that way too, so that gRPC's
// own metrics and callbacks see the call fail. After any other error, that pick starts afresh.
func (c *call) hold(a *attempt, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.parked = false; err == nil || refuse.Cause(err) != nil && !errors.Is(err, balancer.ErrNoServer) {
		a.lease.Uploading() // The time until the pick is not the server's.
		c.held, c.refused = a, err
	}
}

// drop frees the slot of an attempt that no pick has taken.
func (c *call) drop(a *attempt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == a {
		c.held = nil
		a.lease.End(balancer.Abandoned)
	}
}

// failed prepares for a retry.
func (c *call) failed(address string, err error, cause verdict.Cause) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// gRPC itself repeats a first try that a closing server has turned away, which a policy cannot
	// tell from a lost connection. To deny that would fail calls in every graceful restart.
	if len(c.tried) > 0 || cause != verdict.Broken || status.Code(err) != codes.Unavailable {
		c.failure = err
	}
	c.tried = append(c.tried, address)
}

// deniedRetry takes a try's error past gRPC, which lets a policy give only some statuses.
type deniedRetry struct{ failure error }

func (d deniedRetry) Error() string { return d.GRPCStatus().Err().Error() }

// GRPCStatus makes the error a call's result.
func (d deniedRetry) GRPCStatus() *status.Status {
	return status.Newf(codes.Unavailable, "dway: the retry budget is spent, after: %v", d.failure)
}

// withoutDenial returns the error that a call would have had with no retry.
func withoutDenial(err error) error {
	if denied, ok := errors.AsType[deniedRetry](err); ok {
		return denied.failure
	}
	return err
}
