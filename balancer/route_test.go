package balancer

import (
	"errors"
	"testing"
	"time"

	"github.com/dwaylb/dway/priority"
)

const quickTime, exportTime = 5 * time.Millisecond, 2 * time.Second

func (r *rig) to(path string) Request { return Request{Route: r.RouteOf("GET", path)} }

// learnRoutes makes requests of which a twentieth are exports, and ends with quick ones.
func (r *rig) learnRoutes() {
	for range 40 {
		r.inTurn(1, exportTime, r.to("/export"), nil)
		for range 19 {
			r.inTurn(1, quickTime, r.to("/api"), nil)
		}
	}
}

func TestAPoolThatNeedsNoRoutesLearnsNone(t *testing.T) {
	for _, c := range []struct {
		config Config
		learns bool
	}{{Config{}, true}, {Config{Latency: LatencyOff}, false}, {Config{Latency: LatencyOff, MaxInFlight: 1}, true}} {
		r := newRig(t, c.config, equal(2))
		if r.learnRoutes(); (r.to("/api").Route != Route{}) != c.learns {
			t.Errorf("%+v: want routes to be learned: %v", c.config, c.learns)
		}
	}
}

func TestAServerThatHappensToGetTheExportsIsNotSlow(t *testing.T) {
	for path, slow := range map[string]bool{"/export": false, "/api": true} {
		r := newRig(t, Config{}, equal(2))
		r.learnRoutes()
		for range 30 {
			for address, took := range [...]time.Duration{exportTime, quickTime} {
				request := r.to([]string{path, "/api"}[address])
				request.Host = conditions{"10"[address : address+1]: Excluded}
				r.inTurn(1, took, request, nil)
			}
		}
		if got := r.Status().Servers[0].Slowness; got > 1 != slow {
			t.Errorf("a server that takes 2 s for %s has the slowness %.2f", path, got)
		}
	}
}

func TestWhetherAWaitIsAHangDependsOnItsRoute(t *testing.T) {
	for path, failures := range map[string]int{"/api": 1, "/export": 0} {
		r := newRig(t, Config{}, equal(1))
		r.learnRoutes()
		r.inTurn(1, exportTime/2, r.to(path), func(*Lease) Outcome { return Unanswered })
		r.within("failures after a second of "+path, int(r.Status().Servers[0].Failures), failures, failures)
	}
}

func TestAbandonedWorkLastsAsLongAsItsRoute(t *testing.T) {
	for path, want := range map[string]time.Duration{"/api": quickTime, "/export": exportTime} {
		r := newRig(t, Config{MaxInFlight: 1}, equal(1))
		r.learnRoutes()
		r.pick(r.to(path)).End(Unanswered)
		r.pass(want / 2)
		r.within(path+" in flight halfway", r.Status().Servers[0].Load.InFlight, 1, 1)
		r.pass(3 * want / 2)
		r.within(path+" in flight later", r.Status().Servers[0].Load.InFlight, 0, 0)
	}
}

func TestADeadlineIsJudgedByItsRoute(t *testing.T) {
	for path, want := range map[string]error{"/api": nil, "/export": priority.ErrTimeout} {
		r := newRig(t, Config{MaxInFlight: 1}, equal(1))
		r.learnRoutes()
		held, request, verdict := r.pick(Request{}), r.to(path), errors.New("no verdict")
		request.Deadline = r.time.Add(exportTime / 2)
		r.Enqueue(request, func(_ Lease, err error) { verdict = err })
		if held.End(Success); !errors.Is(verdict, want) {
			t.Errorf("%s with a second to go: got %v, want %v", path, verdict, want)
		}
	}
}

// batch picks n requests, and ends them all after a time.
func (r *rig) batch(n int, took time.Duration, stream bool, outcome Outcome) {
	var leases []*Lease
	for range n {
		leases = append(leases, r.pick(Request{}))
	}
	r.pass(time.Millisecond)
	for _, lease := range leases {
		if stream {
			lease.Answered()
		}
	}
	r.pass(took)
	for _, lease := range leases {
		lease.End(outcome)
	}
}

func TestStreamsDoNotMakeCancelledRequestsBlockAnIdlePool(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 4}, equal(2))
	r.batch(8, 12*time.Second, true, Success)
	r.batch(8, 50*time.Millisecond, false, Unanswered)
	r.pass(200 * time.Millisecond)
	r.hold(8)
}

func TestOneClientThatDropsManyRequestsSetsNoLimit(t *testing.T) {
	r := newRig(t, Config{AutoLimit: true}, equal(2))
	r.inTurn(20, usualService, Request{}, nil)
	for _, took := range []time.Duration{0, usualService / 10, usualService / 2, usualService} {
		r.batch(100, took, false, Unanswered)
		for _, s := range r.Status().Servers {
			r.within("the limit", s.Limit, 0, 0)
		}
		r.pass(100 * usualService)
		r.inTurn(20, usualService, Request{}, nil)
	}
	// Only a server that goes on answering nobody is capped.
	for range 2 {
		r.within("the limit before a second round of losses", r.Status().Servers[0].Limit, 0, 0)
		r.batch(10, 10*usualService, false, Unanswered)
	}
	r.within("the limit after a second round of losses", r.Status().Servers[0].Limit, 1, 1)
}
