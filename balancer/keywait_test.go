package balancer

import (
	"errors"
	"slices"
	"testing"
	"time"
)

// waitingRig is a pool in which requests take 100 ms, and each server has one slot.
func waitingRig(t *testing.T, config Config, servers int) *rig {
	config.MaxInFlight = 1
	r := newRig(t, config, equal(servers))
	r.inTurn(20*servers, 100*time.Millisecond, Request{}, nil)
	return r
}

// fill gives a server a request, just after it has ended one.
func (r *rig) fill(address string) *Lease {
	lease := r.assign(address, Request{})
	r.pass(100 * time.Millisecond)
	lease.End(Success)
	return r.assign(address, Request{})
}

// enqueue returns a lease that has an address once the request is admitted.
func (r *rig) enqueue(request Request) *Lease {
	got := new(Lease)
	r.Enqueue(request, func(lease Lease, _ error) { *got = lease })
	return got
}

// keyAt returns a request whose key puts a server first.
func (r *rig) keyAt(address string) Request {
	for key := 0; ; key++ {
		if r.homeOf(keyed(key)) == address {
			return keyed(key)
		}
	}
}

func TestAKeyWaitsForItsServerOnlyWhileThatEndsRequests(t *testing.T) {
	r := waitingRig(t, Config{}, 2)
	request := r.keyAt("0")
	held := r.fill("0")
	if _, err := r.Pick(request); !errors.Is(err, ErrBusy) {
		t.Fatalf("got %v, want the request to wait", err)
	}
	first, second := r.enqueue(request), r.enqueue(request)
	if held.End(Success); first.Address() != "0" || second.Address() != "" {
		t.Errorf("got %q and %q, want one waiter on its key's server", first.Address(), second.Address())
	}
	r.pass(time.Second)
	if r.Wake(); second.Address() != "1" {
		t.Errorf("got %q, want the other server", second.Address())
	}
}

func TestAWaiterForOneServerHoldsUpNoOtherRequest(t *testing.T) {
	r := waitingRig(t, Config{}, 8)
	own, other := r.keyAt("0"), r.keyAt("1")
	held := r.fill("0")
	waiter := r.enqueue(own)
	served := []string{r.pick(other).Address()}
	for range 6 {
		served = append(served, r.pick(Request{}).Address())
	}
	if slices.Sort(served); !slices.Equal(served, []string{"1", "2", "3", "4", "5", "6", "7"}) {
		t.Errorf("the other requests went to %v, want each idle server", served)
	}
	if _, err := r.Pick(Request{}); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v from a full pool, want ErrBusy", err)
	}
	if held.End(Success); waiter.Address() != "0" {
		t.Errorf("the waiter got %q, want its key's server", waiter.Address())
	}
}

func TestAKeyDoesNotWaitForAServerThatWouldNotTakeIt(t *testing.T) {
	r := waitingRig(t, Config{SlowStart: time.Hour}, 2)
	var requests []Request
	for key := range 50 {
		requests = append(requests, keyed(key))
	}
	r.must(r.SetServers(equal(3)))
	r.fill("2")
	waiting := 0
	for _, request := range requests {
		lease, err := r.Pick(request)
		if lease.End(Abandoned); err != nil {
			waiting++
		}
	}
	// The cold server comes first for a third of the keys, but has taken over only a twentieth of those.
	r.within("keys of 50 that wait for the cold server", waiting, 0, 4)
}

func TestAKeyThatLeavesAHungServerTakesAColdOne(t *testing.T) {
	for key := range 20 {
		r := waitingRig(t, Config{SlowStart: time.Hour}, 1)
		r.fill("0")
		r.must(r.SetServers(equal(2)))
		r.pass(10 * time.Second)
		if lease, err := r.Pick(keyed(key)); lease.Address() != "1" {
			t.Errorf("key %d got %q and %v, want the idle server", key, lease.Address(), err)
		}
	}
}

func TestARetryDoesNotReserveTheServerThatItHasTried(t *testing.T) {
	r := waitingRig(t, Config{}, 2)
	retry, stuck := r.keyAt("0"), r.keyAt("1")
	retry.Tried = []string{"0"}
	r.fill("1")
	r.enqueue(retry)
	r.pass(10 * time.Second)
	if got := r.enqueue(stuck).Address(); got != "0" {
		t.Errorf("a key whose server has hung got %q, want the idle one", got)
	}
}

func TestAnUrgentWaiterWhoseServerIsDrainedGetsTheNextSlot(t *testing.T) {
	r := waitingRig(t, Config{Classes: 2}, 3)
	first, stranded := r.keyAt("0"), r.keyAt("2")
	held := r.assign("1", Request{})
	others := []*Lease{r.assign("0", Request{}), r.assign("2", Request{})}
	r.pass(100 * time.Millisecond)
	for _, lease := range others {
		r.assign(lease.Address(), Request{})
		lease.End(Success)
	}
	r.enqueue(first)
	urgent, background := r.enqueue(stranded), r.enqueue(Request{Class: 1})
	r.must(r.SetDraining("2", true))
	if held.End(Success); urgent.Address() != "1" || background.Address() != "" {
		t.Errorf("the urgent waiter got %q, and the other %q", urgent.Address(), background.Address())
	}
}
