package middleware_test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

const reportHeader = "Endpoint-Load-Metrics"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline, retry := time.After(30*time.Second), time.Tick(time.Millisecond)
	for !done() {
		select {
		case <-retry:
		case <-deadline:
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func newTransport(t *testing.T, config middleware.TransportConfig) *middleware.Transport {
	t.Helper()
	transport, err := middleware.NewTransport(config)
	check(t, err)
	t.Cleanup(func() { check(t, transport.Close()) })
	return transport
}

// listen serves on loopback until the test ends, and returns the address.
func listen(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// request takes header names and values in turn.
func request(ctx context.Context, url string, header ...string) *http.Request {
	req := must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	for i := 0; i < len(header); i += 2 {
		req.Header.Add(header[i], header[i+1])
	}
	return req
}

// hold sends a request, which counts until its body is closed or the test ends.
func hold(t *testing.T, transport http.RoundTripper, header ...string) *http.Response {
	t.Helper()
	res, err := transport.RoundTrip(request(t.Context(), "http://pool/", header...))
	check(t, err)
	return res
}

func text(res *http.Response) string {
	defer res.Body.Close()
	return string(must(io.ReadAll(res.Body)))
}

// spread sends n requests, at once or one after another, and counts them by server.
func spread(t *testing.T, transport http.RoundTripper, n int, atOnce bool) map[string]int {
	t.Helper()
	counts := map[string]int{}
	for range n {
		res := hold(t, transport)
		if counts[res.Request.URL.Host]++; !atOnce {
			text(res)
		}
	}
	return counts
}

func inFlight(transport *middleware.Transport) (sum int) {
	for _, server := range transport.Status().Servers {
		sum += server.Load.InFlight
	}
	return sum
}

func failures(transport *middleware.Transport) (sum uint64) {
	for _, server := range transport.Status().Servers {
		sum += server.Failures
	}
	return sum
}

// fake stands in for the network, with servers that answer at once.
type fake func(w http.ResponseWriter, r *http.Request)

func (f fake) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	f(w, r)
	return w.Result(), nil
}

func fakePool(answer fake, addresses ...string) middleware.TransportConfig {
	if answer == nil {
		answer = func(http.ResponseWriter, *http.Request) {}
	}
	return middleware.TransportConfig{Servers: balancer.Servers(addresses...), Base: answer, Balancer: balancer.Config{Rand: &seeded{source: rand.NewPCG(1, 2)}}}
}

// seeded is a random source that is safe for concurrent use.
type seeded struct {
	mu     sync.Mutex
	source rand.Source
}

func (s *seeded) Uint64() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.source.Uint64()
}

// network dials loopback, and refuses the servers whose names begin with "dead".
type network struct {
	mu      sync.Mutex
	refused []string
}

func (n *network) transport(t *testing.T) *http.Transport {
	transport := &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		if !strings.HasPrefix(address, "dead") {
			return new(net.Dialer).DialContext(ctx, network, address)
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.refused = append(n.refused, address)
		return nil, &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	}}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

var errBroken = errors.New("broken")
