// Package grpcbalancer makes dway a load-balancing policy of grpc-go. Import it, and name the
// policy in a service config:
//
//	import _ "github.com/dwaylb/dway/grpcbalancer"
//
//	grpc.NewClient("dns:///app:50051", credentials,
//		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"dway": {}}]}`))
//
// The policy's options have the names that they have in Caddy's JSON, and docs/grpc.md says how they
// differ. A wrong one makes grpc.NewClient fail with the cause. If a wrong config comes from the
// resolver, gRPC keeps the last good one from there, and fails calls if it has had none.
// grpc.WithDisableServiceConfig shuts such configs out.
//
// [WithKey], [WithClass] and [WithFlow] do the same as those of package middleware, so one context
// serves both kinds of request. A call's class is passed on to the server in the metadata "priority".
//
// # Servers
//
// The policy works with any resolver. It sends calls only to servers that are connected, and healthy
// if the service config has a healthCheckConfig. While there is none, calls fail or wait as they do
// under round_robin. It judges statuses and reads load reports in trailers as the proxy does.
//
// A server whose connection ends gets no calls until it has another, and counts as having been down
// only if the attempt to connect fails. So MaxConnectionAge does not restart a slow start. What has
// been learned lasts through new addresses and options, and for five minutes after a server has left
// the resolver's list. All is forgotten when gRPC lets an unused channel go idle, by default after
// 30 minutes.
//
// A resolver can give a weight by Set of gRPC's experimental/balancer/weight, and a zone by [SetZone].
// gRPC's DNS resolver gives neither. A server that has several addresses goes by the one that sorts
// first. Each server that joins or leaves costs time in proportion to the whole pool, so a channel to
// many hundreds takes longer to connect to them all than under round_robin.
//
// # Waiting and retries
//
// gRPC does not let a policy make a call wait. So max_in_flight, auto_limit, fair and retry_budget need
// [UnaryInterceptor] and [StreamInterceptor]. Without them, each call fails with INTERNAL and a message
// that names the option.
//
//   - Put them last in their chains. A call has its slot from then on, so a later interceptor that makes
//     a call of its own, as for a token, may wait for that very slot. Only one that retries belongs
//     after them, where its retries count as such.
//   - The wait counts against the context's deadline, and against the service config's timeout.
//     gRPC does not retry a call that the queue refuses.
//   - A retry under the service config's retryPolicy goes to another server, and waits for a slot like
//     any call. If the budget denies it, the call ends with its last error, after gRPC's back-off. The
//     first retry is free if the connection was lost or the server turned the stream away.
//   - Calls that start before the channel is connected wait in a way whose processor time grows with
//     the square of their number, up to the queue's length. Make one call before a burst of thousands.
//   - The interceptors expect one pool for each channel. Under a parent policy that has several
//     children, the limits hold, but a call may first wait in another child's queue.
//
// # Streams
//
// A stream counts as one call, and holds its slot, until the client has read its end or cancelled it.
// It is never timed, so a server that is slow only on streams is avoided only as they pile up.
//
// gRPC hides a stream's status from a policy if the stream fails while the client is still sending. So
// one that ends with neither an error nor an answer counts against a server only if that has more of
// them than the others. One that fails in that way after its header counts as a success.
//
// The interceptors know which calls are streams. Without them, the policy looks once for each method at
// whether the call has come through ClientConn.Invoke, and takes any other for a stream.
//
// # Watching it
//
// [RegisterMetrics] gives the proxy's metrics, [Status] the pools' figures, and [Summary] the sentences
// of the command dway status. Spans get the proxy's attributes, and changes of state go to the default
// [log/slog] logger. [WithReasons] tells why a call got its server, except while no server is connected,
// when gRPC fails calls by itself.
package grpcbalancer

import (
	"context"
	"encoding/json"

	grpclb "google.golang.org/grpc/balancer"
	"google.golang.org/grpc/serviceconfig"

	"github.com/dwaylb/dway/grpcbalancer/internal/config"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/priority"
)

// Name is the policy's name in a service config.
const Name = "dway"

func init() { grpclb.Register(builder{}) }

type builder struct{}

func (builder) Name() string { return Name }

func (builder) Build(channel grpclb.ClientConn, options grpclb.BuildOptions) grpclb.Balancer {
	return newPolicy(channel, options)
}

func (builder) ParseConfig(text json.RawMessage) (serviceconfig.LoadBalancingConfig, error) {
	parsed, err := config.Parse(text)
	if err != nil {
		return nil, err
	}
	return parsed, nil
}

// WithClass gives calls with the returned context a class, whatever their metadata says. Class 0
// is the most urgent, and one beyond the policy's classes counts as its last.
func WithClass(ctx context.Context, class priority.Class) context.Context {
	return marks.WithClass(ctx, class)
}

// WithKey gives calls with the returned context an affinity key, whatever their metadata says.
// Calls that have the same key go to the same server, unless it is overloaded or cannot take them.
// The empty key is no key.
func WithKey(ctx context.Context, key string) context.Context { return marks.WithKey(ctx, key) }

// WithFlow names the flow of calls with the returned context, such as their tenant, whatever their
// metadata says. It takes one name for each level of the option fair that is not route.
func WithFlow(ctx context.Context, names ...string) context.Context {
	return marks.WithFlow(ctx, names)
}

// WithReasons has the policy call tell for each try of a call with the returned context. tell gets
// the server's address, and the word of [github.com/dwaylb/dway/balancer.Lease.Reason]. For a call that
// the policy refuses, it gets "" and the word of [github.com/dwaylb/dway/balancer.ReasonOf].
// It may run on any goroutine, and must not block.
func WithReasons(ctx context.Context, tell func(address, reason string)) context.Context {
	return marks.WithReasons(ctx, tell)
}
