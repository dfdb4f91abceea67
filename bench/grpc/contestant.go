package main

import (
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc"
	_ "google.golang.org/grpc/balancer/leastrequest"
	_ "google.golang.org/grpc/balancer/weightedroundrobin"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	"github.com/dwaylb/dway/grpcbalancer"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// contestant is a policy with what it needs of the servers and the client.
type contestant struct {
	name, config          string
	reports, interceptors bool
	peer                  bool
}

var (
	dway       = contestant{name: "dway", config: `{"dway": {}}`}
	roundRobin = contestant{name: "round_robin", config: `{"round_robin": {}}`, peer: true}

	contestants = []contestant{
		dway,
		{name: "dway, with reports", config: dway.config, reports: true},
		roundRobin,
		{name: "least_request", config: `{"least_request_experimental": {}}`, peer: true},
		{name: "least_request, 10 choices", config: `{"least_request_experimental": {"choiceCount": 10}}`, peer: true}, // the most that it allows
		// By default it would ignore the first 10 s of reports, which is the whole warm-up.
		{name: "weighted_round_robin, with reports", config: `{"weighted_round_robin": {"blackoutPeriod": "1s"}}`, reports: true, peer: true},
	}
)

// rig is one contestant's own servers and clients.
type rig struct {
	pool     testbed.Pool
	channels []*grpc.ClientConn
}

func (c contestant) start(backends []testbed.BackendConfig, clients int) (r *rig, err error) {
	backends = slices.Clone(backends)
	for i := range backends {
		if backends[i].GRPC = true; c.reports {
			backends[i].GRPCOptions = func() []grpc.ServerOption { return reporting(max(backends[i].Workers, 1)) }
		}
	}
	r = new(rig)
	if r.pool, err = testbed.StartPool(backends...); err != nil {
		return nil, err
	}
	for range clients {
		channel, err := c.dial(r.pool.Addresses())
		if err != nil {
			r.stop()
			return nil, err
		}
		channel.Connect()
		r.channels = append(r.channels, channel)
	}
	return r, nil
}

func (c contestant) dial(addresses []string) (*grpc.ClientConn, error) {
	var state resolver.State
	for _, address := range addresses {
		state.Addresses = append(state.Addresses, resolver.Address{Addr: address})
	}
	list := manual.NewBuilderWithScheme("list")
	list.InitialState(state)
	options := []grpc.DialOption{
		grpc.WithResolvers(list), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithDefaultServiceConfig(fmt.Sprintf(`{"loadBalancingConfig": [%s]}`, c.config)),
	}
	if c.interceptors {
		options = append(options, grpc.WithChainUnaryInterceptor(grpcbalancer.UnaryInterceptor))
	}
	return grpc.NewClient("list:///pool", options...)
}

func (r *rig) drive(ctx context.Context, schedule testbed.Schedule, seed uint64) (testbed.Results, error) {
	return testbed.Drive(ctx, testbed.Load{Channels: r.channels, Schedule: schedule, Seed: seed, Timeout: patience})
}

func (r *rig) stop() {
	for _, channel := range r.channels {
		channel.Close()
	}
	r.pool.Close()
}
