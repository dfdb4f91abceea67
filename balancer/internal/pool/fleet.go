package pool

import (
	"maps"

	"github.com/dwaylb/dway/balancer/internal/registry"
	"github.com/dwaylb/dway/internal/share"
)

// In a fleet, a drain or a weight is an order that every proxy follows.

// Join puts the pool in the named fleet, with the drains and weights that an operator has set so
// far. If it is there already it keeps its node, so that nothing is counted twice.
func (p *Pool) Join(name string, driver *share.Driver, newNode func() *share.Node) *share.Node {
	defer p.lock()()
	if p.fleet == nil || p.fleet.Name != name {
		p.fleet = newNode()
		for _, m := range p.registry.Members {
			if m.Draining {
				p.fleet.Orders.Inherit(p.orderOf(share.Drain, m))
			}
			if m.Weight != m.ListedWeight {
				p.fleet.Orders.Inherit(p.orderOf(share.Weight, m))
			}
		}
		p.publish()
	}
	p.fleet.Attach(driver)
	return p.fleet
}

// Leave takes the pool out of a fleet, unless a new driver has taken over. The orders stay in force.
func (p *Pool) Leave(node *share.Node) {
	defer p.lock()()
	if p.fleet == node && !node.Driven() {
		p.applyOrders()
		p.fleet = nil
		p.publish()
	}
}

// Reorder puts a fleet's current orders in force.
func (p *Pool) Reorder(node *share.Node) {
	defer p.lock()()
	if p.fleet == node {
		p.applyOrders()
	}
}

// Order changes one server's drain or weight, and passes that on to the fleet if there is one. It
// reports false if the pool has no such server.
func (p *Pool) Order(address string, kind share.Kind, edit func(*registry.Member)) bool {
	defer p.lock()()
	return p.update(address, func(m *registry.Member) {
		edit(m)
		if p.fleet != nil {
			p.fleet.Orders.Give(p.orderOf(kind, m))
		}
	})
}

// orderOf returns a member's present setting as an order.
func (p *Pool) orderOf(kind share.Kind, m *registry.Member) (share.Subject, share.Order) {
	var order share.Order
	switch {
	case kind == share.Weight:
		// As at a lone proxy, the weight ends when the listed one changes, unless that comes from discovery.
		order.Value = m.Weight
		if p.discovery == nil {
			order.Replaces = new(m.ListedWeight)
		}
	case m.Everywhere:
		order.Value = share.DrainEverywhere
	case m.Draining:
		order.Value = 1
	}
	return share.Subject{Kind: kind, Address: m.Address}, order
}

// relistOrders tells the fleet's orders that the servers are about to change. A server that a
// list from discovery leaves out keeps its orders.
func (p *Pool) relistOrders(servers []registry.Listing) {
	if p.fleet == nil {
		return
	}
	before, after := share.Listing{}, share.Listing{}
	for _, m := range p.registry.Members {
		before[m.Address] = m.ListedWeight
		if p.discovery != nil {
			after[m.Address] = m.ListedWeight
		}
	}
	var reused []string
	for _, server := range servers {
		after[server.Address] = server.Weight
		if m, listed := p.registry.Find(server.Address, p.Records.Now()); listed && m.Replaced(server) {
			reused = append(reused, server.Address)
		}
	}
	if len(reused) > 0 { // One server leaves, and then another joins at its address.
		between := maps.Clone(before)
		for _, address := range reused {
			delete(between, address)
		}
		p.fleet.Orders.Relist(before, between)
		before = between
	}
	p.fleet.Orders.Relist(before, after)
}

// follow makes a member obey an order, and reports whether the order applies to it.
func follow(m *registry.Member, kind share.Kind, order share.Order) bool {
	switch {
	case kind == share.Drain:
		m.Draining, m.Everywhere = order.Value != 0, order.Value == share.DrainEverywhere
	case order.Value >= 0 && order.Value <= MaxWeight && order.HoldsAt(m.ListedWeight):
		m.Weight = order.Value
	default:
		return false
	}
	return true
}

// obeyOrders makes the members of a new list follow the fleet's orders, so that a server which the
// fleet has drained gets no request even as it joins.
func (p *Pool) obeyOrders() {
	if p.fleet == nil {
		return
	}
	for _, m := range p.registry.Members {
		for _, kind := range [...]share.Kind{share.Drain, share.Weight} {
			if order, ok := p.fleet.Orders.Get(share.Subject{Kind: kind, Address: m.Address}); ok {
				follow(m, kind, order)
				p.drains.used = p.drains.used || m.Everywhere
			}
		}
	}
}

func (p *Pool) applyOrders() {
	p.fleet.Orders.Apply(func(subject share.Subject, order share.Order) (applies bool) {
		p.update(subject.Address, func(m *registry.Member) { applies = follow(m, subject.Kind, order) })
		return applies
	})
}

// trackInFleet gives each server its tally of the peers' requests, or none outside a fleet.
func (p *Pool) trackInFleet() {
	members := p.registry.Members
	tallies := make([]*share.Tally, len(members))
	if p.fleet != nil {
		servers := make([]share.Server, len(members))
		for i, m := range members {
			servers[i] = share.Server{Address: m.Address, Counts: &m.Counts, Streams: &m.Streams}
			if p.options.AutoLimit {
				finder := fleetFinder{m.Server, p}
				servers[i].Finder, servers[i].Learner = finder, finder
			}
		}
		tallies = p.fleet.Track(servers)
	}
	for i, m := range members {
		m.Peers.Store(tallies[i])
	}
}
