package e2e

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/middleware"
	"github.com/dwaylb/dway/staleness"
)

// adapter is a proxy that speaks HTTP/2 without TLS on both sides, as gRPC needs. It is a
// Caddy, or a reverse proxy in Go that uses the middleware.
type adapter struct {
	address string
	// server returns what the proxy knows of one of its servers.
	server func(address string) serverState
	// shed returns how many requests the queue has refused.
	shed func() uint64
}

type serverState struct {
	inFlight int
	failures uint64
	depth    float64
}

// startAdapter takes a limit for each server, or 0. With a limit, no request may wait.
type startAdapter func(t *testing.T, servers []string, maxInFlight int) adapter

func inBothAdapters(t *testing.T, test func(t *testing.T, start startAdapter)) {
	t.Run("caddy", func(t *testing.T) { test(t, startCaddyAdapter) })
	t.Run("middleware", func(t *testing.T) { test(t, startMiddlewareAdapter) })
}

const acceptH2C = "servers {\nprotocols h1 h2c\n}"

// grpcProxy is dway, but under the race detector it buffers unary calls, in a second handler
// of the same pool. Caddy's wrapper of an unbuffered body has a data race of its own when a
// call ends before the body's end has been read, as a unary call may.
func grpcProxy(upstreams, options, line string) string {
	build, _ := debug.ReadBuildInfo()
	if !slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return dway(upstreams, options, line)
	}
	return dway("/grpc.testing.TestService/EmptyCall "+upstreams, options, line, "request_buffers 1KB") + "\n" + dway(upstreams, options, line)
}

func startCaddyAdapter(t *testing.T, servers []string, maxInFlight int) adapter {
	options := "view raw"
	if maxInFlight > 0 {
		options += fmt.Sprintf("; max_in_flight %d; queue 0", maxInFlight)
	}
	p := newProxy(t)
	p.Globals = acceptH2C
	p.reload(grpcProxy("h2c://"+strings.Join(servers, " h2c://"), options, "header_down -Endpoint-Load-Metrics*"))
	shed := func() uint64 { return p.pool().Classes[0].Shed }
	return adapter{address: p.address, shed: shed, server: func(address string) serverState {
		upstream := p.upstream(&backend{address: address})
		return serverState{upstream.InFlight, upstream.Failures, upstream.Depth}
	}}
}

func startMiddlewareAdapter(t *testing.T, servers []string, maxInFlight int) adapter {
	base := &http.Transport{Protocols: new(http.Protocols)}
	base.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(base.CloseIdleConnections)
	config := middleware.TransportConfig{Servers: balancer.Servers(servers...), Base: base, Balancer: balancer.Config{View: staleness.Raw}}
	if maxInFlight > 0 {
		config.Balancer.MaxInFlight, config.Balancer.QueueLength = maxInFlight, balancer.NoQueue
	}
	transport := must(middleware.NewTransport(config))
	t.Cleanup(func() { check(transport.Close()) })
	address := serveH2C(t, &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", "pool" },
		Transport: transport, ErrorHandler: middleware.ErrorHandler, ErrorLog: quiet,
	})
	shed := func() uint64 { return transport.Status().Classes[0].Shed }
	return adapter{address: address, shed: shed, server: func(address string) serverState {
		for _, server := range transport.Status().Servers {
			if server.Address == address {
				return serverState{server.Load.InFlight, server.Failures, server.Load.Depth}
			}
		}
		panic("no server at " + address)
	}}
}

// serveH2C serves HTTP/1.1, and HTTP/2 without TLS, until the test ends. It returns the address.
func serveH2C(t *testing.T, handler http.Handler) string {
	address := caddyharness.FreeAddress(t)
	server := &http.Server{Handler: handler, Protocols: new(http.Protocols), ErrorLog: quiet}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go server.Serve(must(net.Listen("tcp", address))) //nolint:errcheck // it returns when it is closed
	t.Cleanup(func() { server.Close() })
	return address
}

func (a adapter) awaitIdle(t *testing.T, address string) {
	t.Helper()
	await(t, "requests in flight", 0, func() int { return a.server(address).inFlight })
}
