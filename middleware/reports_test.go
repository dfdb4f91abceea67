package middleware_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

func depth(transport *middleware.Transport) float64 { return transport.Status().Servers[0].Load.Depth }

func TestReportsInEveryFormAreReadAndStripped(t *testing.T) {
	const envoy = "CQAAAAAAAOA/MQAAAAAAAFlAOQAAAAAAAABAQg4KA3JpZhEAAAAAAAAQQA" // from Envoy's tests
	for _, header := range [][2]string{
		{"TEXT named_metrics.rif=4"}, {"TEXT eps:1,named_metrics.rif:4"}, {`JSON {"named_metrics": {"rif": 4.0}}`},
		{"BIN " + envoy}, {"BIN " + envoy + "=="}, {"TEXT named_metrics.rif=9", envoy},
	} {
		for _, keep := range []bool{false, true} {
			config := fakePool(func(w http.ResponseWriter, _ *http.Request) {
				if w.Header().Set(reportHeader, header[0]); header[1] != "" {
					w.Header().Set(reportHeader+"-Bin", header[1])
				}
			}, "a")
			config.DepthMetrics, config.KeepReports, config.Balancer.View = []string{"named_metrics.rif"}, keep, staleness.Raw
			transport := newTransport(t, config)
			res := hold(t, transport)
			if text(res); depth(transport) != 4 || len(res.Header) > 0 != keep {
				t.Errorf("%q, keep %v: depth %v, header %v", header, keep, depth(transport), res.Header)
			}
		}
	}
}

func TestReportsSteerAwayFromOthersLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := newTransport(t, fakePool(func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(10 * time.Millisecond)
			w.Header().Set(reportHeader, "TEXT named_metrics.depth="+r.URL.Host)
		}, "0", "8"))
		if got := spread(t, transport, 400, false); got["8"] > 120 || got["8"] == 0 {
			t.Errorf("requests by the depth that their server reports: %v", got)
		}
	})
}

// vLLM reports only when asked, only on unstreamed replies, and only those waiting.
func TestOursAreNotSubtractedFromVLLMsWaitingRequests(t *testing.T) {
	for waitingOnly, want := range map[*bool]float64{nil: 3 + 5, new(false): 5} {
		config := fakePool(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("endpoint-load-metrics-format") == "TEXT" {
				w.Header().Set(reportHeader, "TEXT named_metrics.kv_cache_usage_perc=0.5, named_metrics.num_requests_waiting=5.0")
			}
		}, "a")
		config.DepthMetrics, config.WaitingOnly, config.Balancer.View = []string{"named_metrics.num_requests_waiting"}, waitingOnly, staleness.Raw
		transport := newTransport(t, config)
		spread(t, transport, 3, true)
		if text(hold(t, transport, "endpoint-load-metrics-format", "TEXT")); depth(transport) != want {
			t.Errorf("depth %v, want %v", depth(transport), want)
		}
	}
}

// polled returns a pool of vLLM servers, each with two engines and frozen gauges.
func polled(t *testing.T, view staleness.View, running map[string]int) *middleware.Transport {
	config := fakePool(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RequestURI() == "/metrics?a=b" {
			for engine, n := range []int{running[r.URL.Host] / 2, (running[r.URL.Host] + 1) / 2} {
				fmt.Fprintf(w, "vllm:num_requests_running{engine=\"%d\"} %d.0\nvllm:num_requests_waiting{engine=\"%[1]d\"} 0.0\n", engine, n)
			}
		}
	}, "a", "b")
	config.Poll, config.Balancer.View = &middleware.Poll{Path: "/metrics?a=b", Interval: 100 * time.Millisecond}, view
	transport := newTransport(t, config)
	time.Sleep(time.Second)
	return transport
}

func TestPolledSeriesAreSummed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if got := depth(polled(t, staleness.Raw, map[string]int{"a": 7})); got != 7 {
			t.Errorf("depth %v, want 7", got)
		}
	})
}

