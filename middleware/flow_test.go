package middleware_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

func TestALoudFlowGets429sAndDelaysOnlyItself(t *testing.T) {
	fair := balancer.Fairness{balancer.ByName}
	for name, start := range map[string]func(*testing.T) http.Handler{
		"handler": func(*testing.T) http.Handler {
			work := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) })
			return must(middleware.NewHandler(work, middleware.HandlerConfig{Workers: 1, QueueLength: 10, QueueTimeout: 5500 * time.Millisecond, Fair: fair}))
		},
		"transport": func(t *testing.T) http.Handler {
			transport := must(middleware.NewTransport(middleware.TransportConfig{
				Servers:  balancer.Servers("a:80"),
				Balancer: balancer.Config{MaxInFlight: 1, QueueLength: 10, QueueTimeout: 5500 * time.Millisecond, Fair: fair},
				Base:     fake(func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }),
			}))
			t.Cleanup(func() { transport.Close() })
			return &httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: transport, ErrorHandler: middleware.ErrorHandler}
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			server := start(t)
			send := func(tenant string) int {
				response := httptest.NewRecorder()
				server.ServeHTTP(response, httptest.NewRequestWithContext(middleware.WithFlow(t.Context(), tenant), http.MethodGet, "http://pool/", nil))
				return response.Code
			}
			for range 3 {
				send("loud")
				send("quiet")
			}
			var loud sync.WaitGroup
			statuses := make([]int, 20)
			for i := range statuses {
				loud.Go(func() { statuses[i] = send("loud") })
			}
			synctest.Wait()
			began := time.Now()
			if status := send("quiet"); status != http.StatusOK || time.Since(began) != 2*time.Second {
				t.Errorf("%s: the quiet tenant got %d after %v", name, status, time.Since(began))
			}
			loud.Wait()
			if slices.Sort(statuses); !slices.Equal(slices.Compact(statuses), []int{http.StatusOK, http.StatusTooManyRequests}) {
				t.Errorf("%s: the loud tenant got %v", name, statuses)
			}
		})
	}
}
