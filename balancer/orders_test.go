package balancer

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/share"
)

// settle has the running proxies read the store and hear one another, until nothing more follows.
func (f *testFleet) settle() {
	for range 4 {
		for _, p := range f.proxies {
			if !p.dead {
				f.reconcile(p)
			}
		}
		f.pass(3 * share.Heartbeat)
	}
}

// want checks server 0 at some proxies, and that they say the fleet agrees.
func (f *testFleet) want(when string, weight int, draining bool, proxies ...*fleetRig) {
	f.t.Helper()
	for _, p := range proxies {
		status := p.Status()
		if got := status.Servers[0]; got.Address != "0" || got.Weight != weight || got.Draining != draining || !status.Fleet.Agreed {
			f.t.Errorf("%s, proxy %d has server %s with weight %d, draining %v and agreed %v: want weight %d and draining %v, agreed",
				when, status.Fleet.ID, got.Address, got.Weight, got.Draining, status.Fleet.Agreed, weight, draining)
		}
	}
}

func TestARepeatedOrderChangesNothing(t *testing.T) {
	for name, give := range map[string]func(*fleetRig) error{
		"drain":   func(p *fleetRig) error { return p.SetDraining("0", true) },
		"restore": func(p *fleetRig) error { return p.SetDraining("0", false) },
		"weight":  func(p *fleetRig) error { return p.SetWeight("0", 0) },
	} {
		f := newTestFleet(t, 2, Config{}, equal(2))
		f.proxies[0].must(give(f.proxies[0]))
		f.settle()
		stored := maps.Clone(f.orders)
		for _, p := range f.proxies {
			if p.must(give(p)); !p.Status().Fleet.Agreed {
				t.Errorf("a second %s ends the fleet's agreement", name)
			}
		}
		if f.settle(); !maps.Equal(f.orders, stored) {
			t.Errorf("a second %s changes the store from %v to %v", name, stored, f.orders)
		}
	}
}

func TestARepeatedOrderIsNotAgreedBeforeTheFirstIs(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, equal(2))
	p := f.proxies[0]
	if p.must(errors.Join(p.SetDraining("0", true), p.SetDraining("0", true))); p.Status().Fleet.Agreed {
		t.Error("the fleet agrees on a drain that only one proxy knows")
	}
	f.settle()
	f.want("afterwards", 1, true, f.proxies...)
}

func TestARepeatedOrderHoldsIfItReachesTheStoreLast(t *testing.T) {
	drained := func() (f *testFleet, p, peer *fleetRig) {
		f = newTestFleet(t, 2, Config{}, equal(2))
		p, peer = f.proxies[0], f.proxies[1]
		p.must(p.SetDraining("0", true))
		f.settle()
		return f, p, peer
	}

	f, p, peer := drained()
	peer.must(peer.SetDraining("0", false))
	f.reconcile(peer)
	p.must(p.SetDraining("0", true))
	f.settle()
	f.want("after a restore that it had not heard of", 1, true, p, peer)

	f, p, peer = drained()
	p.must(p.SetDraining("0", true))
	f.reconcile(p)
	peer.must(peer.SetDraining("0", false))
	f.reconcile(peer)
	f.settle()
	f.want("before a restore", 1, false, p, peer)

	f, p, peer = drained()
	replica := maps.Clone(f.orders)
	peer.must(peer.SetDraining("0", false))
	f.reconcile(peer)
	f.down = true
	f.pass(time.Minute)
	p.must(p.SetDraining("0", true))
	f.orders, f.down = replica, false
	f.settle()
	f.want("in an outage that ends with a replica which missed the restore", 1, true, p, peer)
}

// configChanges are the two ways in which a configuration ends what an operator has set on server 0.
var configChanges = map[string]struct {
	servers []Server
	// drainStays says that the change leaves a drain alone.
	drainStays bool
}{
	"another weight":    {weighted(2, 1), true},
	"the server leaves": {equal(2)[1:], false},
}

// forConfigChanges runs a test on three proxies that have server 0 drained and at weight 5.
func forConfigChanges(t *testing.T, test func(f *testFleet, away, back func(...*fleetRig), drainStays bool)) {
	for name, change := range configChanges {
		t.Run(name, func(t *testing.T) {
			f := newTestFleet(t, 3, Config{}, equal(2))
			p := f.proxies[0]
			p.must(errors.Join(p.SetDraining("0", true), p.SetWeight("0", 5)))
			f.settle()
			reload := func(servers []Server) func(...*fleetRig) {
				return func(proxies ...*fleetRig) {
					for _, p := range proxies {
						p.must(p.Configure(p.Config(), servers))
					}
				}
			}
			test(f, reload(change.servers), reload(equal(2)), change.drainStays)
		})
	}
}

func TestWhatAReloadEndsStaysEnded(t *testing.T) {
	forConfigChanges(t, func(f *testFleet, away, back func(...*fleetRig), drainStays bool) {
		for i, p := range f.proxies {
			away(p)
			f.settle()
			f.want("at the proxies that have not reloaded yet", 5, true, f.proxies[i+1:]...)
		}
		for i, p := range f.proxies {
			back(p)
			f.settle()
			f.want("after the reload back", 1, drainStays, f.proxies[:i+1]...)
		}
	})
}

