package main

import (
	"context"
	"testing"

	"google.golang.org/grpc/balancer"
	"google.golang.org/grpc/balancer/leastrequest"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/experimental/stats"
	"google.golang.org/grpc/resolver"
)

// channel stands in for gRPC's own, with connections that are ready without being dialled.
type channel struct {
	balancer.ClientConn
	picker balancer.Picker
	latest *connection
}

type connection struct {
	balancer.SubConn
	onState, onHealth func(balancer.SubConnState)
}

// NewSubConn makes the connection before this one ready. The policy rebuilds its
// picker for each change once it has its endpoints, which would take minutes at 10,000.
func (c *channel) NewSubConn(_ []resolver.Address, options balancer.NewSubConnOptions) (balancer.SubConn, error) {
	if c.latest != nil {
		c.latest.becomeReady()
	}
	c.latest = &connection{onState: options.StateListener}
	return c.latest, nil
}

func (c *channel) UpdateState(state balancer.State)     { c.picker = state.Picker }
func (*channel) MetricsRecorder() stats.MetricsRecorder { return stats.UnimplementedMetricsRecorder{} }

func (*connection) Connect()                                               {}
func (*connection) Shutdown()                                              {}
func (c *connection) RegisterHealthListener(f func(balancer.SubConnState)) { c.onHealth = f }

func (c *connection) becomeReady() {
	ready := balancer.SubConnState{ConnectivityState: connectivity.Ready}
	c.onState(balancer.SubConnState{ConnectivityState: connectivity.Connecting})
	c.onState(ready)
	c.onHealth(ready)
}

func grpcPicker(tb testing.TB, addresses []string) balancer.Picker {
	builder, c := balancer.Get(leastrequest.Name), new(channel)
	config, err := builder.(balancer.ConfigParser).ParseConfig([]byte(`{"choiceCount": 2}`))
	if err != nil {
		tb.Fatal(err)
	}
	state := balancer.ClientConnState{BalancerConfig: config}
	for _, address := range addresses {
		state.ResolverState.Endpoints = append(state.ResolverState.Endpoints, resolver.Endpoint{Addresses: []resolver.Address{{Addr: address}}})
	}
	if err := builder.Build(c, balancer.BuildOptions{}).UpdateClientConnState(state); err != nil {
		tb.Fatal(err)
	}
	c.latest.becomeReady()
	return c.picker
}

func grpcPicks(tb testing.TB, addresses []string) picks {
	picker, info := grpcPicker(tb, addresses), balancer.PickInfo{Ctx: context.Background()}
	return func(n int) error {
		for range n {
			result, err := picker.Pick(info)
			if err != nil {
				return err
			}
			result.Done(balancer.DoneInfo{})
		}
		return nil
	}
}

func TestGRPCPicksFromItsWholePool(t *testing.T) {
	picker, seen := grpcPicker(t, addresses(10)), map[balancer.SubConn]bool{}
	for range 1000 {
		result, err := picker.Pick(balancer.PickInfo{})
		if err != nil {
			t.Fatal(err)
		}
		seen[result.SubConn] = true
	}
	if len(seen) != 10 {
		t.Errorf("it used %d of 10 connections", len(seen))
	}
}
