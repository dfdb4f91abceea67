package middleware_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
	"github.com/dwaylb/dway/priority"
)

func proxy(transport http.RoundTripper) *httputil.ReverseProxy {
	return &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: "pool"}) },
		Transport: transport, ErrorHandler: middleware.ErrorHandler,
	}
}

func TestTheURLGivesAllButTheAddress(t *testing.T) {
	address := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host, r.RequestURI) }))
	transport := newTransport(t, middleware.TransportConfig{Servers: balancer.Servers(address), TrustPriority: true})
	req := request(t.Context(), "http://pool/a%2Fb?c")
	res := must(transport.RoundTrip(req))
	if got := text(res); got != "pool/a%2Fb?c" || res.Request.URL.Host != address {
		t.Errorf("got %q from %s", got, res.Request.URL.Host)
	}
	if req.URL.Host != "pool" || len(req.Header) != 0 {
		t.Errorf("the caller's request became %v %v", req.URL, req.Header)
	}
	if got := text(must(http.Get("http://" + listen(t, proxy(transport)) + "/d"))); got != "pool/d" {
		t.Errorf("through a proxy: got %q", got)
	}
}

func TestRedirectsToOtherHostsLeaveThePool(t *testing.T) {
	outside := listen(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "outside") }))
	routes := http.NewServeMux()
	routes.Handle("/1", http.RedirectHandler("/2", http.StatusFound))
	routes.Handle("/2", http.RedirectHandler("http://POOL/3", http.StatusFound))
	routes.Handle("/3", http.RedirectHandler("http://"+outside+"/", http.StatusFound))
	config := middleware.TransportConfig{Servers: balancer.Servers(listen(t, routes))}
	config.Base = &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		if address != outside && address != config.Servers[0].Address {
			return nil, errBroken
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
	transport := newTransport(t, config)
	got := text(must((&http.Client{Transport: transport}).Get("http://pool/1")))
	if picks := transport.Status().Servers[0].Load.Picks; got != "outside" || picks != 3 {
		t.Errorf("got %q after %d picks", got, picks)
	}
}

func TestTheLeaseEndsWithTheBody(t *testing.T) {
	for name, end := range map[string]func(*http.Response, context.CancelFunc){
		"EOF":    func(res *http.Response, _ context.CancelFunc) { must(io.ReadAll(res.Body)) },
		"Close":  func(res *http.Response, _ context.CancelFunc) { res.Body.Close() },
		"cancel": func(_ *http.Response, cancel context.CancelFunc) { cancel() },
	} {
		synctest.Test(t, func(t *testing.T) {
			transport := newTransport(t, fakePool(nil, "a"))
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			res := must(transport.RoundTrip(request(ctx, "http://pool/")))
			before := inFlight(transport)
			end(res, cancel)
			if synctest.Wait(); before != 1 || inFlight(transport) != 0 || failures(transport) != 0 {
				t.Errorf("%s: %d in flight, then %+v", name, before, transport.Status().Servers)
			}
		})
	}
}

func TestWebSocketsPassBothEndsAndCountUntilClosed(t *testing.T) {
	server := gate(middleware.HandlerConfig{IgnorePriority: true}, func(w http.ResponseWriter, r *http.Request) {
		conn := websocket.NetConn(r.Context(), must(websocket.Accept(w, r, nil)), websocket.MessageText)
		defer conn.Close()
		_, _ = io.Copy(conn, conn)
	})
	transport := newTransport(t, middleware.TransportConfig{Servers: balancer.Servers(listen(t, server))})
	conn, res, err := websocket.Dial(t.Context(), "ws://"+listen(t, proxy(transport)), nil)
	check(t, err)
	check(t, conn.Write(t.Context(), websocket.MessageText, []byte("echo")))
	if _, got, err := conn.Read(t.Context()); err != nil || string(got) != "echo" {
		t.Errorf("got %q, %v", got, err)
	}
	if inFlight(transport) != 1 || transport.Status().Servers[0].ReportAge < 0 || res.Header.Get(reportHeader) != "" {
		t.Errorf("want one in flight and its report taken: %+v, %v", transport.Status().Servers, res.Header)
	}
	check(t, conn.Close(websocket.StatusNormalClosure, ""))
	busy := regexp.MustCompile(`(?m)^dway_gate_depth.* [1-9]`)
	eventually(t, "both ends are idle", func() bool { return inFlight(transport) == 0 && !busy.MatchString(depthPage(server)) })
}

func TestServersChangeWhileRequestsRun(t *testing.T) {
	transport := newTransport(t, fakePool(nil))
	if _, err := transport.RoundTrip(request(t.Context(), "http://pool/")); !errors.Is(err, balancer.ErrNoServer) {
		t.Errorf("with no servers: %v", err)
	}
	check(t, transport.SetServers(balancer.Servers("a", "b")))
	check(t, transport.SetWeight("b", 3))
	if got := spread(t, transport, 40, true); got["a"] < 9 || got["a"] > 11 {
		t.Errorf("with weights 1 and 3: %v", got)
	}
	check(t, transport.SetDraining("b", true))
	if got := spread(t, transport, 5, false); got["a"] != 5 {
		t.Errorf("with b draining: %v", got)
	}
	check(t, transport.SetServers(balancer.Servers("a", "c")))
	if got := spread(t, transport, 5, true); got["c"] != 5 {
		t.Errorf("with a busy and c new: %v", got)
	}
	if err := transport.SetDraining("b", false); !errors.Is(err, balancer.ErrUnknownServer) {
		t.Errorf("for a server that has left: %v", err)
	}
	if err := transport.SetServers(balancer.Servers("http://a")); err == nil {
		t.Error("a URL was accepted as an address")
	}
}

