package e2e

import (
	"context"
	"fmt"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

const reportKey = "endpoint-load-metrics-bin"

func TestGRPCStatusesReachTheClientAndCountAsTheirHTTPEquivalents(t *testing.T) {
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		servers, addresses := startGRPCServers(t, 1)
		server, a := servers[0], start(t, addresses, 0)
		client, failures := dialGRPC(t, a.address), uint64(0)
		for name, way := range grpcWays {
			server.headerFirst.Store(way.headerFirst)
			for code := range codes.Unauthenticated + 1 {
				server.code.Store(uint32(code))
				equal(t, name, way.call(client).Code(), code)
				switch code {
				case codes.Unknown, codes.DeadlineExceeded, codes.ResourceExhausted, codes.Unimplemented, codes.Internal, codes.Unavailable, codes.DataLoss:
					failures++
				}
				a.awaitIdle(t, server.address)
				equal(t, "failures after "+code.String()+" in a "+name, a.server(server.address).failures, failures)
			}
		}
	})
}

func TestAnUnavailableGRPCServerIsAvoided(t *testing.T) {
	for _, name := range []string{"trailers-only", "stream's trailer"} {
		t.Run(name, func(t *testing.T) {
			way := grpcWays[name]
			inBothAdapters(t, func(t *testing.T, start startAdapter) {
				servers, addresses := startGRPCServers(t, 4)
				servers[0].code.Store(uint32(codes.Unavailable))
				client, failed := dialGRPC(t, start(t, addresses, 0).address), 0
				for range 800 {
					if way.call(client).Code() != codes.OK {
						failed++
					}
				}
				between(t, "calls that failed, of 800", failed, 1, 15)
			})
		})
	}
}

func TestGRPCReportsAreReadAndKeptFromClients(t *testing.T) {
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		servers, addresses := startGRPCServers(t, 1)
		server, a := servers[0], start(t, addresses, 0)
		client := dialGRPC(t, a.address)
		for name, way := range grpcWays {
			server.headerFirst.Store(way.headerFirst)
			for _, code := range []codes.Code{codes.OK, codes.NotFound} {
				server.code.Store(uint32(code))
				depth := server.depth.Add(1)
				equal(t, "reports that reach the client", len(way.call(client).trailer[reportKey]), 0)
				a.awaitIdle(t, server.address)
				equal(t, "depth from a "+name, a.server(server.address).depth, float64(depth))
			}
		}
	})
}

func TestGRPCReportsPassUnlessHeaderDownRemovesThem(t *testing.T) {
	servers, addresses := startGRPCServers(t, 1)
	servers[0].depth.Store(3)
	p := newProxy(t)
	p.Globals = acceptH2C
	for line, want := range map[string]int{"": 1, "header_down -Server": 1, "header_down -endpoint-load-metrics-bin": 0} {
		p.reload(grpcProxy("h2c://"+addresses[0], "", line))
		equal(t, "reports with "+line, len(dialGRPC(t, p.address).unary().trailer[reportKey]), want)
	}
}

func TestAGRPCCallersShortDeadlineIsNotTheServersFailure(t *testing.T) {
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		servers, addresses := startGRPCServers(t, 1)
		server, a := servers[0], start(t, addresses, 0)
		server.hangs.Store(true)
		client := dialGRPC(t, a.address)
		for server.calls.Load() < 20 {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
			client.unaryWithin(ctx)
			cancel()
		}
		a.awaitIdle(t, server.address)
		equal(t, "failures", a.server(server.address).failures, 0)
	})
}

// wantRefusals fills the only slot behind an address with a stream, and calls again.
func wantRefusals(t *testing.T, address string, calls ...func(grpcClient) grpcResult) {
	t.Helper()
	client := dialGRPC(t, address)
	finish := client.openStream()
	for _, call := range calls {
		got := call(client)
		equal(t, "code", got.Code(), codes.Unavailable)
		contains(t, got.Message(), "queue is full")
		equal(t, "pushback", fmt.Sprint(got.trailer["grpc-retry-pushback-ms"]), "[1000]")
	}
	equal(t, "the stream's code", finish().Code(), codes.OK)
}

func TestTheQueueRefusesGRPCInItsOwnTerms(t *testing.T) {
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		_, addresses := startGRPCServers(t, 1)
		wantRefusals(t, start(t, addresses, 1).address, grpcClient.unary, grpcClient.streaming)
	})
}

func TestAGRPCClientRetriesARefusalAfterThePause(t *testing.T) {
	// The backoff is an hour, so only the refusal's pushback lets the call succeed in time.
	const policy = `{"methodConfig": [{"name": [{}], "retryPolicy": {"maxAttempts": 30, "retryableStatusCodes": ["UNAVAILABLE"],
		"initialBackoff": "3600s", "maxBackoff": "3600s", "backoffMultiplier": 1}}]}`
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		_, addresses := startGRPCServers(t, 1)
		a := start(t, addresses, 1)
		client := dialGRPC(t, a.address, grpc.WithDefaultServiceConfig(policy), grpc.WithMaxCallAttempts(30))
		finish, retried, began := client.openStream(), make(chan grpcResult, 1), time.Now()
		go func() { retried <- client.unary() }()
		await(t, "the call has been refused", true, func() bool { return a.shed() > 0 })
		equal(t, "the stream's code", finish().Code(), codes.OK)
		equal(t, "code", receive(t, retried).Code(), codes.OK)
		equal(t, "the client paused for a second after each refusal", time.Since(began) >= time.Duration(a.shed())*time.Second, true)
	})
}

func TestAGateRefusesGRPCInItsOwnTermsAlsoThroughAProxy(t *testing.T) {
	t.Run("dway_gate", func(t *testing.T) {
		_, addresses := startGRPCServers(t, 1)
		p := newProxy(t)
		p.Globals = acceptH2C
		p.reload(block("dway_gate 1", "queue 0"), "reverse_proxy h2c://"+addresses[0])
		wantRefusals(t, p.address, grpcClient.unary, grpcClient.streaming)
	})
	gated := func(t *testing.T) string {
		return serveH2C(t, must(middleware.NewHandler(newGRPCServer(), middleware.HandlerConfig{Workers: 1, QueueLength: balancer.NoQueue})))
	}
	t.Run("Handler", func(t *testing.T) { wantRefusals(t, gated(t), grpcClient.unary, grpcClient.streaming) })
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		server := gated(t)
		a := start(t, []string{server}, 0)
		wantRefusals(t, a.address, grpcClient.unary)
		a.awaitIdle(t, server)
		equal(t, "failures", a.server(server).failures, 1)
	})
}

func TestTheGRPCExample(t *testing.T) {
	e := readExample(t, "grpc/Caddyfile")
	var servers []*grpcServer
	for _, port := range []string{":9001", ":9002"} {
		server := newGRPCServer()
		server.listen(t, e.addresses[port])
		server.depth.Store(2)
		servers = append(servers, server)
	}
	p := e.run(":9000")
	client := dialGRPC(t, p.address)
	for servers[0].calls.Load() == 0 || servers[1].calls.Load() == 0 {
		if got := client.streaming(); got.Code() != codes.OK || len(got.trailer[reportKey]) > 0 {
			t.Fatalf("got %v with the trailer %v", got.Status, got.trailer)
		}
	}
	for _, upstream := range p.pool().Upstreams {
		equal(t, "has reported", upstream.ReportAgeMS != nil, true)
	}
}
