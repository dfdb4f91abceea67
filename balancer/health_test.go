package balancer

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/staleness"
)

func failingOn(addresses ...string) func(*Lease) Outcome {
	return func(lease *Lease) Outcome {
		if slices.Contains(addresses, lease.Address()) {
			return Failure
		}
		return Success
	}
}

func TestAFailingServerIsAvoidedUntilItHeals(t *testing.T) {
	for _, choices := range [][]int{nil, {2}} {
		r := newRig(t, Config{Choices: choices}, equal(4))
		r.within("failures in 20 s", r.inTurn(20000, time.Millisecond, Request{}, failingOn("0"))["0"], 4, 12)
		if penalty := r.Status().Servers[0].Penalty; penalty < 0.3 {
			t.Errorf("penalty %v", penalty)
		}
		r.inTurn(5000, time.Millisecond, Request{}, nil)
		r.within("share 5 s after healing", r.inTurn(1000, time.Millisecond, Request{}, nil)["0"], 200, 300)
	}
}

func TestAFailingServerIsAvoidedInADeepPool(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	for range 500 {
		r.assign("1", Request{})
		r.assign("2", Request{})
	}
	r.within("failures", r.inTurn(1000, time.Millisecond, Request{}, failingOn("0"))["0"], 1, 8)
}

func TestTheOneHealthyServerOfManyIsFound(t *testing.T) {
	r := newRig(t, Config{Choices: []int{2}}, equal(5))
	r.inTurn(200, time.Millisecond, Request{}, failingOn("0", "1", "2", "3"))
	r.within("the healthy one", r.inTurn(1000, time.Millisecond, Request{}, failingOn("0", "1", "2", "3"))["4"], 950, 1000)
}

func TestWithFewRequestsProbesStayASmallShare(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	r.within("failures", r.inTurn(600, time.Second, Request{}, failingOn("0"))["0"], 6, 12)
}

func TestAQuietPoolFindsAHealedServerWithinMinutes(t *testing.T) {
	for _, key := range []Key{0, 1, 2, 3} {
		r := newRig(t, Config{}, equal(2))
		healed := r.pick(Request{Key: key})
		address := healed.Address()
		healed.End(Success)
		r.inTurn(100, 20*time.Second, Request{Key: key}, failingOn(address))
		r.within("its requests in five minutes", r.inTurn(15, 20*time.Second, Request{Key: key}, nil)[address], 1, 15)
	}
}

func TestOneErrorIsEnoughBesideOtherEvidence(t *testing.T) {
	failOnce := func(r *rig, key Key, outcome Outcome) string {
		lease := r.pick(Request{Key: key})
		defer lease.End(outcome)
		return lease.Address()
	}
	for name, c := range map[string]struct {
		prepare func(r *rig, home string)
		outcome Outcome
		leaves  bool
	}{
		"none":                 {func(*rig, string) {}, Failure, false},
		"a refused connection": {func(*rig, string) {}, Unreachable, true},
		"refused polls":        {func(r *rig, home string) { r.Missed(home, PollRefused) }, Failure, true},
		"refused polls alone":  {func(r *rig, home string) { r.Missed(home, PollRefused) }, Success, false},
		"a missing page":       {func(r *rig, home string) { r.Missed(home, PollUnusable) }, Failure, false},
		"polls that work again": {func(r *rig, home string) {
			r.Missed(home, PollRefused)
			r.Observe(home, staleness.Report{}, r.time)
		}, Failure, false},
		"another key's error": {func(r *rig, home string) {
			other := Key(2)
			for failOnce(r, other, Success) != home {
				other++
			}
			failOnce(r, other, Failure)
		}, Failure, true},
	} {
		r := newRig(t, Config{}, equal(3))
		home := failOnce(r, 1, Success)
		c.prepare(r, home)
		failOnce(r, 1, c.outcome)
		if left := failOnce(r, 1, Success) != home; left != c.leaves {
			t.Errorf("%s: that the key has left is %v", name, left)
		}
		r.within(name+": back at its server", r.inTurn(100, 10*time.Millisecond, Request{Key: 1}, nil)[home], 50, 100)
	}
}

func TestServersThatFailAlikeStaySpread(t *testing.T) {
	simulation.Long(t)
	for _, rate := range []float64{0.01, 0.1, 0.5, 1} {
		for _, n := range []int{2, 3, 24} {
			r := newRig(t, Config{}, equal(n))
			random := rand.New(rand.NewPCG(3, 4))
			counts := r.inTurn(1000*n, time.Millisecond, Request{}, func(*Lease) Outcome {
				if random.Float64() < rate {
					return Failure
				}
				return Success
			})
			for _, server := range equal(n) {
				if counts[server.Address] < 650 || counts[server.Address] > 1350 {
					t.Errorf("at a failure rate of %v on all %d, shares are %v", rate, n, counts)
					break
				}
			}
		}
	}
}

