package balancer

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/staleness"
)

func keyed(i int) Request { return Request{Key: KeyOf("key-" + strconv.Itoa(i))} }

// orderOf returns the servers that a request would try in turn.
func (r *rig) orderOf(request Request, n int) []string {
	for range n {
		lease := r.pick(request)
		request.Tried = append(request.Tried, lease.Address())
		lease.End(Abandoned)
	}
	return request.Tried
}

func (r *rig) homeOf(request Request) string { return r.orderOf(request, 1)[0] }

// byKeys sends n requests in turn, over so many keys, and counts them by server.
func (r *rig) byKeys(n, keys int, serve func(key int, server string) Outcome) (picks, failures map[string]int) {
	picks, failures = map[string]int{}, map[string]int{}
	for i := range n {
		lease := r.pick(keyed(i % keys))
		r.pass(10 * time.Millisecond)
		outcome := serve(i%keys, lease.Address())
		if picks[lease.Address()]++; outcome != Success {
			failures[lease.Address()]++
		}
		lease.End(outcome)
	}
	return picks, failures
}

func failIf(bad bool) Outcome {
	if bad {
		return Failure
	}
	return Success
}

// Servers' caches outlive a release, and old and new proxies run side by side, so these
// orders must never change.
func TestAKeysOrderIsTheSameInEveryReleaseAndEveryConfig(t *testing.T) {
	var got []string
	for _, servers := range [][]Server{equal(5), weighted(1, 2, 3, 4, 50), equal(200)} {
		reversed := slices.Clone(servers)
		slices.Reverse(reversed)
		a, b := newRig(t, Config{}, servers), newRig(t, Config{Choices: []int{2}}, reversed)
		for key := range 3 {
			order := a.orderOf(keyed(key), min(len(servers), 12))
			if other := b.orderOf(keyed(key), len(order)); !slices.Equal(order, other) {
				t.Errorf("key %d has the order %v, and %v if the servers are listed backwards", key, order, other)
			}
			got = append(got, strings.Join(order, " "))
		}
	}
	if text := strings.Join(got, "\n"); text != goldenOrders {
		t.Errorf("got\n%s\nwant\n%s", text, goldenOrders)
	}
}

const goldenOrders = `2 3 1 4 0
4 2 0 3 1
0 4 1 3 2
4 3 2 1 0
4 2 3 1 0
4 0 3 1 2
106 97 26 192 15 58 183 177 34 167 118 103
165 191 155 18 83 187 93 169 158 37 49 55
22 60 47 28 185 39 53 114 64 81 199 0`

func TestAHotKeySpreadsAlongItsOrder(t *testing.T) {
	const servers, requests = 8, 400
	r := newRig(t, Config{}, equal(servers))
	order := r.orderOf(keyed(1), servers)
	before := r.Status().Affinity
	var reached []string
	for i := range requests {
		got := r.pick(keyed(1)).Address()
		if i < 2 && got != order[0] {
			t.Errorf("request %d went to %s, though so light a load should cost no miss", i+1, got)
		}
		if !slices.Contains(reached, got) {
			reached = append(reached, got)
		}
	}
	if !slices.Equal(reached, order) {
		t.Errorf("the key reached the servers in the order %v, want %v", reached, order)
	}
	status := r.Status()
	for _, server := range status.Servers {
		r.within("depth of server "+server.Address, server.Load.InFlight, 1, 3*requests/servers)
		if server.Address == order[0] {
			r.within("picks counted as first", int(status.Affinity.First-before.First), server.Load.InFlight, server.Load.InFlight)
			r.within("and as other", int(status.Affinity.Other-before.Other), requests-server.Load.InFlight, requests-server.Load.InFlight)
		}
	}
}

