package balancer

import (
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// testFleet carries messages between balancers in virtual time, a millisecond at a step.
type testFleet struct {
	t       *testing.T
	proxies []*fleetRig
	elapsed time.Duration
	delay   time.Duration
	down    bool
	transit []testLetter
	orders  map[share.Subject]share.Order
}

type fleetRig struct {
	*rig
	node *share.Node
	dead bool
}

type testLetter struct {
	share.Message
	due time.Duration
}

func newTestFleet(t *testing.T, n int, config Config, servers []Server) *testFleet {
	f := &testFleet{t: t, orders: map[share.Subject]share.Order{}}
	for range n {
		f.add(config, servers)
	}
	f.pass(2 * time.Second)
	return f
}

func (f *testFleet) add(config Config, servers []Server) *fleetRig {
	p := &fleetRig{rig: newRig(f.t, config, servers)}
	f.proxies = append(f.proxies, p)
	p.random.Seed(uint64(len(f.proxies)), 2)
	p.pass(time.Duration(len(f.proxies)) * time.Hour) // No two clocks agree.
	p.node = p.JoinFleet("test", &share.Driver{ID: uint64(len(f.proxies)), Notify: func() {}})
	p.node.Connected()
	return p
}

func (f *testFleet) pass(d time.Duration) {
	for end := f.elapsed + d; f.elapsed < end; {
		f.elapsed += time.Millisecond
		alive := slices.DeleteFunc(slices.Clone(f.proxies), func(p *fleetRig) bool { return p.dead })
		for _, p := range alive {
			if p.pass(time.Millisecond); f.elapsed%(share.Heartbeat/share.TicksPerBeat) == 0 {
				p.node.Tick()
			}
			if p.node.Due() <= 0 {
				letter := testLetter{due: f.elapsed + f.delay}
				if p.node.Compose(&letter.Message); !f.down {
					f.transit = append(f.transit, letter)
				}
			}
		}
		for ; len(f.transit) > 0 && f.transit[0].due <= f.elapsed; f.transit = f.transit[1:] {
			for _, p := range alive {
				p.node.Receive(&f.transit[0].Message)
			}
		}
	}
}

// reconcile has the proxies visit the store's orders in turn. Their clocks are no help.
func (f *testFleet) reconcile(proxies ...*fleetRig) {
	for _, p := range proxies {
		p.must(p.node.Reconcile(f.orders, 0, func(write map[share.Subject]share.Order, remove []share.Subject) error {
			maps.Copy(f.orders, write)
			maps.DeleteFunc(f.orders, func(subject share.Subject, _ share.Order) bool { return slices.Contains(remove, subject) })
			return nil
		}))
	}
}

// fill makes picks until the proxy is busy.
func (p *fleetRig) fill() (leases []*Lease) {
	for len(leases) < 1000 {
		lease, err := p.Pick(Request{})
		if errors.Is(err, ErrBusy) {
			break
		}
		p.must(err)
		leases = append(leases, &lease)
	}
	return leases
}

// wait queues a request, whose lease has an address once it is admitted.
func (p *fleetRig) wait(request Request) *Lease {
	got := new(Lease)
	p.Enqueue(request, func(lease Lease, _ error) { *got = lease })
	return got
}

func TestPicksAvoidServersThatPeersUse(t *testing.T) {
	for _, config := range []Config{{}, {Choices: []int{2}}, {Classes: 2, Strategy: priority.Independent}} {
		f := newTestFleet(t, 2, config, equal(2))
		f.proxies[0].assign("0", Request{})
		f.pass(time.Millisecond)
		p := f.proxies[1]
		p.within("requests to the peer's server", p.inTurn(50, 0, Request{}, nil)["0"], 0, 0)
	}
}

func TestAPeersRequestsAreNotCountedAgainInAReport(t *testing.T) {
	f := newTestFleet(t, 2, Config{View: staleness.Raw}, equal(2))
	for range 3 {
		f.proxies[0].assign("0", Request{})
	}
	f.pass(time.Millisecond)
	p := f.proxies[1]
	p.Observe("0", staleness.Report{Depth: 5}, p.time)
	p.within("the depth", int(p.Status().Servers[0].Load.Depth+0.5), 5, 5)
}

func TestAKilledProxyStopsCountingWithinThreeSeconds(t *testing.T) {
	f := newTestFleet(t, 2, Config{MaxInFlight: 1}, equal(1))
	f.proxies[0].fill()
	f.pass(10 * time.Second)
	p := f.proxies[1]
	waiter := p.wait(Request{})
	f.proxies[0].dead = true
	if f.pass(time.Second); waiter.Address() != "" {
		t.Error("the peer's request did not count")
	}
	if f.pass(1500 * time.Millisecond); waiter.Address() == "" || len(p.Status().Fleet.Peers) != 0 {
		t.Error("the peer still counts")
	}
}

func TestAFreedSlotGoesToTheFleetsFirstWaiter(t *testing.T) {
	f := newTestFleet(t, 3, Config{MaxInFlight: 1, Classes: 2, Backups: []string{"1"}}, equal(2))
	holder := f.proxies[0].fill()[0]
	var waiters []*Lease
	for _, w := range []struct{ proxy, class int }{{2, 1}, {1, 1}, {0, 1}, {2, 1}, {1, 0}} {
		f.pass(time.Second)
		waiters = append(waiters, f.proxies[w.proxy].wait(Request{Class: priority.Class(w.class)}))
	}
	for turn, next := range []int{4, 0, 1, 2, 3} {
		f.pass(5 * time.Millisecond)
		holder.End(Success)
		f.pass(5 * time.Millisecond)
		admitted := slices.DeleteFunc(slices.Clone(waiters), func(l *Lease) bool { return l.Address() == "" })
		if holder = waiters[next]; holder.Address() == "" || len(admitted) != turn+1 {
			t.Fatalf("at turn %d, %d have been admitted; want waiter %d to be the only new one", turn, len(admitted), next)
		}
	}
}

func TestSlotsThatAPeerCannotUseDoNotStayIdle(t *testing.T) {
	for _, name := range []string{"it is frozen", "it finds the server down"} {
		f := newTestFleet(t, 2, Config{MaxInFlight: 1, Classes: 2}, equal(1))
		f.proxies[0].wait(Request{Host: conditions{"0": Down}})
		f.pass(time.Millisecond)
		f.proxies[0].dead = name == "it is frozen"
		p, served := f.proxies[1], 0
		for lease := p.wait(Request{Class: 1}); f.elapsed < 4*time.Second; f.pass(10 * time.Millisecond) {
			if lease.Address() != "" {
				next := p.wait(Request{Class: 1})
				lease.End(Success)
				lease, served = next, served+1
			}
		}
		p.within("requests served of 200 while "+name, served, 160, 200)
	}
}

func TestTheLimitIsDividedWhileTheStoreIsLost(t *testing.T) {
	f := newTestFleet(t, 4, Config{MaxInFlight: 7}, equal(1))
	p := f.proxies[0]
	slots := func() int {
		leases := p.fill()
		for _, lease := range leases {
			lease.End(Abandoned)
		}
		p.within("the limit in the status", p.Status().Servers[0].Limit, len(leases), len(leases))
		return len(leases)
	}
	p.within("slots at first", slots(), 7, 7)
	f.down = true
	f.pass(time.Minute)
	p.within("slots during the outage", slots(), 2, 2)
	f.down = false
	f.pass(time.Second)
	p.within("slots while peers may yet return", slots(), 2, 2)
	f.pass(2 * time.Second)
	p.within("slots afterwards", slots(), 7, 7)
	p.within("outages", int(p.Status().Fleet.Outages), 1, 1)
}

func TestASlowStoreLeavesAProxyItsPartOfTheLimit(t *testing.T) {
	f := newTestFleet(t, 2, Config{MaxInFlight: 4}, equal(1))
	f.delay = 200 * time.Millisecond
	for range 300 {
		leases := f.proxies[0].fill()
		f.pass(10 * time.Millisecond)
		for _, lease := range leases {
			lease.End(Success)
		}
	}
	p := f.proxies[1]
	p.within("slots", len(p.fill()), 2, 2)
	if status := p.Status().Fleet; status.State != "joined" || status.Trust > 0.01 {
		t.Errorf("got %+v, want a joined fleet whose counts are not trusted", status)
	}
}

func TestABurstAtAnIdleFleetKeepsToTheLimit(t *testing.T) {
	f := newTestFleet(t, 2, Config{MaxInFlight: 4}, equal(1))
	f.delay = 100 * time.Millisecond
	f.pass(20 * time.Second)
	f.proxies[0].fill()
	f.pass(150 * time.Millisecond)
	f.proxies[1].within("slots at the other proxy", len(f.proxies[1].fill()), 0, 0)
}

func TestMessagesAreBoundedInRate(t *testing.T) {
	f := newTestFleet(t, 40, Config{}, equal(2))
	p := f.proxies[0]
	before := p.Status().Fleet.Sent
	for range 1000 {
		p.inTurn(3, 0, Request{}, nil)
		f.pass(time.Millisecond)
	}
	p.within("messages in a second", int(p.Status().Fleet.Sent-before), 100, 110)
}

func TestFewMessagesAreSentWhileCountsAreTooOldToUse(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, equal(2))
	p := f.proxies[0]
	sentInASecond := func(delay time.Duration) int {
		var before uint64
		for f.delay = delay; before == 0 || f.elapsed%(4*time.Second) != 0; f.pass(2 * time.Millisecond) {
			if p.inTurn(1, 0, Request{}, nil); f.elapsed%(4*time.Second) == 3*time.Second {
				before = p.Status().Fleet.Sent
			}
		}
		return int(p.Status().Fleet.Sent - before)
	}
	p.within("through a slow store", sentInASecond(10*time.Millisecond), 19, 21)
	p.within("once it is quick again", sentInASecond(0), 500, 500)
}

