// Example runs four gRPC servers on loopback, of which one is slow and one fails. It calls them
// under three policies, and prints how each has done.
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	_ "google.golang.org/grpc/balancer/leastrequest"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"

	_ "github.com/dwaylb/dway/grpcbalancer" // registers the policy dway
)

const callers, callsEach = 4, 150

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	var addresses []resolver.Address
	for _, s := range []service{{takes: 5 * time.Millisecond}, {takes: 5 * time.Millisecond}, {takes: 50 * time.Millisecond}, {broken: true}} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		server := grpc.NewServer()
		pb.RegisterTestServiceServer(server, s)
		go server.Serve(listener) //nolint:errcheck // It ends with Stop.
		defer server.Stop()
		addresses = append(addresses, resolver.Address{Addr: listener.Addr().String()})
	}
	for _, policy := range []string{"round_robin", "least_request_experimental", "dway"} {
		// A real program would have a target such as dns:///app:50051, and no resolver of its own.
		list := manual.NewBuilderWithScheme("list")
		list.InitialState(resolver.State{Addresses: addresses})
		channel, err := grpc.NewClient("list:///app", grpc.WithResolvers(list), grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"`+policy+`": {}}]}`))
		if err != nil {
			return err
		}
		failed, mean := measure(pb.NewTestServiceClient(channel))
		fmt.Printf("%-27s %3d of %d calls failed, and the others took %v\n", policy, failed, callers*callsEach, mean.Round(100*time.Microsecond))
		channel.Close()
	}
	return nil
}

func measure(client pb.TestServiceClient) (failed int64, mean time.Duration) {
	var running sync.WaitGroup
	var answered, took atomic.Int64
	for range callers {
		running.Go(func() {
			for range callsEach {
				start := time.Now()
				if _, err := client.EmptyCall(context.Background(), new(pb.Empty)); err == nil {
					answered.Add(1)
					took.Add(int64(time.Since(start)))
				}
			}
		})
	}
	running.Wait()
	return callers*callsEach - answered.Load(), time.Duration(took.Load() / max(answered.Load(), 1))
}

type service struct {
	pb.UnimplementedTestServiceServer
	takes  time.Duration
	broken bool
}

func (s service) EmptyCall(context.Context, *pb.Empty) (*pb.Empty, error) {
	if s.broken {
		return nil, status.Error(codes.Unavailable, "out of order")
	}
	time.Sleep(s.takes)
	return new(pb.Empty), nil
}
