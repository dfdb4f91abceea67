package middleware_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

func ExampleWithReasons() {
	transport, _ := middleware.NewTransport(middleware.TransportConfig{Servers: balancer.Servers("app1:8080")})
	defer transport.Close()
	_ = transport.SetDraining("app1:8080", true)

	ctx := middleware.WithReasons(context.Background(), func(address, reason string) { fmt.Printf("%q %s\n", address, reason) })
	req, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://app/", nil)
	_, _ = transport.RoundTrip(req)
	// Output: "" no_server
}

func TestEachTryAndEachRefusalHasItsReason(t *testing.T) {
	config := fakePool(nil, "a:1")
	config.Balancer.MaxInFlight, config.Balancer.QueueLength = 1, balancer.NoQueue
	transport := newTransport(t, config)
	var told []string
	ctx := middleware.WithReasons(t.Context(), func(address, reason string) { told = append(told, address+" "+reason) })
	held := must(transport.RoundTrip(request(middleware.WithKey(ctx, "k"), "http://app/")))
	_, _ = transport.RoundTrip(request(ctx, "http://app/"))
	held.Body.Close()
	text(must(transport.RoundTrip(request(ctx, "http://app/"))))
	if got := strings.Join(told, ","); got != "a:1 affinity, queue_full,a:1 idle" {
		t.Errorf("got %q", got)
	}
}

func TestATransportLogsAndSaysWhyAServerGetsLess(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // The race detector can crash when two timers of a bubble fire at once.
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		config := fakePool(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Host == "b:1" {
				w.Header().Set("Endpoint-Load-Metrics", "TEXT nonsense")
				w.WriteHeader(http.StatusInternalServerError)
			}
		}, "a:1", "b:1")
		config.Logger = slog.New(slog.NewTextHandler(&log, nil))
		transport := newTransport(t, config)
		for range 1000 {
			text(must(transport.RoundTrip(request(t.Context(), "http://app/"))))
			time.Sleep(7 * time.Millisecond)
		}
		synctest.Wait()
		if !strings.Contains(log.String(), `msg="avoiding an upstream" pool=default upstream=b:1`) {
			t.Errorf("the log is %q", &log)
		}
		if got := transport.Summary(); !strings.Contains(got, "where its share is 50%: it fails 100% of its requests, and the others 0%.") {
			t.Errorf("the summary is %s", got)
		}
		if status := transport.Status(); status.RejectedReports["malformed"] != status.Servers[1].Failures {
			t.Errorf("the status has %v for %d bad reports", status.RejectedReports, status.Servers[1].Failures)
		}
	})
}

func TestAnIdleTransportThatIsNeverClosedCanBeCollected(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		transport := must(middleware.NewTransport(fakePool(nil, "a:1")))
		text(must(transport.RoundTrip(request(t.Context(), "http://app/"))))
		left := weak.Make(transport)
		time.Sleep(time.Minute)
		if runtime.GC(); left.Value() != nil {
			t.Error("something still holds it")
		}
	})
}
