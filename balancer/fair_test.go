package balancer

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/heap"
	"github.com/dwaylb/dway/priority"
)

// tenant returns a request in a flow that is no longer new.
func (r *rig) tenant(name string) (request Request) {
	for range 3 {
		request.Flow = r.FlowOf(Route{}, name)
	}
	return request
}

func TestFlowsTakeTurnsByTheSlotsThatTheyHold(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 3, Fair: Fairness{ByName}}, equal(1))
	held := []*Lease{r.pick(r.tenant("a")), r.pick(r.tenant("a")), r.pick(r.tenant("a"))}
	var order string
	for _, name := range strings.Split("aaabbc", "") {
		r.Enqueue(r.tenant(name), func(lease Lease, _ error) { order, held = order+name, append(held, &lease) })
	}
	for i := 0; i < len(held); i++ { //nolint:intrange // the slice grows meanwhile
		held[i].End(Success)
	}
	if order != "bcabaa" {
		t.Errorf("they were served as %s", order)
	}
}

func TestOnlyANamedFlowThatAsksForTooMuchIsBlamed(t *testing.T) {
	for name, c := range map[string]struct {
		levels Fairness
		loud   string
		class  priority.Class
		blamed bool
	}{
		"a tenant":                       {Fairness{ByName}, "loud", 0, true},
		"a tenant's route":               {Fairness{ByName, ByRoute}, "loud", 0, true},
		"requests with no name":          {Fairness{ByName}, "", 0, false},
		"a route":                        {Fairness{ByRoute}, "loud", 0, false},
		"a tenant whose class gets none": {Fairness{ByName}, "loud", 1, false},
	} {
		r := newRig(t, Config{MaxInFlight: 2, QueueLength: 3, Classes: 2, Fair: c.levels}, equal(1))
		r.pick(r.tenant(c.loud))
		r.pick(r.tenant(c.loud))
		var refusals []error
		for range 4 {
			request := r.tenant(c.loud)
			request.Class = c.class
			r.Enqueue(request, func(_ Lease, err error) { refusals = append(refusals, err) })
		}
		if len(refusals) != 1 || !errors.Is(refusals[0], priority.ErrShed) || errors.Is(refusals[0], ErrOverShare) != c.blamed {
			t.Errorf("%s: the refusals are %v", name, refusals)
		}
		if got := r.Status().Classes[c.class].OverShare; (got == 1) != c.blamed {
			t.Errorf("%s: the status blames %d", name, got)
		}
	}
}

func TestAFullQueueShedsFromTheFlowWithTheMostWaiters(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1, QueueLength: 4, Fair: Fairness{ByName}}, equal(1))
	r.pick(Request{})
	var shed []int
	for i, name := range strings.Split("aaabcd", "") {
		r.Enqueue(r.tenant(name), func(Lease, error) { shed = append(shed, i) })
	}
	if !slices.Equal(shed, []int{2, 1}) {
		t.Errorf("the waiters %v were shed", shed)
	}
}

func TestALongRequestLeavesTheLastSlotToShortOnesForAWhile(t *testing.T) {
	for _, c := range []struct {
		slots        int
		shorts, left bool
	}{{8, true, true}, {8, false, false}, {3, true, false}} {
		r := newRig(t, Config{MaxInFlight: c.slots, Fair: Fairness{ByRoute}}, equal(1))
		serve := func(path string, took time.Duration) {
			lease := r.pick(Request{Route: r.RouteOf("GET", path)})
			r.pass(took)
			lease.End(Success)
		}
		for range 50 {
			if serve("/export", time.Second); c.shorts {
				serve("/api", time.Millisecond)
			}
		}
		export, admitted := Request{Route: r.RouteOf("GET", "/export")}, false
		for range c.slots - 1 {
			r.pick(export)
		}
		if r.Enqueue(export, func(Lease, error) { admitted = true }); admitted == c.left {
			t.Fatalf("%+v: the last slot was taken: %v", c, admitted)
		}
		if c.left {
			serve("/api", time.Millisecond)
		}
		r.pass(time.Second)
		if r.Wake(); !admitted {
			t.Errorf("%+v: the slot is still idle", c)
		}
	}
}

