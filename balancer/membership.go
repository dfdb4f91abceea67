package balancer

import (
	registry "github.com/dwaylb/dway/balancer/internal/generic"
	"github.com/dwaylb/dway/internal/share"
)

// ErrUnknownServer means that no server of the pool has the address.
var ErrUnknownServer = registry.ErrUnknown

// SetServers changes the pool's members. Requests on a server that leaves run on.
// A server that stays keeps its counts, goes on draining, and keeps a weight from
// [Balancer.SetWeight] unless its weight in this list has changed. What a server has lost
// in this way does not return with an earlier list, in a fleet either.
func (b *Balancer) SetServers(servers []Server) error {
	if err := validateServers(servers); err != nil {
		return err
	}
	return b.change(func() error {
		b.replace(servers)
		return nil
	})
}

// SetWeight changes one server's weight, at every balancer of a fleet.
func (b *Balancer) SetWeight(address string, weight int) error {
	if err := validateWeight(address, weight); err != nil {
		return err
	}
	return b.update(address, share.Weight, func(m *registry.Member[*server]) { m.Weight = weight })
}

// SetDraining stops or resumes new requests to one server, at every balancer of a fleet.
// Those that it holds run on.
func (b *Balancer) SetDraining(address string, draining bool) error {
	return b.update(address, share.Drain, func(m *registry.Member[*server]) { m.Draining = draining })
}

// Watch returns the pool's members, and a channel that closes when they next change.
func (b *Balancer) Watch() ([]Server, <-chan struct{}) {
	members, changed := b.registry.Watch()
	servers := make([]Server, len(members))
	for i, member := range members {
		servers[i] = Server{Address: member.Address, Weight: member.Weight}
	}
	return servers, changed
}

func (b *Balancer) replace(servers []Server) {
	b.discoveredTiers = nil
	b.relistOrders(servers, false)
	b.registry.Replace(listings(servers))
}

func listings(servers []Server) []registry.Listing {
	list := make([]registry.Listing, len(servers))
	for i, server := range servers {
		list[i] = registry.Listing(server)
	}
	return list
}

// update carries out an operator's order, and passes it on to the fleet if there is one.
func (b *Balancer) update(address string, kind share.Kind, edit func(*registry.Member[*server])) error {
	return b.change(func() error {
		return b.amend(address, func(m *registry.Member[*server]) {
			edit(m)
			if node := b.fleet.Load(); node != nil {
				node.Orders.Give(b.orderOf(kind, m))
			}
		})
	})
}

// amend edits a member. One that discovery has left out is in no plan, so only here can it be
// seen to stop taking requests, after which it must start slowly.
func (b *Balancer) amend(address string, edit func(*registry.Member[*server])) error {
	return b.registry.Update(address, func(m *registry.Member[*server]) {
		if edit(m); b.plan.Load().byAddress[address] == nil && (m.Draining || m.Weight == 0) {
			m.State.serving = false
		}
	})
}

// change runs a transaction, and then offers waiters any slots that it has made.
func (b *Balancer) change(transaction func() error) error {
	defer b.gate.Wake()
	b.changing.Lock()
	defer b.changing.Unlock()
	return transaction()
}
