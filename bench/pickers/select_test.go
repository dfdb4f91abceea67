package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/caddyserver/caddy/v2"
	_ "github.com/caddyserver/caddy/v2/modules/caddyevents"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	_ "github.com/dwaylb/dway/caddymodule"
)

var policies = []struct{ name, config string }{
	{dwayTwo, `{"policy": "dway", "choices": [2]}`},
	{dwayAuto, `{"policy": "dway"}`},
	{"least_conn", `{"policy": "least_conn"}`},
	{"random_choose", `{"policy": "random_choose", "choose": 2}`},
	{"random", `{"policy": "random"}`},
	{"round_robin", `{"policy": "round_robin"}`},
}

func BenchmarkSelect(b *testing.B) {
	for _, servers := range upstreamCounts {
		for _, p := range policies {
			r := sync.OnceValue(func() *route { return newRoute(b, p.config, servers) })
			for _, kind := range contexts {
				for _, end := range endings {
					b.Run(selectCase(kind, end, servers, p.name), func(b *testing.B) {
						// With one thread, what a policy leaves to another goroutine is timed too.
						defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
						route := r()
						route.serve(b, kind, end) // the first request builds the pool
						b.ReportAllocs()
						for b.Loop() {
							route.serve(b, kind, end)
						}
					})
				}
			}
		}
	}
}

func init() { caddy.RegisterModule(stubTransport{}) }

// stubTransport answers at once, with a body to close.
type stubTransport struct{}

func (stubTransport) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.reverse_proxy.transport.stub", New: func() caddy.Module { return new(stubTransport) }}
}

var stubBody = io.NopCloser(strings.NewReader(""))

func (stubTransport) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: stubBody}, nil
}

// route is a real reverse_proxy handler, provisioned from JSON.
type route struct {
	handler *reverseproxy.Handler
	server  caddyhttp.Server
	request *http.Request
	writer  http.ResponseWriter
}

func newRoute(tb testing.TB, policy string, servers int) *route {
	base, err := caddy.ProvisionContext(&caddy.Config{})
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := caddy.NewContext(base)
	tb.Cleanup(cancel)
	handler, err := ctx.LoadModuleByID("http.handlers.reverse_proxy", fmt.Appendf(nil,
		`{"transport": {"protocol": "stub"}, "load_balancing": {"selection_policy": %s}, "upstreams": [{"dial": "%s"}]}`,
		policy, strings.Join(addresses(servers), `"}, {"dial": "`)))
	if err != nil {
		tb.Fatal(err)
	}
	return &route{handler: handler.(*reverseproxy.Handler), request: httptest.NewRequest(http.MethodGet, "/", nil), writer: httptest.NewRecorder()}
}

// prepare gives a request the least context that a policy can keep state in, or all
// that Caddy's server gives it.
func (r *route) prepare(ctx context.Context, kind string) *http.Request {
	if kind == "bare" {
		return r.request.WithContext(context.WithValue(ctx, caddyhttp.VarsCtxKey, map[string]any{}))
	}
	return caddyhttp.PrepareRequest(r.request.WithContext(ctx), caddy.NewReplacer(), r.writer, &r.server)
}

// serve does the same for every policy: it prepares a request, selects, and completes
// the request in one of the two ways.
func (r *route) serve(tb testing.TB, kind, end string) *reverseproxy.Upstream {
	ctx, cancel := context.WithCancel(context.Background())
	request := r.prepare(ctx, kind)
	upstream := r.handler.LoadBalancing.SelectionPolicy.Select(r.handler.Upstreams, request, r.writer)
	if upstream == nil {
		tb.Fatal("no upstream was selected")
	}
	if end == "context" {
		cancel()
		runtime.Gosched()
		return upstream
	}
	response, err := r.handler.Transport.RoundTrip(request)
	if err != nil {
		tb.Fatal(err)
	}
	response.Body.Close()
	cancel()
	return upstream
}

// With one slot, a lease that the benchmark failed to end would make the next request time out.
func TestBothEndingsFreeTheSlot(t *testing.T) {
	for _, end := range endings {
		t.Run(end, func(t *testing.T) {
			route := newRoute(t, `{"policy": "dway", "max_in_flight": 1, "queue": {"timeout": "5s"}}`, 1)
			for _, kind := range slices.Repeat(contexts, 2) {
				if got := route.serve(t, kind, end); got != route.handler.Upstreams[0] {
					t.Fatalf("selected %v", got)
				}
			}
		})
	}
}