func TestTheLastOrderHoldsEverywhere(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, equal(2))
	p, peer := f.proxies[0], f.proxies[1]
	for range 3 {
		p.must(p.SetDraining("0", false))
		f.reconcile(p)
	}
	peer.must(peer.SetDraining("0", true))
	if peer.Status().Fleet.Agreed {
		t.Error("the fleet agrees on a drain that only one proxy knows")
	}
	f.reconcile(peer)
	if f.pass(time.Millisecond); peer.Status().Fleet.Agreed {
		t.Error("the fleet agrees on a drain that one proxy has not read")
	}
	f.reconcile(p)
	if f.pass(time.Millisecond); !peer.Status().Fleet.Agreed || !p.Status().Servers[0].Draining {
		t.Error("the drain has not reached the other proxy")
	}

	late := f.add(Config{}, nil)
	f.reconcile(late)
	late.must(late.Discover(equal(2), 1))
	late.within("requests to a drained server that is found later", late.hold(4)["0"], 0, 0)
}

func TestOrdersEndWithTheirServerOrItsConfiguredWeight(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, equal(2))
	p, peer := f.proxies[0], f.proxies[1]
	p.must(errors.Join(p.SetDraining("1", true), p.SetWeight("0", 5)))
	f.reconcile(p, peer)
	wait := func() {
		for range 4 {
			p.pass(6 * time.Minute)
			peer.pass(6 * time.Minute)
			f.reconcile(p, peer)
		}
	}
	p.must(p.SetServers(weighted(2)))
	wait()
	p.within("the newly configured weight", p.Status().Servers[0].Weight, 2, 2)
	p.within("the weight at a proxy with the old configuration", peer.Status().Servers[0].Weight, 5, 5)
	p.within("orders while one proxy needs them", len(f.orders), 2, 2)
	peer.must(peer.SetServers(weighted(2)))
	wait()
	p.within("orders that none needs", len(f.orders), 0, 0)
}

func TestRequestsOnAServerThatHasLeftThePoolStillCount(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, equal(2))
	p, peer := f.proxies[0], f.proxies[1]
	lease := p.assign("1", Request{})
	p.must(errors.Join(p.SetServers(equal(1)), p.SetServers(weighted(2))))
	f.pass(time.Millisecond)
	p.within("before it ends", peer.Status().Servers[1].PeersInFlight, 1, 1)
	lease.End(Success)
	f.pass(time.Millisecond)
	p.within("after it ends", peer.Status().Servers[1].PeersInFlight, 0, 0)
}

func TestAPickInAFleetAllocatesNothing(t *testing.T) {
	f := newTestFleet(t, 2, Config{MaxInFlight: 4}, equal(8))
	f.proxies[0].hold(8)
	f.pass(time.Millisecond)
	p := f.proxies[1]
	p.within("allocations", int(testing.AllocsPerRun(100, func() {
		lease, _ := p.Pick(Request{})
		lease.End(Success)
	})), 0, 0)
}
