package admit_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/internal/live/admit"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/priority"
)

func Example() {
	gate, response := admit.New(admit.Limits{Workers: 4}), httptest.NewRecorder()
	err := gate.Serve(response, httptest.NewRequest(http.MethodGet, "/", nil), 0, 1, func(w http.ResponseWriter) {
		fmt.Fprintln(w, "hello")
	})
	fmt.Println(response.Header().Get("Endpoint-Load-Metrics"), err)
	// Output: TEXT named_metrics.depth=0 <nil>
}

func serve(ctx context.Context, g *admit.Gate, class priority.Class, next func(http.ResponseWriter)) error {
	return g.Serve(httptest.NewRecorder(), new(http.Request).WithContext(ctx), class, 3, next)
}

func depth(g *admit.Gate, classes int) string {
	page := httptest.NewRecorder()
	g.ServeDepth(page, classes)
	_, samples, _ := strings.Cut(page.Body.String(), "gauge\n")
	samples, _, _ = strings.Cut(samples, "#")
	return samples
}

func TestLimitsChangeUnderWaiters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, finish := admit.New(admit.Limits{Workers: 1}), make(chan struct{})
		var started atomic.Int32
		for range 5 {
			go serve(t.Context(), g, 2, func(http.ResponseWriter) { started.Add(1); <-finish }) //nolint:errcheck // started tells
		}
		expect := func(want int32) {
			t.Helper()
			if synctest.Wait(); started.Load() != want {
				t.Errorf("%d have started, want %d", started.Load(), want)
			}
		}
		expect(1)
		g.SetLimits(admit.Limits{Workers: 3})
		expect(3)
		if got := depth(g, 2); got != "dway_gate_depth{class=\"0\"} 0\ndway_gate_depth{class=\"1\"} 5\n" {
			t.Errorf("with fewer classes: %q", got)
		}
		g.SetLimits(admit.Limits{Workers: 2, QueueLength: 1})
		finish <- struct{}{}
		expect(3)
		close(finish)
		expect(5)
	})
}

func TestARequestThatComesTwiceCountsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, response, r := admit.New(admit.Limits{Workers: 1}), httptest.NewRecorder(), new(http.Request)
		var inner error
		outer := g.Serve(response, r, 0, 1, func(w http.ResponseWriter) {
			inner = g.Serve(plainWrapper{w}, r, 0, 1, func(w http.ResponseWriter) { w.WriteHeader(http.StatusAccepted) })
		})
		if err := errors.Join(outer, inner); err != nil || response.Header().Get(orca.Header) != "TEXT named_metrics.depth=0" {
			t.Errorf("got %v, %v", response.Header(), err)
		}
	})
}

// plainWrapper can flush only by way of Unwrap, like Caddy's writers.
type plainWrapper struct{ http.ResponseWriter }

func (w plainWrapper) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func TestAControllerCannotFlushPastTheReport(t *testing.T) {
	response := httptest.NewRecorder()
	var flushed error
	err := admit.New(admit.Limits{}).Serve(plainWrapper{response}, new(http.Request), 0, 1, func(w http.ResponseWriter) {
		flushed = http.NewResponseController(plainWrapper{w}).Flush()
	})
	if err := errors.Join(err, flushed); err != nil || !response.Flushed || response.Result().Header.Get(orca.Header) == "" {
		t.Errorf("got %v, %v", response.Result().Header, err)
	}
}

func TestChurnKeepsTheLimitAndLosesNoCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const workers = 3
		g := admit.New(admit.Limits{Workers: workers, QueueLength: 8, QueueTimeout: 6 * time.Millisecond})
		random := rand.New(rand.NewPCG(1, 2))
		var working atomic.Int32
		var endings sync.Map
		var requests sync.WaitGroup
		for i := range 2000 {
			time.Sleep(time.Duration(random.IntN(2)) * time.Millisecond)
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.IntN(20))*time.Millisecond)
			requests.Go(func() {
				defer cancel()
				defer func() { endings.Store(recover(), true) }()
				endings.Store(serve(ctx, g, priority.Class(i%4), func(http.ResponseWriter) {
					defer working.Add(-1)
					if n := working.Add(1); n > workers {
						t.Errorf("%d at work", n)
					}
					if time.Sleep(3 * time.Millisecond); i%7 == 0 {
						panic(http.ErrAbortHandler)
					}
				}), true)
			})
		}
		requests.Wait()
		for _, ending := range []error{priority.ErrShed, priority.ErrTimeout, context.DeadlineExceeded, http.ErrAbortHandler} {
			if _, ok := endings.Load(ending); !ok {
				t.Errorf("no request ended in %v", ending)
			}
		}
		began := time.Now()
		for range workers {
			requests.Go(func() { _ = serve(t.Context(), g, 0, func(http.ResponseWriter) { time.Sleep(time.Millisecond) }) })
		}
		requests.Wait()
		if got, took := depth(g, 1), time.Since(began); got != "dway_gate_depth 0\n" || took != time.Millisecond {
			t.Errorf("at rest: %q, and a request for each worker took %v", got, took)
		}
	})
}
