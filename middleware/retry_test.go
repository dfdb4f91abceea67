package middleware_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

// trackedBody cannot be had again, nor read once it is closed.
type trackedBody struct {
	io.Reader
	closes atomic.Int32
}

func (b *trackedBody) Read(p []byte) (int, error) {
	if b.closes.Load() > 0 {
		return 0, errBroken
	}
	return b.Reader.Read(p)
}

func (b *trackedBody) Close() error {
	b.closes.Add(1)
	return nil
}

func echo(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "%s", must(io.ReadAll(r.Body))) }

// lastResort returns a transport that tries the good server only after the others.
func lastResort(t *testing.T, base http.RoundTripper, good string, others ...string) *middleware.Transport {
	servers := balancer.Servers(append([]string{good}, others...)...)
	transport := newTransport(t, middleware.TransportConfig{Servers: servers[:1], Base: ballast{base}})
	hold(t, transport, "Ballast", "1")
	check(t, transport.SetServers(servers))
	return transport
}

// ballast answers by itself the requests that are only there to make a server look busy.
type ballast struct{ http.RoundTripper }

func (b ballast) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Header.Get("Ballast") != "" {
		return httptest.NewRecorder().Result(), nil
	}
	return b.RoundTripper.RoundTrip(r)
}

func TestAFailedDialIsRetriedElsewhereWithItsBody(t *testing.T) {
	good := listen(t, http.HandlerFunc(echo))
	stream := &trackedBody{Reader: strings.NewReader("payload")}
	for _, c := range []struct {
		body io.Reader
		want string
	}{{nil, ""}, {strings.NewReader("payload"), "payload"}, {stream, "payload"}} {
		var network network
		transport := lastResort(t, network.transport(t), good, "dead1:80", "dead2:80")
		res, err := (&http.Client{Transport: transport}).Post("http://pool/", "text/plain", c.body)
		check(t, err)
		if got := text(res); got != c.want || failures(transport) != 2 || inFlight(transport) != 1 {
			t.Errorf("%T: got %q, after refusals by %v", c.body, got, network.refused)
		}
	}
	eventually(t, "the body is closed once", func() bool { return stream.closes.Load() == 1 })
}

func TestAFailedHandshakeIsRetriedElsewhere(t *testing.T) {
	good := httptest.NewTLSServer(http.HandlerFunc(echo))
	defer good.Close()
	transport := lastResort(t, good.Client().Transport, good.Listener.Addr().String(), listen(t, http.NotFoundHandler()))
	res, err := (&http.Client{Transport: transport}).Post("https://pool/", "text/plain", io.MultiReader(strings.NewReader("payload")))
	check(t, err)
	if got := text(res); got != "payload" || failures(transport) != 1 {
		t.Errorf("got %q after %d failures", got, failures(transport))
	}
}

func TestEachServerIsDialledOnceAndFiveAtMost(t *testing.T) {
	for servers, want := range map[int]int{1: 1, 3: 3, 9: 5} {
		var network network
		config := middleware.TransportConfig{Base: network.transport(t)}
		for i := range servers {
			config.Servers = append(config.Servers, balancer.Server{Address: fmt.Sprintf("dead%d:80", i), Weight: 1})
		}
		transport, body := newTransport(t, config), &trackedBody{Reader: strings.NewReader("x")}
		_, err := (&http.Client{Transport: transport}).Post("http://pool/", "text/plain", body)
		distinct := len(slices.Compact(slices.Sorted(slices.Values(network.refused))))
		if !errors.Is(err, syscall.ECONNREFUSED) || len(network.refused) != want || distinct != want || inFlight(transport) != 0 || body.closes.Load() != 1 {
			t.Errorf("%d servers: got %v after dialling %v; the body was closed %d times", servers, err, network.refused, body.closes.Load())
		}
	}
}

// After a reused connection breaks, net/http dials again for a GET. That ends in a
// dial error, although the server has seen the request.
func TestWhatMayHaveBeenProcessedIsNotResent(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		var resent atomic.Int32
		good := listen(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { resent.Add(1) }))
		crashing := httptest.NewUnstartedServer(nil)
		crashing.Config.Handler = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/crash" {
				crashing.Listener.Close()
				panic(http.ErrAbortHandler)
			}
		})
		crashing.Start()
		transport := lastResort(t, new(network).transport(t), good, crashing.Listener.Addr().String())
		text(hold(t, transport))
		_, err := transport.RoundTrip(must(http.NewRequest(method, "http://pool/crash", nil)))
		if err == nil || resent.Load() != 0 {
			t.Errorf("%s: got %v, and it was resent %d times", method, err, resent.Load())
		}
		crashing.Close()
	}
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestABaseWithoutTracingIsRetriedOnDialErrorsOnly(t *testing.T) {
	refused := &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	for _, c := range []struct {
		err         error
		read, tries int
	}{{refused, 0, 2}, {refused, 1, 1}, {errBroken, 0, 1}, {&net.OpError{Op: "read", Err: errBroken}, 0, 1}} {
		tries, body := 0, &trackedBody{Reader: strings.NewReader("payload")}
		transport := newTransport(t, middleware.TransportConfig{Servers: balancer.Servers("a", "b"), Base: roundTripFunc(func(r *http.Request) (*http.Response, error) {
			defer r.Body.Close()
			tries++
			must(io.ReadFull(r.Body, make([]byte, c.read)))
			return nil, c.err
		})})
		_, err := transport.RoundTrip(must(http.NewRequest(http.MethodPost, "http://pool/", body)))
		if !errors.Is(err, c.err) || tries != c.tries || body.closes.Load() != 1 {
			t.Errorf("%+v: got %v after %d tries and %d closes", c, err, tries, body.closes.Load())
		}
	}
}