func TestWhatAReloadEndsStaysEndedAfterARestart(t *testing.T) {
	forConfigChanges(t, func(f *testFleet, away, _ func(...*fleetRig), drainStays bool) {
		away(f.proxies...)
		f.settle()
		for _, p := range f.proxies {
			p.dead = true
		}
		restarted := f.add(Config{}, equal(2))
		f.settle()
		f.want("with the first configuration", 1, drainStays, restarted)
	})
}

func TestAProxyThatStartsDuringARollingReloadIsLikeThoseWithItsConfiguration(t *testing.T) {
	forConfigChanges(t, func(f *testFleet, away, _ func(...*fleetRig), _ bool) {
		away(f.proxies[0])
		f.settle()
		f.add(Config{}, equal(2))
		f.settle()
		f.want("with the first configuration", 5, true, f.proxies[1:]...)
	})
}

func TestAReloadThatIsTakenBackEndsAnOrderAtEveryProxy(t *testing.T) {
	forConfigChanges(t, func(f *testFleet, away, back func(...*fleetRig), drainStays bool) {
		away(f.proxies[0])
		f.settle()
		back(f.proxies[0])
		if got := f.proxies[0].Status(); got.Servers[0].Weight != 1 || got.Servers[0].Draining != drainStays || got.Fleet.Agreed {
			f.t.Errorf("before it has read the store, the proxy has %+v, and agreed is %v", got.Servers[0], got.Fleet.Agreed)
		}
		f.settle()
		f.want("afterwards", 1, drainStays, f.proxies...)
	})
}

func TestReloadsDuringAnOutageEndOrdersToo(t *testing.T) {
	forConfigChanges(t, func(f *testFleet, away, back func(...*fleetRig), drainStays bool) {
		p := f.proxies[0]
		f.down = true
		f.pass(time.Minute)
		p.must(p.SetWeight("0", 6))
		away(p)
		back(p)
		f.down = false
		f.settle()
		f.want("once the store is back", 1, drainStays, f.proxies...)
	})
}

func TestAReloadBackLeavesLaterOrdersAlone(t *testing.T) {
	for _, heard := range []bool{true, false} {
		forConfigChanges(t, func(f *testFleet, away, back func(...*fleetRig), _ bool) {
			p, peer := f.proxies[0], f.proxies[1]
			away(p)
			f.settle()
			peer.must(errors.Join(peer.SetDraining("0", false), peer.SetDraining("0", true), peer.SetWeight("0", 7)))
			if f.reconcile(peer); heard {
				f.settle()
			}
			back(p)
			f.settle()
			f.want("afterwards", 7, true, f.proxies...)
		})
	}
}

func TestAnOrderJustBeforeAReloadStillReachesTheOtherProxies(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, equal(2))
	p, peer := f.proxies[0], f.proxies[1]
	p.must(errors.Join(p.SetDraining("0", true), p.SetServers(equal(2)[1:])))
	f.reconcile(p, p, p)
	f.settle()
	f.want("at the proxy that still lists the server", 1, true, peer)
}

func TestAnOrderIsLiftedFromAServerThatHasOnlyJustJoined(t *testing.T) {
	f := newTestFleet(t, 1, Config{}, equal(2))
	peer, p := f.proxies[0], f.add(Config{}, nil)
	peer.must(errors.Join(peer.SetDraining("0", true), peer.SetWeight("0", 5)))
	f.settle()
	p.must(p.SetServers(equal(2)))
	peer.must(errors.Join(peer.SetDraining("0", false), peer.SetWeight("0", 1)))
	f.settle()
	f.want("afterwards", 1, false, p, peer)
}

func TestAGapInDiscoveryEndsNoOrder(t *testing.T) {
	f := newTestFleet(t, 2, Config{}, nil)
	p := f.proxies[0]
	for _, p := range f.proxies {
		p.must(p.Discover(equal(2), 1))
	}
	p.must(errors.Join(p.SetDraining("0", true), p.SetWeight("0", 5)))
	f.settle()
	p.must(errors.Join(p.Discover(equal(2)[1:], 1), p.Configure(p.Config(), equal(2)[1:])))
	f.settle()
	p.must(p.Discover(weighted(3, 1), 1))
	f.settle()
	f.want("after its return", 5, true, f.proxies...)
}

// Weights are left out while configurations differ, as the store has only one for each server.
func TestProxiesWithOneConfigurationEndWithTheSameSettings(t *testing.T) {
	configs := [][]Server{equal(2), weighted(2, 1), equal(2)[1:]}
	for seed := range uint64(30) {
		f, random := newTestFleet(t, 3, Config{}, configs[0]), rand.New(rand.NewPCG(seed, 1))
		f.proxies[0].must(f.proxies[0].SetWeight("0", 5))
		for range 30 {
			switch p := f.proxies[random.IntN(3)]; random.IntN(6) {
			case 0:
				_ = p.SetDraining("0", random.IntN(2) == 0) // The server may have left.
			case 1:
				p.must(p.SetServers(configs[random.IntN(len(configs))]))
			case 2:
				f.pass(10 * time.Millisecond)
			default:
				f.reconcile(p)
			}
		}
		for _, p := range f.proxies {
			p.must(p.SetServers(configs[0]))
		}
		f.settle()
		first := f.proxies[0].Status().Servers[0]
		f.want(fmt.Sprint("with seed ", seed), first.Weight, first.Draining, f.proxies...)
	}
}
