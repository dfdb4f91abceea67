package balancer

import (
	"errors"
	"maps"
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
