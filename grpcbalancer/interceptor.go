package grpcbalancer

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"

	"github.com/dwaylb/dway/balancer"
)

// UnaryInterceptor is a [grpc.UnaryClientInterceptor]. With [StreamInterceptor] it lets calls wait
// for a slot, as the options max_in_flight, auto_limit and fair need. It also lets the policy know a
// retry, which then goes to another server and counts against retry_budget. Under other policies it does nothing.
//
// A call that the queue refuses has the status UNAVAILABLE, or RESOURCE_EXHAUSTED if its own flow
// has asked for too much. [errors.Is] then finds [github.com/dwaylb/dway/priority.ErrShed] or
// [github.com/dwaylb/dway/priority.ErrTimeout], and with RESOURCE_EXHAUSTED also [balancer.ErrOverShare].
func UnaryInterceptor(ctx context.Context, method string, request, reply any, channel *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	c := &call{channel: channel}
	ctx, cancel, held := c.admit(ctx, method)
	defer cancel()
	if held != nil {
		defer c.drop(held)
	}
	return withoutDenial(invoke(ctx, method, request, reply, channel, options...))
}

// StreamInterceptor is [UnaryInterceptor] for streams. A stream holds its slot until it ends.
func StreamInterceptor(ctx context.Context, desc *grpc.StreamDesc, channel *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
	c := &call{channel: channel, stream: desc.ClientStreams || desc.ServerStreams}
	ctx, cancel, held := c.admit(ctx, method)
	if held != nil {
		defer c.drop(held)
	}
	inner, err := open(ctx, desc, channel, method, options...)
	if err != nil {
		cancel()
		return nil, withoutDenial(err)
	}
	return &stream{ClientStream: inner, cancel: cancel}, nil
}

// admit gets the call its slot, if the channel's pool has a limit. It returns the context to go on
// with, and the attempt that the call holds, if any.
func (c *call) admit(ctx context.Context, method string) (_ context.Context, cancel context.CancelFunc, held *attempt) {
	ctx, cancel = context.WithValue(ctx, callKey{}, c), func() {}
	p := poolOf(c.channel)
	if p == nil {
		return ctx, cancel, nil
	}
	serving := p.serving.Load()
	if serving == nil || !p.options.Load().Balancer.Limited() {
		return ctx, cancel, nil
	}
	var request balancer.Request
	held = c.newAttempt(p)
	err := held.pick(ctx, method, &request)
	if errors.Is(err, balancer.ErrBusy) {
		// gRPC would start the service config's timeout only after the wait.
		if timeout := c.channel.GetMethodConfig(method).Timeout; timeout != nil && *timeout >= 0 {
			ctx, cancel = context.WithTimeout(ctx, *timeout)
		}
		err = held.await(ctx, serving, request)
	}
	c.hold(held, err)
	return ctx, cancel, held
}

// stream ends with the server's own status after a retry that was denied.
type stream struct {
	grpc.ClientStream
	cancel context.CancelFunc
}

func (s *stream) SendMsg(message any) error {
	err := s.ClientStream.SendMsg(message)
	if _, denied := errors.AsType[deniedRetry](err); denied {
		return io.EOF // As with any error of the server's, RecvMsg has it.
	}
	return err
}

func (s *stream) RecvMsg(message any) error {
	err := s.ClientStream.RecvMsg(message)
	if _, denied := errors.AsType[deniedRetry](err); denied {
		err = s.ClientStream.RecvMsg(message) // gRPC now keeps to the last try, whose status the policy may not have been told.
	}
	if err != nil {
		s.cancel()
	}
	return withoutDenial(err)
}

// poolsByChannel is how an interceptor finds its pool. gRPC does not give a policy the channel, so
// the two first meet in a pick.
var poolsByChannel sync.Map

func poolOf(channel *grpc.ClientConn) *pool {
	found, _ := poolsByChannel.Load(channel)
	p, _ := found.(*pool)
	return p
}

// callOf returns the call that an interceptor has put in a context, or nil.
func (p *pool) callOf(ctx context.Context) *call {
	c, _ := ctx.Value(callKey{}).(*call)
	if c == nil || poolOf(c.channel) == p {
		return c
	}
	if c.channel.CanonicalTarget() != p.target.String() { // The context has come from a call on another channel.
		return nil
	}
	if poolsByChannel.Store(c.channel, p); p.serving.Load() == nil { // It may have closed meanwhile.
		forgetChannels(p)
	}
	return c
}

func forgetChannels(p *pool) {
	for channel := range poolsByChannel.Range {
		poolsByChannel.CompareAndDelete(channel, p)
	}
}
