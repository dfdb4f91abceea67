package balancer

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/priority"
)

func TestIdleServersShareByWeight(t *testing.T) {
	for _, choices := range [][]int{nil, {1}, {2}} {
		r := newRig(t, Config{Choices: choices}, equal(3))
		counts := r.inTurn(300, 0, Request{}, nil)
		for _, server := range equal(3) {
			r.within("one of three", counts[server.Address], 70, 130)
		}
		r = newRig(t, Config{Choices: choices}, weighted(1, 0, 9))
		counts = r.inTurn(2000, 0, Request{}, nil)
		r.within("weight 1 of 10", counts["0"], 160, 240)
		r.within("weight 0", counts["1"], 0, 0)
	}
}

func TestLoadFollowsWeight(t *testing.T) {
	r := newRig(t, Config{}, weighted(1, 3, 1))
	counts := r.hold(500)
	r.within("weight 3 of 5", counts["1"], 299, 301)
}

func TestTheBusyOneOfTwoNeverWins(t *testing.T) {
	r := newRig(t, Config{Choices: []int{2}}, equal(2))
	r.assign("0", Request{})
	r.within("the busy one", r.inTurn(200, 0, Request{}, nil)["0"], 0, 0)
}

func TestFuzzTiesCloseDepths(t *testing.T) {
	r := newRig(t, Config{Fuzz: 1}, equal(2))
	r.assign("0", Request{})
	r.within("one deeper", r.inTurn(400, 0, Request{}, nil)["0"], 160, 240)
	r.assign("0", Request{})
	r.within("two deeper", r.inTurn(400, 0, Request{}, nil)["0"], 0, 0)
}

func TestEmptyAndSinglePools(t *testing.T) {
	r := newRig(t, Config{Choices: []int{2}}, nil)
	if lease, err := r.Pick(Request{}); !errors.Is(err, ErrNoServer) || lease.Address() != "" {
		t.Fatalf("got %q, %v", lease.Address(), err)
	}
	r.must(r.SetServers(equal(1)))
	r.within("the only server", r.hold(3)["0"], 3, 3)
	r.within("fallbacks", int(r.Status().Fallbacks["no_server"]), 1, 1)
}

func TestStrategiesCompareByClass(t *testing.T) {
	// For class 1: "0" has fewest of its own, "1" fewest as urgent or more, "2" fewest in all.
	depths := [][]int{{3, 0, 2}, {0, 1, 4}, {1, 2, 0}, {9, 0, 0}, {0, 3, 0}}
	for strategy, want := range map[priority.Strategy]string{
		priority.MineThenTotal: "0", priority.Independent: "03", priority.CumulativeThenTotal: "1",
		priority.TotalThenMine: "2", priority.Total: "24",
	} {
		r := newRig(t, Config{Classes: 3, Strategy: strategy}, equal(len(depths)))
		for server, byClass := range depths {
			for class, depth := range byClass {
				for range depth {
					r.assign(strconv.Itoa(server), Request{Class: priority.Class(class)})
				}
			}
		}
		counts := r.inTurn(50, 0, Request{Class: 1}, nil)
		for _, server := range equal(len(depths)) {
			if counts[server.Address] > 0 != strings.Contains(want, server.Address) {
				t.Errorf("%v chose %v, want those of %q", strategy, counts, want)
			}
		}
	}
}

func TestEachClassHasItsOwnChoices(t *testing.T) {
	r := newRig(t, Config{Classes: 2, Choices: []int{2, 1}, Strategy: priority.Total}, equal(2))
	r.assign("0", Request{})
	r.within("class 0 on the busy one", r.inTurn(200, 0, Request{}, nil)["0"], 0, 0)
	r.within("a class beyond the last", r.inTurn(200, 0, Request{Class: 7}, nil)["0"], 70, 130)
}

func TestUnavailableServersUseNoChoices(t *testing.T) {
	simulation.Long(t)
	r := newRig(t, Config{Choices: []int{2}}, equal(10000))
	host := conditions{}
	for _, server := range equal(10000) {
		host[server.Address] = Excluded
	}
	delete(host, "4321")
	r.pick(Request{Host: host})
	delete(host, "77")
	r.within("the idle one of two in 10,000", r.inTurn(20, 0, Request{Host: host}, nil)["77"], 20, 20)
}

func TestARetryGoesElsewhereWhileItCan(t *testing.T) {
	r := newRig(t, Config{Choices: []int{2}}, equal(3))
	r.assign("2", Request{})
	r.within("the untried one", r.inTurn(30, 0, Request{Tried: []string{"0", "1"}}, nil)["2"], 30, 30)
	r.pick(Request{Tried: []string{"0", "1"}, Host: conditions{"2": Down}})
	r.within("fallbacks", int(r.Status().Fallbacks["tried"]), 1, 1)
}

type busyHost struct{ conditions }

func (busyHost) Check(position int, _ string) (Condition, int) { return Up, 5 * position }