func TestAKeyThatKeepsItsServerBusyGivesWayFirst(t *testing.T) {
	r := newRig(t, Config{}, equal(4))
	order, neighbour := r.orderOf(keyed(0), 2), 1
	for r.homeOf(keyed(neighbour)) != order[0] {
		neighbour++
	}
	r.within("requests in turn on the key's server", r.inTurn(200, 0, keyed(0), nil)[order[0]], 200, 200)
	held := r.pick(keyed(0))
	if got := r.homeOf(keyed(0)); got != order[0] {
		t.Errorf("one overlapping request sent the key to %s", got)
	}
	r.inTurn(1000, 0, keyed(0), nil)
	r.within("requests on its second server after many have overlapped", r.inTurn(200, 0, keyed(0), nil)[order[1]], 200, 200)
	if got := r.homeOf(keyed(neighbour)); got != order[0] {
		t.Errorf("another key of %s went to %s", order[0], got)
	}
	held.End(Success)
	r.inTurn(1000, 0, keyed(neighbour), nil)
	if r.pick(keyed(0)); r.homeOf(keyed(0)) != order[0] {
		t.Error("the key still gives way after it has cooled")
	}
}

func TestAKeyLeavesAServerThatCannotTakeIt(t *testing.T) {
	for name, hinder := range map[string]func(r *rig, home string, request *Request){
		"drained": func(r *rig, home string, _ *Request) { r.must(r.SetDraining(home, true)) },
		"down":    func(_ *rig, home string, request *Request) { request.Host = conditions{home: Down} },
		"full": func(r *rig, home string, _ *Request) {
			r.must(r.Configure(Config{MaxInFlight: 1}, equal(4)))
			r.assign(home, Request{})
		},
		"busy with other proxies' requests": func(r *rig, home string, _ *Request) {
			r.must(r.Configure(Config{View: staleness.Raw}, equal(4)))
			for _, server := range equal(4) {
				r.Observe(server.Address, staleness.Report{Depth: map[string]float64{home: 30}[server.Address]}, r.time)
			}
		},
	} {
		r, request := newRig(t, Config{}, equal(4)), keyed(7)
		order := r.orderOf(request, 2)
		if hinder(r, order[0], &request); r.homeOf(request) != order[1] {
			t.Errorf("%s: the key went to %s, want the second of %v", name, r.homeOf(request), order)
		}
	}
}

func TestAColdServerTakesItsKeysOneByOne(t *testing.T) {
	r := newRig(t, Config{SlowStart: 100 * time.Second}, equal(3))
	r.must(r.SetServers(equal(4)))
	taken := map[int]bool{}
	for _, want := range []int{60, 125, 190, 250} {
		r.pass(25 * time.Second)
		for key := range 1000 {
			if home := r.homeOf(keyed(key)); home == "3" {
				taken[key] = true
			} else if taken[key] {
				t.Fatalf("key %d went back to %s", key, home)
			}
		}
		r.within("keys on the new server", len(taken), want*7/10, want*13/10)
	}
}

func TestOneKeysErrorsDoNotCondemnItsServer(t *testing.T) {
	for _, outcome := range []Outcome{Failure, Declined} {
		r := newRig(t, Config{}, equal(4))
		homes := map[int]string{}
		for key := range 40 {
			homes[key] = r.homeOf(keyed(key))
		}
		for range 50 {
			r.inTurn(20, time.Millisecond, keyed(1000), func(*Lease) Outcome { return outcome })
			r.byKeys(40, 40, func(key int, server string) Outcome {
				if server != homes[key] {
					t.Fatalf("outcome %d: key %d moved from %s to %s", outcome, key, homes[key], server)
				}
				return Success
			})
		}
	}
}

func TestADeadServerIsFoundAndTriedAgainWhenAllTrafficHasKeys(t *testing.T) {
	for _, keys := range []int{1, 10, 1000} {
		r := newRig(t, Config{}, equal(4))
		dead := r.homeOf(keyed(0))
		_, failures := r.byKeys(2000, keys, func(_ int, server string) Outcome { return failIf(server == dead) })
		r.within(fmt.Sprint("failures with ", keys, " keys"), failures[dead], 3, 30)
		r.byKeys(2000, keys, func(int, string) Outcome { return Success })
		if got := r.homeOf(keyed(0)); got != dead {
			t.Errorf("%d keys: the first is on %s after %s has healed", keys, got, dead)
		}
	}
}

