package balancer

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/priority"
)

func TestAFreedSlotGoesToTheMostUrgentWaiter(t *testing.T) {
	r := newRig(t, Config{Classes: 3, MaxInFlight: 1, QueueLength: 3}, equal(1))
	running := *r.pick(Request{})
	var served, shed []int
	for id, class := range []priority.Class{2, 2, 2, 0} {
		if _, err := r.Pick(Request{Class: class}); !errors.Is(err, ErrBusy) {
			t.Fatalf("got %v", err)
		}
		r.Enqueue(Request{Class: class}, func(lease Lease, err error) {
			if err != nil {
				shed = append(shed, id)
				return
			}
			served, running = append(served, id), lease
		})
	}
	for range 3 {
		running.End(Success)
	}
	if !slices.Equal(served, []int{3, 0, 1}) || !slices.Equal(shed, []int{2}) || r.Status().Classes[2].Shed != 1 {
		t.Errorf("served %v and shed %v", served, shed)
	}
}

func TestNewCapacityServesWaitersAtOnce(t *testing.T) {
	for name, grow := range map[string]func(*rig) error{
		"join":    func(r *rig) error { return r.SetServers(equal(3)) },
		"weight":  func(r *rig) error { return r.SetWeight("0", 2) },
		"restore": func(r *rig) error { return r.SetDraining("1", false) },
		"limit":   func(r *rig) error { return r.Configure(Config{MaxInFlight: 2}, equal(2)) },
	} {
		r := newRig(t, Config{MaxInFlight: 1, SlowStart: time.Hour}, equal(2))
		r.must(r.SetDraining("1", true))
		r.hold(1)
		served := 0
		for range 2 {
			r.Enqueue(Request{}, func(Lease, error) { served++ })
		}
		r.must(grow(r))
		r.within(name, served, 1, 1)
	}
}

type switchedHost struct {
	conditions
	up atomic.Bool
}

func (h *switchedHost) Check(position int, _ string) (Condition, int) {
	if position == 1 && !h.up.Load() {
		return Down, 0
	}
	return Up, 0
}

func TestAcquireWaitsUntilRecoveryTimeoutOrCancellation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, err := New(Config{MaxInFlight: 1, QueueTimeout: time.Second}, equal(2))
		if err != nil {
			t.Fatal(err)
		}
		host := &switchedHost{}
		acquire := func(ctx context.Context, want error, after time.Duration) {
			t.Helper()
			start := time.Now()
			_, err := b.Acquire(ctx, Request{Host: host})
			if waited := time.Since(start); !errors.Is(err, want) || waited < after || waited > after+10*time.Millisecond {
				t.Errorf("got %v after %v, want %v after %v", err, waited, want, after)
			}
		}
		acquire(t.Context(), nil, 0)
		acquire(t.Context(), priority.ErrTimeout, time.Second)
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second/2, cancel)
		acquire(ctx, context.Canceled, time.Second/2)
		time.AfterFunc(time.Second/4, func() { host.up.Store(true) })
		acquire(t.Context(), nil, time.Second/4)
		if class := b.Status().Classes[0]; class.Waiting != 0 || class.TimedOut != 1 {
			t.Errorf("got %+v", class)
		}
	})
}

func TestWithNoQueueARequestIsShedAtOnce(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1, QueueLength: NoQueue}, equal(1))
	r.hold(1)
	if _, err := r.Acquire(t.Context(), Request{}); !errors.Is(err, priority.ErrShed) {
		t.Errorf("got %v", err)
	}
}

func TestARetryThatWaitsHoldsUpNoOther(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(2))
	r.assign("1", Request{})
	r.Enqueue(Request{Tried: []string{"0"}}, func(lease Lease, _ error) { t.Errorf("the retry went to %s", lease.Address()) })
	lease, err := r.Acquire(t.Context(), Request{})
	if err != nil || lease.Address() != "0" {
		t.Errorf("got %q, %v", lease.Address(), err)
	}
}

type numberedHost struct {
	conditions
	group uint64
}

func (h numberedHost) Group() uint64 { return h.group }

func TestWaitersWithDifferentHostsDoNotHoldUpOneAnother(t *testing.T) {
	stuck := Request{Host: numberedHost{conditions{"1": Down}, 0}, Site: 1}
	for name, request := range map[string]Request{"no host": {Site: 1}, "another host and site": {Host: numberedHost{group: 1}}} {
		r := newRig(t, Config{MaxInFlight: 1}, equal(2))
		r.assign("0", Request{})
		r.enqueue(stuck)
		if got := r.enqueue(request).Address(); got != "1" {
			t.Errorf("%s: got %q, want the idle server", name, got)
		}
	}
}

func TestAPickDoesNotTakeASlotThatIsOnItsWayToAWaiter(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(2))
	r.assign("0", Request{})
	host := &switchedHost{}
	waiter := r.enqueue(Request{Host: host})
	host.up.Store(true) // Nothing has told the queue yet.
	if lease, err := r.Pick(Request{Host: host}); !errors.Is(err, ErrBusy) || waiter.Address() != "1" {
		t.Errorf("the newcomer got %q and %v, and the waiter %q", lease.Address(), err, waiter.Address())
	}
}

func TestWaitersOfAClassThatIsGoneAreStillCounted(t *testing.T) {
	r := newRig(t, Config{Classes: 3, MaxInFlight: 1}, equal(1))
	r.hold(1)
	r.enqueue(Request{Class: 2})
	r.must(r.Configure(Config{Classes: 2, MaxInFlight: 1}, equal(1)))
	r.within("waiters of the last class", r.Status().Classes[1].Waiting, 1, 1)
}

func TestARefusedWaiterHasTheZeroLease(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1, QueueLength: 1, Classes: 2}, equal(1))
	r.hold(1)
	shed := r.enqueue(Request{Class: 1})
	r.pass(time.Second)
	if r.enqueue(Request{}); *shed != (Lease{}) {
		t.Errorf("got %+v", *shed)
	}
}
