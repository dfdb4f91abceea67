package exchange

import (
	"context"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
)

func newLatePool() *Pool {
	p := newPool(balancer.Config{})
	settings := *p.settings.Load()
	settings.WatchLate = true
	p.Configure(settings)
	return p
}

func (p *Pool) wantInFlight(t *testing.T, want int) {
	t.Helper()
	synctest.Wait()
	if got := p.server().Load.InFlight; got != want {
		t.Errorf("got %d in flight, want %d", got, want)
	}
}

func TestALateWatchEndsEveryLeaseWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newLatePool()
		for _, attempts := range []int{1, len(p.recent.places), 1000} {
			early, leaveEarly := context.WithCancel(t.Context())
			late, leaveLate := context.WithCancel(t.Context())
			for range attempts {
				must(p.acquireIn(early, balancer.Request{}))
				must(p.acquireIn(late, balancer.Request{}))
			}
			leaveEarly()
			time.Sleep(watchDelay)
			p.wantInFlight(t, attempts)
			leaveLate()
			p.wantInFlight(t, 0)
		}
	})
}

func TestEndingsRaceWithSweepsAndLoseNoCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newLatePool()
		var clients sync.WaitGroup
		for client := range 300 {
			clients.Go(func() {
				for i := range 10 {
					ctx, leave := context.WithCancel(t.Context())
					a := must(p.acquireIn(ctx, balancer.Request{}))
					time.Sleep(time.Duration(i%3) * watchDelay)
					if client%2 == 0 {
						answer(a, 200, text(), nil).Body.Close()
					}
					leave()
				}
			})
		}
		clients.Wait()
		time.Sleep(watchDelay)
		p.wantInFlight(t, 0)
	})
}

func TestAQuickRequestAllocatesOnlyItsAttemptAndIsNotKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newLatePool()
		r := new(http.Request).WithContext(t.Context())
		allocations := testing.AllocsPerRun(100, func() { must(p.Acquire(r, &r.Body, balancer.Request{})).Abandon() })
		if allocations != 1 {
			t.Errorf("got %v allocations, want 1", allocations)
		}
		for i := range p.recent.places {
			if p.recent.places[i].Load() != nil {
				t.Fatalf("place %d still holds its attempt", i)
			}
		}
	})
}
