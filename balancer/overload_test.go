package balancer

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/priority"
)

const usualService = 100 * time.Millisecond

// paced returns a balancer of one server, on the system's clock, that has seen some requests.
func paced(t *testing.T, config Config) (b *Balancer, acquire func() Lease) {
	b, err := New(config, equal(1))
	if err != nil {
		t.Fatal(err)
	}
	acquire = func() Lease {
		lease, err := b.Acquire(t.Context(), Request{})
		if err != nil {
			t.Error(err)
		}
		return lease
	}
	for range 20 {
		lease := acquire()
		time.Sleep(usualService)
		lease.End(Success)
	}
	return b, acquire
}

func TestAbandonedWorkKeepsItsSlotForAsLongAsItWouldHaveRun(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*Lease)
		held time.Duration
	}{
		"the server works on": {func(l *Lease) { l.End(Unanswered) }, 70 * time.Millisecond},
		"the work is done":    {func(l *Lease) { l.Answered(); l.End(Unanswered) }, 0},
		"nothing was sent":    {func(l *Lease) { l.End(Abandoned) }, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			_, acquire := paced(t, Config{MaxInFlight: 1, Classes: 2})
			lease := acquire()
			time.Sleep(30 * time.Millisecond)
			c.end(&lease)
			start := time.Now()
			if acquire(); time.Since(start).Round(time.Millisecond) != c.held {
				t.Errorf("%s: the slot was held for %v more, want %v", name, time.Since(start), c.held)
			}
		})
	}
}

func TestAWaiterIsRefusedOnceItsDeadlineCannotBeMet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, acquire := paced(t, Config{MaxInFlight: 1})
		acquire()
		expectRefusal := func(ctx context.Context, r Request) {
			t.Helper()
			start := time.Now()
			_, err := b.Acquire(ctx, r)
			if waited := time.Since(start).Round(time.Millisecond); !errors.Is(err, priority.ErrTimeout) || waited != time.Second-usualService {
				t.Errorf("got %v after %v", err, waited)
			}
		}
		expectRefusal(t.Context(), Request{Deadline: time.Now().Add(time.Second)})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		expectRefusal(ctx, Request{Deadline: time.Now().Add(time.Hour)})
		if got := b.Status().Classes[0].TimedOut; got != 2 {
			t.Errorf("%d refusals were counted", got)
		}
	})
}

func TestRequestsThatNeverEndDoNotCloseAServerWithAnAutomaticLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, acquire := paced(t, Config{AutoLimit: true})
		worker := make(chan struct{}, 1)
		var clients sync.WaitGroup
		for range 100 {
			time.Sleep(time.Microsecond)
			clients.Go(func() {
				for range 10 {
					lease := acquire()
					worker <- struct{}{}
					time.Sleep(usualService)
					<-worker
					lease.End(Success)
				}
			})
		}
		clients.Wait()
		if limit := b.Status().Servers[0].Limit; limit < 1 || limit > 3 {
			t.Fatalf("the limit for one worker is %d", limit)
		}
		start := time.Now()
		for range 100 {
			stream := acquire()
			stream.Answered()
		}
		if took := time.Since(start); took > 30*time.Second {
			t.Errorf("100 streams took %v to open", took)
		}
	})
}

func TestWorkThatWasGivenUpOrTimedOutEndsInVirtualTimeToo(t *testing.T) {
	for _, outcome := range []Outcome{Unanswered, Failure} {
		r := newRig(t, Config{MaxInFlight: 1}, equal(1))
		for i := range 40 {
			r.inTurn(1, time.Duration(1+i%2)*usualService, Request{}, nil)
		}
		lease := r.pick(Request{})
		r.pass(20 * usualService)
		lease.End(outcome)
		r.within("in flight at once", r.Status().Servers[0].Load.InFlight, 1, 1)
		r.pass(10 * usualService)
		r.within("in flight later", r.Status().Servers[0].Load.InFlight, 0, 0)
	}
}

func TestOneLongStreamDoesNotMakeAbandonedWorkHoldItsSlotForLong(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(1))
	r.inTurn(100, usualService, Request{}, nil)
	r.inTurn(1, time.Hour, Request{}, nil)
	r.pick(Request{}).End(Unanswered)
	r.pass(3 * usualService)
	r.within("in flight", r.Status().Servers[0].Load.InFlight, 0, 0)
}

func TestAWaiterWithAChanceIsNotRefusedIfNoneCouldTakeItsPlace(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(1))
	for i := range 100 {
		r.inTurn(1, time.Duration(1+i%2*4)*usualService, Request{}, nil)
	}
	held := r.pick(Request{})
	var expires []func() bool
	for range 10 { // an overload, whose clients then leave
		expires = append(expires, r.Enqueue(Request{}, func(Lease, error) {}))
	}
	for _, expire := range expires {
		expire()
	}
	verdict := errors.New("no verdict")
	r.Enqueue(Request{Deadline: r.time.Add(3 * usualService)}, func(_ Lease, err error) { verdict = err })
	held.End(Success)
	r.must(verdict)
}