func TestGoodRequestsSpreadAfterARunOfBadOnes(t *testing.T) {
	for _, bad := range []int{3, 9, 30, 300} {
		r := newRig(t, Config{}, equal(3))
		r.inTurn(bad, 0, Request{}, failingOn("0", "1", "2"))
		counts := r.inTurn(300, 0, Request{}, nil)
		for _, server := range equal(3) {
			r.within("share", counts[server.Address], 60, 140)
		}
	}
}

func TestAbandonedRequestsDoNotCount(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	for range 50 {
		r.assign("0", Request{}).End(Abandoned)
	}
	r.within("share", r.inTurn(400, 0, Request{}, nil)["0"], 160, 240)
}

func TestRequestsWaitRatherThanFail(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(2))
	r.inTurn(100, 0, Request{}, failingOn("0"))
	r.hold(1)
	if _, err := r.Pick(Request{}); !errors.Is(err, ErrBusy) {
		t.Errorf("with the good server full: got %v", err)
	}
	if lease := r.pick(Request{Host: conditions{"1": Down}}); lease.Address() != "0" || r.Status().Fallbacks["failing"] != 1 {
		t.Errorf("with the good server down: got %q", lease.Address())
	}
}

func TestSlowStartRampsAServerThatJoinsOrRecovers(t *testing.T) {
	config := Config{SlowStart: 20 * time.Second}
	joined := newRig(t, config, equal(3))
	joined.must(joined.SetServers(equal(4)))

	recovered := newRig(t, config, equal(4))
	recovered.inTurn(50, 0, Request{Host: conditions{"3": Down}}, nil)

	restored := newRig(t, config, equal(4))
	restored.must(errors.Join(restored.SetDraining("3", true), restored.SetDraining("3", false)))

	for _, r := range []*rig{joined, recovered, restored} {
		// Its full share of 4,000 is 1,000.
		for _, want := range []int{100, 300, 520, 720, 920, 1000} {
			r.within("share", r.inTurn(4000, time.Millisecond, Request{Host: conditions{}}, nil)["3"], want-100, want+100)
		}
	}
}

func TestAShortAbsenceFromDiscoveryDoesNotChangeASlowStart(t *testing.T) {
	for name, c := range map[string]struct {
		list    func(*rig, []Server) error
		absence time.Duration
		percent int
	}{
		"short":     {func(r *rig, servers []Server) error { return r.Discover(servers, 1) }, 10 * time.Second, 60},
		"forgotten": {func(r *rig, servers []Server) error { return r.Discover(servers, 1) }, time.Hour, 30},
		"removed":   {(*rig).SetServers, 10 * time.Second, 30},
	} {
		r := newRig(t, Config{SlowStart: 100 * time.Second}, nil)
		for _, servers := range [][]Server{equal(1), equal(2)} {
			r.must(c.list(r, servers))
		}
		r.pass(20 * time.Second)
		r.must(c.list(r, equal(1)))
		r.pass(c.absence)
		r.must(c.list(r, equal(2)))
		r.pass(30 * time.Second)
		r.within(name+": its warmth in percent", int(100*r.Status().Servers[1].Warmth), c.percent-1, c.percent)
	}
}

func TestAServerThatWasDrainedWhileAbsentStartsSlowly(t *testing.T) {
	r := newRig(t, Config{SlowStart: 100 * time.Second}, nil)
	r.must(r.Discover(equal(2), 1))
	r.must(r.Discover(equal(1), 1))
	for _, draining := range []bool{true, false} {
		r.must(r.SetDraining(equal(2)[1].Address, draining))
	}
	r.must(r.Discover(equal(2), 1))
	r.pass(30 * time.Second)
	r.within("its warmth in percent", int(100*r.Status().Servers[1].Warmth), 29, 30)
}

func TestAPoolThatIsColdThroughoutStillBalances(t *testing.T) {
	r := newRig(t, Config{SlowStart: time.Hour}, Servers("old"))
	r.must(r.SetServers(equal(4)))
	for _, count := range r.hold(40) {
		r.within("depth", count, 10, 10)
	}
}

func TestHealthCanBeReadAndForgottenWhileItChanges(t *testing.T) {
	b, err := New(Config{}, equal(2))
	if err != nil {
		t.Fatal(err)
	}
	const requests = 50_000
	var done atomic.Bool
	var others sync.WaitGroup
	others.Go(func() {
		for i := 0; !done.Load(); i++ {
			if b.ForgetSite(0); i%100 == 0 {
				b.Status()
			}
		}
	})
	for i := range requests {
		lease, _ := b.Pick(keyed(i))
		lease.End(Failure)
	}
	done.Store(true)
	others.Wait()
	if servers := b.Status().Servers; servers[0].Failures+servers[1].Failures != requests {
		t.Errorf("got %+v, want %d failures", servers, requests)
	}
}
