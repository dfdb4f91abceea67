package e2e

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/emptypb"
)

// connectServer streams one message, and ends with its code.
type connectServer struct {
	address string
	code    atomic.Uint32
	hangs   atomic.Bool
	calls   atomic.Int64
}

const procedure = "/test.Feed/Watch"

func startConnectServers(t *testing.T, n int) (servers []*connectServer, addresses []string) {
	for range n {
		s := new(connectServer)
		s.address = serveH2C(t, connect.NewServerStreamHandler(procedure, s.watch))
		servers, addresses = append(servers, s), append(addresses, s.address)
	}
	return servers, addresses
}

func (s *connectServer) watch(ctx context.Context, _ *connect.Request[emptypb.Empty], stream *connect.ServerStream[emptypb.Empty]) error {
	s.calls.Add(1)
	if err := stream.Send(new(emptypb.Empty)); err != nil || s.hangs.Load() {
		<-ctx.Done()
		return ctx.Err()
	}
	if code := connect.Code(s.code.Load()); code != 0 {
		return connect.NewError(code, errors.New("as told"))
	}
	return nil
}

// watcher makes a call, and returns its code.
type watcher func(ctx context.Context, address string) connect.Code

// inEachProtocol has connect-go's client both accept gzip, as it does by default, and not.
func inEachProtocol(t *testing.T, test func(t *testing.T, start startAdapter, watch watcher)) {
	plain := connect.WithAcceptCompression("gzip", nil, nil)
	for name, options := range map[string][]connect.ClientOption{
		"Connect": nil, "plain Connect": {plain, connect.WithProtoJSON()},
		"gRPC-Web": {connect.WithGRPCWeb()}, "plain gRPC-Web": {connect.WithGRPCWeb(), plain},
	} {
		t.Run(name, func(t *testing.T) {
			inBothAdapters(t, func(t *testing.T, start startAdapter) {
				client := &http.Client{Transport: new(http.Transport)}
				t.Cleanup(client.CloseIdleConnections)
				test(t, start, func(ctx context.Context, address string) connect.Code {
					stream, err := connect.NewClient[emptypb.Empty, emptypb.Empty](client, "http://"+address+procedure, options...).
						CallServerStream(ctx, connect.NewRequest(new(emptypb.Empty)))
					if err == nil {
						for stream.Receive() {
						}
						err = stream.Err()
						stream.Close()
					}
					if err != nil {
						return connect.CodeOf(err)
					}
					return 0
				})
			})
		})
	}
}

func TestErrorsAtTheEndOfABodyCountAsInGRPC(t *testing.T) {
	inEachProtocol(t, func(t *testing.T, start startAdapter, watch watcher) {
		servers, addresses := startConnectServers(t, 1)
		server, a, failures := servers[0], start(t, addresses, 0), uint64(0)
		for code := range connect.CodeUnauthenticated + 1 {
			server.code.Store(uint32(code))
			equal(t, "the client's code", watch(t.Context(), a.address), code)
			switch code {
			case connect.CodeUnknown, connect.CodeDeadlineExceeded, connect.CodeResourceExhausted, connect.CodeUnimplemented,
				connect.CodeInternal, connect.CodeUnavailable, connect.CodeDataLoss:
				failures++
			}
			a.awaitIdle(t, server.address)
			equal(t, "failures after "+code.String(), a.server(server.address).failures, failures)
		}
		server.hangs.Store(true)
		for server.calls.Store(0); server.calls.Load() < 2; {
			ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
			watch(ctx, a.address)
			cancel()
		}
		a.awaitIdle(t, server.address)
		equal(t, "failures after the caller's short deadlines", a.server(server.address).failures, failures)
	})
}

func TestAServerThatEndsEachStreamWithAnErrorIsAvoided(t *testing.T) {
	inEachProtocol(t, func(t *testing.T, start startAdapter, watch watcher) {
		servers, addresses := startConnectServers(t, 4)
		servers[0].code.Store(uint32(connect.CodeUnavailable))
		a := start(t, addresses, 0)
		for range 500 {
			watch(t.Context(), a.address)
		}
		t.Logf("it had %d of 500 calls", servers[0].calls.Load())
		between(t, "its calls", servers[0].calls.Load(), 1, 14)
	})
}

func TestADeadLLMEngineIsAvoided(t *testing.T) {
	inBothAdapters(t, func(t *testing.T, start startAdapter) {
		const dead, well = `data: {"error": {"message": "dead", "code": 500}}` + "\n\ndata: [DONE]\n\n", `data: {"text": "error"}` + "\n\n"
		var addresses []string
		for _, body := range []string{dead, well, well, well, well} {
			addresses = append(addresses, serveH2C(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "text/event-stream")
				_, _ = w.Write([]byte(body))
			})))
		}
		a, bodies := start(t, addresses, 0), map[string]int{}
		p := proxy{t: t, client: &http.Client{Transport: new(http.Transport)}}.at(a.address)
		t.Cleanup(p.client.CloseIdleConnections)
		for range 500 {
			bodies[p.get("/").body]++
		}
		between(t, "its requests", bodies[dead], 1, 14)
		equal(t, "bodies that came unchanged", bodies[dead]+bodies[well], 500)
		await(t, "its failures", uint64(bodies[dead]), func() uint64 { return a.server(addresses[0]).failures })
	})
}