func TestAServerThatFailsAtOnceGetsLess(t *testing.T) {
	for status, avoided := range map[int]bool{http.StatusTooManyRequests: true, http.StatusServiceUnavailable: true, http.StatusNotFound: true, http.StatusNotModified: false} {
		synctest.Test(t, func(t *testing.T) {
			transport := newTransport(t, fakePool(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Host == "bad" {
					w.WriteHeader(status)
				}
			}, "a", "b", "bad"))
			if got := spread(t, transport, 600, false); got["bad"] < 60 != avoided {
				t.Errorf("status %d: %v", status, got)
			}
		})
	}
}

func TestTheQueueServesTheUrgentAndRefusesWith503(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := fakePool(nil, "a")
		config.Balancer = balancer.Config{Classes: 3, MaxInFlight: 1, QueueLength: 2, QueueTimeout: time.Second}
		transport := newTransport(t, config)
		send := func(class priority.Class) *httptest.ResponseRecorder {
			return arrive(proxy(transport), request(middleware.WithClass(t.Context(), class), "/"))
		}
		refused := func(w *httptest.ResponseRecorder, why error) {
			t.Helper()
			if synctest.Wait(); w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") != "1" || !strings.Contains(w.Body.String(), why.Error()) {
				t.Errorf("got %d %v %q, want %v", w.Code, w.Header(), w.Body, why)
			}
		}
		first := hold(t, transport)
		older, newer := send(2), send(2)
		var urgent sync.WaitGroup
		urgent.Go(func() { must(transport.RoundTrip(request(middleware.WithClass(t.Context(), 0), "http://pool/"))) })
		refused(newer, priority.ErrShed)
		text(first)
		urgent.Wait()
		time.Sleep(time.Second)
		refused(older, priority.ErrTimeout)

		_, err := (&http.Client{Transport: transport, Timeout: time.Millisecond}).Get("http://pool/")
		if failure, ok := errors.AsType[*url.Error](err); !ok || !failure.Timeout() || transport.Status().Classes[1].Waiting != 0 {
			t.Errorf("a client that gave up got %v", err)
		}
		if _, err := (&http.Client{Transport: transport}).Get("http://pool/"); !errors.Is(err, priority.ErrTimeout) {
			t.Errorf("a client that waited got %v", err)
		}
	})
}

func TestErrorHandlerKeepsCausesToItself(t *testing.T) {
	left, leave := context.WithCancel(t.Context())
	leave()
	for _, c := range []struct {
		ctx  context.Context
		err  error
		want int
	}{
		{t.Context(), balancer.ErrNoServer, http.StatusServiceUnavailable},
		{t.Context(), context.DeadlineExceeded, http.StatusGatewayTimeout},
		{t.Context(), errBroken, http.StatusBadGateway},
		{left, context.Canceled, 499},
	} {
		w := httptest.NewRecorder()
		middleware.ErrorHandler(w, request(c.ctx, "/"), fmt.Errorf("secret: %w", c.err))
		if w.Code != c.want || strings.Contains(w.Body.String(), "secret") {
			t.Errorf("%v: got %d %q", c.err, w.Code, w.Body)
		}
	}
}

// The bubble fails the test if a goroutine outlives it.
func TestCloseStopsEverythingButRunningRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := fakePool(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "whole") })
		config.DNS = &middleware.DNS{Host: "api.test:80", Resolver: &records{ips: "127.0.0.1"}}
		config.Poll = &middleware.Poll{Path: "/metrics", Interval: time.Second}
		transport := newTransport(t, config)
		res := hold(t, transport)
		check(t, transport.Close())
		body := &trackedBody{Reader: strings.NewReader("x")}
		_, err := transport.RoundTrip(must(http.NewRequest(http.MethodPost, "http://pool/", body)))
		if !errors.Is(err, net.ErrClosed) || body.closes.Load() != 1 || text(res) != "whole" {
			t.Errorf("got %v, and the body was closed %d times", err, body.closes.Load())
		}
	})
}

func TestNewTransportRefusesBadOptions(t *testing.T) {
	for want, config := range map[string]middleware.TransportConfig{
		"no scheme or path":   {Servers: balancer.Servers("http://a:80")},
		`is "a:80/v1"`:        {Servers: balancer.Servers("a:80/v1")},
		"all weights are 0":   {Servers: []balancer.Server{{Address: "a"}}},
		"want one of them":    {Servers: balancer.Servers("a"), DNS: &middleware.DNS{SRV: "s"}},
		"one of Host and SRV": {DNS: &middleware.DNS{}},
		"a name and a port":   {DNS: &middleware.DNS{Host: "api.test"}},
		"ip4 or ip6":          {DNS: &middleware.DNS{Host: "api.test:80", Network: "tcp"}},
		"DNS refresh is 5ns":  {DNS: &middleware.DNS{SRV: "s", Refresh: 5}},
		"poll interval":       {Poll: &middleware.Poll{Path: "/metrics"}},
		"named_metrics":       {DepthMetrics: []string{"depth"}},
		"default class is 1":  {DefaultClass: new(priority.Class(1))},
		"fuzz is -1":          {Balancer: balancer.Config{Fuzz: -1}},
		"MaxInFlight":         {Balancer: balancer.Config{QueueLength: 5}},
		"overflow has no":     {DNS: &middleware.DNS{SRV: "s", Resolver: &records{}}, Balancer: balancer.Config{Overflow: true}},
	} {
		if _, err := middleware.NewTransport(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBackupsAndOverflowAreAcceptedWithDNS(t *testing.T) {
	newTransport(t, middleware.TransportConfig{
		DNS:      &middleware.DNS{SRV: "s", Resolver: &records{}},
		Balancer: balancer.Config{Backups: []string{"spare:80"}, Overflow: true, MaxInFlight: 1},
	})
}
