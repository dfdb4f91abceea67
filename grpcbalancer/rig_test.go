package grpcbalancer_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/grpcbalancer"
)

const (
	unary    = "/test.Service/Unary"
	streamed = "/test.Service/Stream"
)

var interceptors = []grpc.DialOption{
	grpc.WithChainUnaryInterceptor(grpcbalancer.UnaryInterceptor), grpc.WithChainStreamInterceptor(grpcbalancer.StreamInterceptor),
}

// server is a real gRPC server of any method. It answers each message with its own address, after
// the time that the message gives.
type server struct {
	address  string
	health   *health.Server
	inMemory bool
	age      time.Duration // of a connection, at which it asks for another
	// before, if set, runs at the start of each call, which its error ends.
	before               atomic.Pointer[func(grpc.ServerStream) error]
	slowness             atomic.Int64 // is added to a factor of 1
	received, held, peak atomic.Int64

	mu       sync.Mutex
	listener net.Listener
	grpc     *grpc.Server
}

func (s *server) start(t *testing.T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.grpc != nil {
		return
	}
	var err error
	if s.inMemory {
		s.listener = bufconn.Listen(1 << 16)
	} else if s.listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		t.Fatal(err)
	}
	s.grpc = grpc.NewServer(grpc.UnknownServiceHandler(s.handle), grpc.WaitForHandlers(true),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: s.age}))
	grpc_health_v1.RegisterHealthServer(s.grpc, s.health)
	go func(server *grpc.Server, listener net.Listener) { _ = server.Serve(listener) }(s.grpc, s.listener)
}

// take returns the running server, which the caller must stop.
func (s *server) take() (running *grpc.Server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	running, s.grpc = s.grpc, nil
	return running
}

func (s *server) stop() {
	if running := s.take(); running != nil {
		running.Stop()
	}
}

func (s *server) restartWithAge(t *testing.T, age time.Duration) {
	s.stop()
	s.age = age
	s.start(t)
}

func (s *server) dial(ctx context.Context) (net.Conn, error) {
	s.mu.Lock()
	listener, running := s.listener, s.grpc != nil
	s.mu.Unlock()
	if !running {
		return nil, errors.New("connection refused")
	} else if s.inMemory {
		if s.age > 0 { // Reconnecting takes time.
			dialing, cancel := context.WithTimeout(ctx, 5*time.Millisecond)
			defer cancel()
			<-dialing.Done()
		}
		return listener.(*bufconn.Listener).DialContext(ctx)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
}

func (s *server) do(before func(grpc.ServerStream) error) { s.before.Store(&before) }

func (s *server) fail(err error) { s.do(func(grpc.ServerStream) error { return err }) }

func (s *server) handle(_ any, stream grpc.ServerStream) error {
	s.received.Add(1)
	s.mu.Lock()
	s.peak.Store(max(s.peak.Load(), s.held.Add(1)))
	s.mu.Unlock()
	defer s.held.Add(-1)
	if before := s.before.Load(); before != nil {
		if err := (*before)(stream); err != nil {
			return err
		}
	}
	for {
		var work wrapperspb.Int64Value
		if err := stream.RecvMsg(&work); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case <-time.After(time.Duration(work.Value * (1 + s.slowness.Load()))):
		case <-stream.Context().Done():
			return status.FromContextError(stream.Context().Err()).Err()
		}
		if err := stream.SendMsg(wrapperspb.String(s.address)); err != nil {
			return err
		}
	}
}

// rig is some servers and a channel to them.
type rig struct {
	*testing.T
	servers  []*server
	target   string
	resolver *manual.Resolver
	channel  *grpc.ClientConn
}

var targets atomic.Int64

func newRig(t *testing.T, servers int, inMemory bool) *rig {
	r := &rig{T: t}
	for i := range servers {
		s := &server{address: fmt.Sprintf("s%02d:1", i), health: health.NewServer(), inMemory: inMemory}
		s.start(t)
		t.Cleanup(s.stop)
		r.servers = append(r.servers, s)
	}
	return r
}

// inBubble runs a test in virtual time, and fails it if it leaves a goroutine.
func inBubble(t *testing.T, servers int, test func(*rig)) {
	// The race detector can crash if two of a bubble's timers fire at once: https://go.dev/issue/78156.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) { test(newRig(t, servers, true)) })
}

// serviceConfig puts the policy's options and any further fields in a service config.
func serviceConfig(options string, fields ...string) string {
	return "{" + strings.Join(append(fields, `"loadBalancingConfig": [{"dway": {`+options+`}}]`), ",") + "}"
}

func retryPolicy(code string) string {
	return `"methodConfig": [{"name": [{}], "retryPolicy": {"maxAttempts": 4, "initialBackoff": "0.001s", "maxBackoff": "0.001s",
		"backoffMultiplier": 1, "retryableStatusCodes": ["` + code + `"]}}]`
}

func endpointsOf(servers ...*server) (endpoints []resolver.Endpoint) {
	for _, s := range servers {
		endpoints = append(endpoints, resolver.Endpoint{Addresses: []resolver.Address{{Addr: s.address}}})
	}
	return endpoints
}

