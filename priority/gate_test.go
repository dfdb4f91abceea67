package priority

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type slots struct{ free atomic.Int64 }

func (s *slots) claim() bool {
	for free := s.free.Load(); free > 0; free = s.free.Load() {
		if s.free.CompareAndSwap(free, free-1) {
			return true
		}
	}
	return false
}

func TestAdmitsByClassThenAgeAndShedsTheNewestLeastUrgent(t *testing.T) {
	var gate Gate
	var pool slots
	var admitted, shed []int
	for id, class := range []Class{2, 1, 2, 1, 0, 2} {
		gate.Join(&Waiter{Class: class, Claim: pool.claim}, 4, func(err error) {
			if errors.Is(err, ErrShed) {
				shed = append(shed, id)
			} else {
				admitted = append(admitted, id)
			}
		})
	}
	if got := gate.WaitingByClass(); got != [MaxClasses]int{1, 2, 1} {
		t.Errorf("waiting %v", got)
	}
	pool.free.Store(9)
	gate.Wake()
	if !slices.Equal(admitted, []int{4, 1, 3, 0}) || !slices.Equal(shed, []int{2, 5}) {
		t.Errorf("admitted %v and shed %v", admitted, shed)
	}
}

func TestAStuckGroupHoldsUpNoOther(t *testing.T) {
	var gate Gate
	var pool slots
	admitted := false
	gate.Join(&Waiter{Group: 1, Claim: func() bool { return false }}, 9, func(error) { t.Error("admitted without a slot") })
	gate.Join(&Waiter{Class: 2, Claim: pool.claim}, 9, func(err error) { admitted = err == nil })
	pool.free.Store(1)
	gate.Wake()
	if !admitted || gate.Waiting() != 1 {
		t.Errorf("admitted %v with %d waiting", admitted, gate.Waiting())
	}
}

func TestWaitEndsOnTimeoutAndCancellation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var gate Gate
		var pool slots
		start := time.Now()
		if err := gate.Wait(t.Context(), &Waiter{Claim: pool.claim}, 1, time.Second); !errors.Is(err, ErrTimeout) || time.Since(start) != time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Millisecond, cancel)
		if err := gate.Wait(ctx, &Waiter{Claim: pool.claim}, 1, time.Second); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		if gate.Waiting() != 0 {
			t.Errorf("%d still wait", gate.Waiting())
		}
	})
}

func TestNoWakeUpIsLost(t *testing.T) {
	var gate Gate
	var pool slots
	pool.free.Store(2)
	var workers sync.WaitGroup
	for worker := range 16 {
		workers.Go(func() {
			for range 500 {
				if gate.Waiting() > 0 || !pool.claim() {
					if err := gate.Wait(t.Context(), &Waiter{Class: Class(worker % 3), Claim: pool.claim}, 16, time.Minute); err != nil {
						t.Error(err)
						return
					}
				}
				pool.free.Add(1)
				gate.Wake()
			}
		})
	}
	workers.Wait()
	if pool.free.Load() != 2 || gate.Waiting() != 0 {
		t.Errorf("%d free and %d waiting at rest", pool.free.Load(), gate.Waiting())
	}
}