func TestTheHostsOwnRequestsCount(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	r.within("the one that the host leaves idle", r.inTurn(30, 0, Request{Host: busyHost{}}, nil)["0"], 30, 30)
}

func TestALeaseEndsOnce(t *testing.T) {
	r := newRig(t, Config{Classes: 3}, equal(1))
	r.pick(Request{Class: 2})
	lease := r.pick(Request{Class: 2})
	lease.End(Failure)
	lease.End(Failure)
	new(Lease).End(Success)
	server := r.Status().Servers[0]
	if want := (ServerLoad{Picks: 2, InFlight: 1, Depth: 1}); server.Load != want || server.ByClass[2] != want || server.Failures != 1 {
		t.Errorf("got %+v", server)
	}
}

func TestPickingAndEndingAllocateNothing(t *testing.T) {
	for _, config := range []Config{{Choices: []int{2}}, {}, {Classes: 3, MaxInFlight: 2, SlowStart: 1}} {
		b, err := New(config, equal(100))
		if err != nil {
			t.Fatal(err)
		}
		for _, outcome := range []Outcome{Success, Failure} {
			if allocs := testing.AllocsPerRun(100, func() {
				lease, _ := b.Pick(Request{Class: 1})
				if lease.Reason() == "" || outcome == Failure {
					lease.Report(depth(3))
				}
				lease.End(outcome)
			}); allocs != 0 {
				t.Errorf("%+v: %v allocations", config, allocs)
			}
		}
	}
}

func TestWrongOptionsAndServersAreRefused(t *testing.T) {
	for want, config := range map[string]Config{
		"classes is 9": {Classes: 9}, "choices is 0": {Choices: []int{0}}, "choices has 2": {Classes: 3, Choices: []int{1, 2}},
		"fuzz is NaN": {Fuzz: math.NaN()}, "fuzz is +Inf": {Fuzz: math.Inf(1)}, "max_in_flight is -1": {MaxInFlight: -1},
		"queue length": {QueueLength: -2}, "queue timeout": {QueueTimeout: -1}, "slow_start": {SlowStart: -1},
		"unknown strategy": {Strategy: 99}, "unknown view": {View: 99},
	} {
		if _, err := New(config, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for want, servers := range map[string][]Server{
		"all weights are 0": weighted(0, 0), "is -1": weighted(1, -1), "listed twice": Servers("a", "a"), "no address": Servers(""),
	} {
		if _, err := New(Config{}, servers); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTheBusyOneOfTwoNeverWinsAfterTraffic(t *testing.T) {
	for _, config := range []Config{{}, {Choices: []int{2}, Latency: LatencyOn}} {
		for _, warmUp := range []int{100, 400, 5000} {
			for _, busy := range []string{"0", "1"} {
				r := newRig(t, config, equal(2))
				r.play(traffic{requests: warmUp, rate: 8 / service.Seconds()})
				for range 50 {
					r.assign(busy, Request{})
				}
				picks := r.inTurn(500, 0, Request{}, abandon)
				r.within(fmt.Sprint("picks of the busy server after ", warmUp, " requests"), picks[busy], 0, 0)
			}
		}
	}
}

func abandon(*Lease) Outcome { return Abandoned }

// In each case the servers from 3 on cannot take the request. Some of them are idle, and some busy.
func TestAServerThatCannotTakeARequestNeitherWinsNorUsesUpAChoice(t *testing.T) {
	const servers = 8
	down, excluded, tried := conditions{}, conditions{}, []string(nil)
	for _, server := range equal(servers)[3:] {
		down[server.Address], excluded[server.Address], tried = Down, Excluded, append(tried, server.Address)
	}
	for name, request := range map[string]Request{"down": {Host: down}, "excluded": {Host: excluded}, "tried": {Tried: tried}} {
		for _, d := range []int{2, 3} {
			r := newRig(t, Config{Choices: []int{d}}, equal(servers))
			for server, depth := range [servers]int{2, 2, 1, 0, 0, 1, 2, 9} {
				for range depth {
					r.assign(strconv.Itoa(server), Request{})
				}
			}
			picks := r.inTurn(600, 0, request, abandon)
			what := fmt.Sprint(name, ", d = ", d, ": picks of ")
			r.within(what+"the servers that can take it", picks["0"]+picks["1"]+picks["2"], 600, 600)
			r.within(what+"the least loaded of them", picks["2"], 200*d-50*(3-d), 200*d+50*(3-d))
		}
	}
}

func TestAHostsVerdictOnTheBusiestServerIsSeen(t *testing.T) {
	r := newRig(t, Config{}, equal(4))
	for range 5 {
		r.assign("0", Request{})
	}
	for _, condition := range []Condition{Down, Up} {
		r.inTurn(100, time.Millisecond, Request{Host: conditions{"0": condition}}, nil)
		if got := r.Status().Servers[0].Down; got != (condition == Down) {
			t.Errorf("under condition %d, Down is %v", condition, got)
		}
	}
}