func TestAServerThatDeclinesEveryKeyIsFound(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	_, failures := r.byKeys(2000, 500, func(_ int, server string) Outcome {
		if server == "1" {
			return Declined
		}
		return Success
	})
	r.within("declined requests", failures["1"], 3, 60)
}

func TestHitsAndMissesDoNotMakeAServerFastOrSlow(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	r.byKeys(1500, 100, func(_ int, server string) Outcome {
		if server == "0" {
			r.pass(time.Second)
		}
		return Success
	})
	if server := r.Status().Servers[0]; server.Slowness != 1 || server.Latency < time.Second {
		t.Errorf("the server with the misses has slowness %v and latency %v, want 1 and over a second", server.Slowness, server.Latency)
	}
	for server, n := range r.inTurn(300, 10*time.Millisecond, Request{}, nil) {
		r.within("requests without a key on "+server, n, 70, 130)
	}
}

func TestPicksWithKeysAndBackupsAllocateNothing(t *testing.T) {
	for _, n := range []int{8, 100} {
		r, request := newRig(t, Config{Backups: []string{"0"}}, equal(n)), keyed(1)
		for range 20 {
			r.pick(request)
		}
		if allocations := testing.AllocsPerRun(100, func() {
			lease, _ := r.Pick(request)
			lease.End(Success)
		}); allocations != 0 {
			t.Errorf("%d servers: %v allocations", n, allocations)
		}
	}
}

func BenchmarkPickByKey(b *testing.B) {
	for _, n := range []int{8, 100, 1000} {
		pool, _ := New(Config{}, equal(n))
		pick := func(i int) {
			lease, _ := pool.Pick(Request{Key: Key(1 + i%10_000)})
			lease.End(Success)
		}
		for i := range 10_000 {
			pick(i)
		}
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				pick(i)
			}
		})
	}
}

func TestAKeyFindsNoServerInAPoolThatHasNone(t *testing.T) {
	for name, empty := range map[string]func(*rig) error{
		"drained":  func(r *rig) error { return r.SetDraining("0", true) },
		"weight 0": func(r *rig) error { return r.SetWeight("0", 0) },
		"removed":  func(r *rig) error { return r.SetServers(nil) },
	} {
		r := newRig(t, Config{MaxInFlight: 1}, equal(1))
		held := r.pick(keyed(1))
		var admitted string
		r.Enqueue(keyed(1), func(lease Lease, _ error) { admitted = lease.Address() })
		r.must(empty(r))
		held.End(Success)
		if _, err := r.Pick(keyed(1)); !errors.Is(err, ErrNoServer) {
			t.Errorf("%s: got %v, want ErrNoServer", name, err)
		}
		if r.must(r.SetServers(Servers("new"))); admitted != "new" {
			t.Errorf("%s: the waiter got %q, want the server that has joined", name, admitted)
		}
	}
}

func TestAKeyStaysWithAServerThatIsWorkingOnAMiss(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	r.inTurn(300, 10*time.Millisecond, Request{}, nil)
	home := r.pick(keyed(1)).Address()
	r.pass(time.Second)
	if got := r.pick(keyed(1)).Address(); got != home {
		t.Errorf("the key went from %s to %s", home, got)
	}
}

func TestAKeyLeavesAServerThatHasHungThoughItIsTheOnlyKey(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	home := r.homeOf(keyed(1))
	r.inTurn(100, 10*time.Millisecond, keyed(1), nil)
	counts := r.inTurn(100, 10*time.Millisecond, keyed(1), func(l *Lease) Outcome {
		if l.Address() != home {
			return Success
		}
		r.pass(time.Second)
		return Unanswered
	})
	r.within("requests of 100 that hung", counts[home], 1, 5)
}

func TestAKeysClientsThatLeaveDoNotLowerTheLatencyThatIsShown(t *testing.T) {
	r := newRig(t, Config{}, equal(1))
	r.inTurn(30, 100*time.Millisecond, keyed(1), nil)
	r.inTurn(30, time.Millisecond, keyed(1), func(*Lease) Outcome { return Unanswered })
	if got := r.Status().Servers[0].Latency.Round(time.Millisecond); got != 100*time.Millisecond {
		t.Errorf("it is shown as %v", got)
	}
}
