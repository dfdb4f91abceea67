// Command embedder stands for a user's module: it balances gRPC calls over two servers, and prints
// the names of those that answer on one line.
package main

import (
	"context"
	"fmt"
	"log"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	_ "github.com/dwaylb/dway/grpcbalancer"
)

func main() {
	list := manual.NewBuilderWithScheme("list")
	list.InitialState(resolver.State{Addresses: []resolver.Address{serve("a"), serve("b")}})
	channel, err := grpc.NewClient("list:///pool", grpc.WithResolvers(list), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"dway": {}}]}`))
	check(err)
	call := func() string {
		reply, err := pb.NewTestServiceClient(channel).UnaryCall(context.Background(), new(pb.SimpleRequest))
		check(err)
		return reply.GetServerId()
	}
	first := call()
	for range 100_000 { // until both have connected
		if call() != first {
			break
		}
	}
	for range 40 {
		fmt.Print(call())
	}
}

type service struct {
	pb.UnimplementedTestServiceServer
	name string
}

func (s service) UnaryCall(context.Context, *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	return &pb.SimpleResponse{ServerId: s.name}, nil
}

func serve(name string) resolver.Address {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	server := grpc.NewServer()
	pb.RegisterTestServiceServer(server, service{name: name})
	go func() { check(server.Serve(listener)) }()
	return resolver.Address{Addr: listener.Addr().String()}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