func TestMadeUpNamesAndPathsGainNoFlowsAndCostBoundedMemory(t *testing.T) {
	names := 1_000_000
	if testing.Short() {
		names = 100_000
	}
	for _, repeats := range []int{1, 3} {
		r := newRig(t, Config{MaxInFlight: 1, Fair: Fairness{ByName, ByRoute}}, equal(1))
		known, before, flows := r.tenant("known").Flow, heap.Live(), map[Flow]bool{}
		for i := range names / repeats {
			name := "x" + strconv.FormatInt(int64(i), 36)
			for range repeats {
				route := r.RouteOf("GET", "/"+name)
				request := Request{Route: route, Flow: r.FlowOf(route, name)}
				if r.pick(request).End(Declined); repeats == 1 {
					flows[request.Flow] = true
				}
			}
		}
		if grown := heap.Live() - before; grown > 50<<20 || len(flows) > 1 {
			t.Errorf("names that come %d times have taken %d MB and %d flows", repeats, grown>>20, len(flows))
		}
		if r.FlowOf(Route{}, "known") != known {
			t.Error("they have pushed a tenant out")
		}
		if r.pass(time.Hour); r.tenant("later").Flow.Label(true) != "later (other)" {
			t.Error("an hour later there is still no room")
		}
	}
}

func TestTheBusiestFlowsShowTheirShares(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 4, Fair: Fairness{ByName, ByRoute}}, equal(1))
	quiet := r.pick(r.tenant("quiet"))
	for range 5 {
		r.Enqueue(r.tenant("secret"), func(Lease, error) {})
	}
	r.pass(time.Second)
	flows := r.BusiestFlows(2)
	if len(flows) != 2 || flows[0].Name != "secret" || flows[0].Hash != "2bb80d53" || flows[0].InFlight != 3 || flows[0].Waiting != 2 ||
		flows[0].Share < 0.749 || flows[0].Share > 0.751 || flows[0].Flows[0].Share != flows[0].Share {
		t.Errorf("got %+v", flows)
	}
	if quiet.End(Success); r.BusiestFlows(2)[1].Duration != time.Second {
		t.Errorf("got %+v", r.BusiestFlows(2))
	}
	if label := r.tenant("secret").Flow.Label(false); label != "2bb80d53 (other)" {
		t.Errorf("the label is %q", label)
	}
}

func TestFlowsCountNothingOnceAllRequestsHaveEnded(t *testing.T) {
	options := Config{MaxInFlight: 2, Classes: 2, QueueLength: 4, QueueTimeout: time.Millisecond, Fair: Fairness{ByName, ByRoute}, Reserve: Reserves{1: 0.3}}
	b, err := New(options, equal(2))
	if err != nil {
		t.Fatal(err)
	}
	var clients sync.WaitGroup
	for client := range 16 {
		clients.Go(func() {
			for i := range 300 {
				route := b.RouteOf("GET", []string{"/a", "/b"}[i%2])
				request := Request{Class: priority.Class(client % 2), Key: Key(i % 3), Route: route, Flow: b.FlowOf(route, strconv.Itoa(client%5))}
				if lease, err := b.Acquire(context.Background(), request); err == nil {
					b.BusiestFlows(1)
					lease.End(Success)
				}
				if changed := options; client == 0 && i%10 == 0 {
					changed.Fair = []Fairness{{}, {ByRoute}, options.Fair}[i/10%3]
					_ = b.Configure(changed, equal(2))
				}
			}
		})
	}
	clients.Wait()
	for _, flow := range b.BusiestFlows(100) {
		if flow.InFlight != 0 || flow.Waiting != 0 {
			t.Errorf("at rest: %+v", flow)
		}
	}
}

func TestWrongFairnessAndReservesAreRefused(t *testing.T) {
	for want, config := range map[string]Config{
		"route twice":     {Fair: Fairness{ByRoute, ByRoute}},
		"one level or":    {Fair: Fairness{0, ByName}},
		"add up to 100%":  {Classes: 3, MaxInFlight: 1, Reserve: Reserves{0.7, 0.2, 0.1}},
		"from 0 to 1":     {Classes: 2, MaxInFlight: 1, Reserve: Reserves{2: 0.2}},
		"with one class":  {MaxInFlight: 1, Reserve: Reserves{0.2}},
		"without a limit": {Classes: 2, Reserve: Reserves{1: 0.2}},
		"positive share":  {Classes: 2, MaxInFlight: 1, Reserve: Reserves{1: -0.2}},
	} {
		if err := config.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