// open makes the channel, which does not connect yet.
func (r *rig) open(config string, options ...grpc.DialOption) {
	r.Helper()
	r.target, r.resolver = fmt.Sprint("pool", targets.Add(1)), manual.NewBuilderWithScheme("list")
	r.resolver.InitialState(resolver.State{Endpoints: endpointsOf(r.servers...)})
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		if i := slices.IndexFunc(r.servers, func(s *server) bool { return s.address == address }); i >= 0 {
			return r.servers[i].dial(ctx)
		}
		return nil, errors.New("no such host")
	}
	channel, err := grpc.NewClient("list:///"+r.target, append([]grpc.DialOption{
		grpc.WithResolvers(r.resolver), grpc.WithContextDialer(dial), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultServiceConfig(config),
	}, options...)...)
	if err != nil {
		r.Fatal(err)
	}
	r.channel = channel
	r.Cleanup(func() { channel.Close() })
}

// connect is open in a bubble, and returns once every connection that can be made is there.
func (r *rig) connect(config string, options ...grpc.DialOption) {
	r.Helper()
	r.open(config, options...)
	r.channel.Connect()
	synctest.Wait()
}

// update gives the channel endpoints, and a service config unless that is empty.
func (r *rig) update(endpoints []resolver.Endpoint, config string) {
	state := resolver.State{Endpoints: endpoints}
	if config != "" {
		state.ServiceConfig = r.resolver.CC().ParseServiceConfig(config)
	}
	r.resolver.UpdateState(state)
}

func (r *rig) status() balancer.Status {
	r.Helper()
	s, ok := grpcbalancer.Status()[r.target]
	if !ok {
		r.Fatalf("there is no pool %s", r.target)
	}
	return s
}

func (r *rig) sum(of func(balancer.ServerStatus) int) (total int) {
	for _, s := range r.status().Servers {
		total += of(s)
	}
	return total
}

func (r *rig) inFlight() int {
	return r.sum(func(s balancer.ServerStatus) int { return s.Load.InFlight })
}

func (r *rig) failures() int {
	return r.sum(func(s balancer.ServerStatus) int { return int(s.Failures) })
}

func (r *rig) waiting() (total int) {
	for _, class := range r.status().Classes {
		total += class.Waiting
	}
	return total
}

// invoke returns the address of the server that has answered.
func (r *rig) invoke(ctx context.Context, method string, work time.Duration, options ...grpc.CallOption) (string, error) {
	var reply wrapperspb.StringValue
	err := r.channel.Invoke(ctx, method, wrapperspb.Int64(int64(work)), &reply, options...)
	return reply.Value, err
}

func (r *rig) call(ctx context.Context, work time.Duration) string {
	r.Helper()
	address, err := r.invoke(ctx, unary, work)
	if err != nil {
		r.Errorf("a call has failed: %v", err)
	}
	return address
}

// background starts a call, and returns once it can go no further. Its error follows.
func (r *rig) background(ctx context.Context, work time.Duration, options ...grpc.CallOption) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := r.invoke(ctx, unary, work, options...)
		result <- err
	}()
	synctest.Wait()
	return result
}

// spread makes calls of 10 ms, some at a time, and counts the answers by server. Failures count under "".
func (r *rig) spread(ctx context.Context, calls, atOnce int) map[string]int {
	var mu sync.Mutex
	var callers sync.WaitGroup
	counts := map[string]int{}
	for i := range atOnce {
		callers.Go(func() {
			time.Sleep(time.Duration(i) * 10 * time.Millisecond / time.Duration(atOnce))
			for range calls / atOnce {
				address, _ := r.invoke(ctx, unary, 10*time.Millisecond)
				mu.Lock()
				counts[address]++
				mu.Unlock()
			}
		})
	}
	callers.Wait()
	return counts
}

func (r *rig) openStream(ctx context.Context) (grpc.ClientStream, error) {
	return r.channel.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, streamed)
}

func (r *rig) stream(ctx context.Context) grpc.ClientStream {
	r.Helper()
	stream, err := r.openStream(ctx)
	if err != nil {
		r.Fatal(err)
	}
	return stream
}

// exchange sends one message and returns the answer.
func exchange(stream grpc.ClientStream, work time.Duration) (string, error) {
	var reply wrapperspb.StringValue
	if err := stream.SendMsg(wrapperspb.Int64(int64(work))); err != nil && !errors.Is(err, io.EOF) {
		return "", err
	}
	err := stream.RecvMsg(&reply)
	return reply.Value, err
}

// finish returns a stream's status.
func finish(stream grpc.ClientStream) error {
	_ = stream.CloseSend()
	if err := stream.RecvMsg(new(wrapperspb.StringValue)); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func with(ctx context.Context, pairs ...string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}

func within(t *testing.T, timeout time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	t.Cleanup(cancel)
	return ctx
}

// eitherWay runs a test without the interceptors and with them.
func eitherWay(t *testing.T, servers int, test func(r *rig, options ...grpc.DialOption)) {
	t.Run("alone", func(t *testing.T) { inBubble(t, servers, func(r *rig) { test(r) }) })
	t.Run("intercepted", func(t *testing.T) { inBubble(t, servers, func(r *rig) { test(r, interceptors...) }) })
}
