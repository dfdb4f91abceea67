// Package grpcbalancer makes dway a load-balancing policy of grpc-go. Import it, and name the
// policy in a service config:
//
//	import _ "github.com/dwaylb/dway/grpcbalancer"
//
//	grpc.NewClient("dns:///app:50051", credentials,
//		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"dway": {}}]}`))
//
// The policy's options have the names that they have in Caddy's JSON. Those that make calls wait,
// and the retry budget, also need [UnaryInterceptor] and [StreamInterceptor].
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