func TestFrozenPollsCauseNoHerd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if got := spread(t, polled(t, staleness.Aged, map[string]int{"b": 1}), 8, true); got["a"] < 3 || got["a"] > 5 {
			t.Errorf("got %v, want about 4 and 4", got)
		}
	})
}

func TestOurOwnCountOutweighsAGaugeStuckAtZero(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := polled(t, staleness.Aged, nil)
		check(t, transport.SetDraining("b", true))
		spread(t, transport, 10, true)
		check(t, transport.SetDraining("b", false))
		time.Sleep(20 * time.Second)
		if got := spread(t, transport, 8, true); got["b"] != 8 || depth(transport) < 10 {
			t.Errorf("got %v, and a depth of %v where we hold 10", got, depth(transport))
		}
	})
}

func TestAHandlerCanBePolledByClass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := gate(middleware.HandlerConfig{Workers: 1}, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
		for _, urgency := range []string{"u=0", "u=7", "u=7"} {
			arrive(server, request(t.Context(), "/", "Priority", urgency))
		}
		config := fakePool(server.ServeDepth, "a")
		config.Balancer = balancer.Config{Classes: 3, View: staleness.Raw}
		config.Poll = &middleware.Poll{Path: "/depth", Interval: time.Second, Metrics: []string{"dway_gate_depth"}}
		transport := newTransport(t, config)
		time.Sleep(2 * time.Second)
		if got := transport.Status().Servers[0].ByClass; got[0].Depth != 1 || got[1].Depth != 0 || got[2].Depth != 2 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestClassesComeInAndArePassedOn(t *testing.T) {
	expect := func(ctx context.Context, config middleware.TransportConfig, sent string, class int, passed string) {
		t.Helper()
		config.Servers = balancer.Servers("a")
		config.Base = fake(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, strings.Join(r.Header["Priority"], "|")) })
		transport, req := newTransport(t, config), request(ctx, "http://pool/", "Priority", sent)
		got := text(must(transport.RoundTrip(req)))
		if got != passed || transport.Status().Servers[0].ByClass[class].Picks != 1 || req.Header.Get("Priority") != sent {
			t.Errorf("%q: passed on %q and counted %+v, want %q and class %d", sent, got, transport.Status().Servers[0].ByClass, passed, class)
		}
	}
	trusting, deaf := middleware.TransportConfig{TrustPriority: true}, middleware.TransportConfig{Balancer: balancer.Config{Classes: 3}}
	expect(t.Context(), trusting, "u=1, i", 0, "u=2, i")
	expect(t.Context(), deaf, "u=1, i", 1, "u=3, i")
	expect(middleware.WithClass(t.Context(), 2), trusting, "u=0, i, x=1", 2, "u=6, i, x=1")
	expect(middleware.WithClass(t.Context(), 200), deaf, "u=0, @", 2, "u=6")
	for _, unusable := range []string{"u=9", "u=-1", `u="1"`, "u=1.5", ""} {
		expect(t.Context(), trusting, unusable, 1, "u=3")
	}
	trusting.DefaultClass = new(priority.Class(2))
	expect(t.Context(), trusting, "i", 2, "i, u=6")
}

func TestWithPrioritiesOffAClientCannotRankItselfAtAHandler(t *testing.T) {
	var server *middleware.Handler
	server = gate(middleware.HandlerConfig{}, func(w http.ResponseWriter, r *http.Request) { server.ServeDepth(w, r) })
	front := proxy(newTransport(t, fakePool(server.ServeHTTP, "a")))
	front.ServeHTTP(httptest.NewRecorder(), request(t.Context(), "/")) // its report shows that it ranks
	w := httptest.NewRecorder()
	front.ServeHTTP(w, request(t.Context(), "/", "Priority", "u=1, i"))
	if !strings.Contains(w.Body.String(), `{class="1"} 1`) {
		t.Errorf("want the default class:\n%s", w.Body)
	}
}
