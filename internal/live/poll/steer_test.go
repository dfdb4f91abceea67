package poll

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// steered is a pool with the default view that is polled every 500 ms.
func steered(t *testing.T, answer func(ctx context.Context, address string) (*http.Response, error), addresses ...string) *balancer.Balancer {
	b, err := balancer.New(balancer.Config{}, balancer.Servers(addresses...))
	if err != nil {
		t.Fatal(err)
	}
	go Run(t.Context(), b, Config{Path: "/metrics", Interval: 500 * time.Millisecond, Metrics: []string{"d"},
		Fetch: func(ctx context.Context, address, _ string) (*http.Response, error) { return answer(ctx, address) }})
	return b
}

// shareOfA sends 100 requests of 50 ms a second, and returns the part that the server a gets.
func shareOfA(b *balancer.Balancer, requests, keys int) (share float64) {
	random := rand.New(rand.NewPCG(1, 2))
	for range requests {
		lease, _ := b.Pick(balancer.Request{Key: balancer.Key(min(keys, 1) * (1 + random.IntN(keys+1)))})
		if lease.Address() == "a" {
			share += 1 / float64(requests)
		}
		time.AfterFunc(50*time.Millisecond, func() { lease.End(balancer.Success) })
		time.Sleep(time.Duration(random.ExpFloat64() * float64(10*time.Millisecond)))
	}
	return share
}

func TestAReportThatKeepsBeingConfirmedIsNotStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var emptied atomic.Bool
		b := steered(t, func(_ context.Context, address string) (*http.Response, error) {
			if address == "a" && !emptied.Load() {
				return page(http.StatusOK, "d 50\n"), nil
			}
			return page(http.StatusOK, "d 2\n"), nil
		}, "a", "b", "c")
		for _, keys := range []int{0, 1000} {
			share := shareOfA(b, 2000, keys)
			if t.Logf("with %d keys it had %.1f%%", keys, 100*share); share >= 0.03 {
				t.Error("want under 3%")
			}
		}
		emptied.Store(true)
		time.Sleep(600 * time.Millisecond)
		if share := shareOfA(b, 500, 0); share < 0.2 {
			t.Errorf("it had %.1f%% once it had emptied", 100*share)
		}
	})
}

func TestAnOverduePollDoesNotLowerTheDepth(t *testing.T) {
	for _, addresses := range [][]string{{"a"}, {"a", "b", "c"}} {
		synctest.Test(t, func(t *testing.T) {
			var polls atomic.Int64
			b := steered(t, func(ctx context.Context, address string) (*http.Response, error) {
				switch {
				case address != "a" || polls.Add(1) < 20:
					return page(http.StatusOK, "d 0\n"), nil
				case polls.Load() == 20:
					return page(http.StatusOK, "d 4\n"), nil
				}
				<-ctx.Done()
				return nil, ctx.Err()
			}, addresses...)
			shareOfA(b, 500, 0)
			for polls.Load() <= 20 {
				time.Sleep(10 * time.Millisecond)
			}
			for second := range 55 {
				if time.Sleep(time.Second); b.Status().Servers[0].Load.Depth < 4 {
					t.Fatalf("after %d s it is %+v", second, b.Status().Servers[0].Load)
				}
			}
			time.Sleep(10 * time.Second)
			if share := shareOfA(b, 500, 0); share < 0.2 {
				t.Errorf("it had %.1f%% after a minute, when only its page may be stuck", 100*share)
			}
		})
	}
}

func TestOnlyPollsThatAreRefusedConfirmAFailure(t *testing.T) {
	for status, confirms := range map[int]bool{0: true, 503: true, 501: false, 404: false, 401: false} {
		synctest.Test(t, func(t *testing.T) {
			b := steered(t, func(context.Context, string) (*http.Response, error) {
				if status == 0 {
					return nil, errors.New("connection refused")
				}
				return page(status, ""), nil
			}, "a", "b")
			time.Sleep(time.Second)
			first, _ := b.Pick(balancer.Request{Key: 1})
			failed := first.Address()
			first.End(balancer.Failure)
			if next, _ := b.Pick(balancer.Request{Key: 1}); next.Address() != failed != confirms {
				t.Errorf("after polls with the status %d and a failure at %s, the key goes to %s", status, failed, next.Address())
			}
		})
	}
}
