package balancer

import (
	registry "github.com/dwaylb/dway/balancer/internal/generic"
	"github.com/dwaylb/dway/internal/share"
)

// In a fleet, a drain or a weight is an order that every proxy follows. All of this file runs
// under Balancer.changing.

// orderOf returns a member's present setting as an order.
func (b *Balancer) orderOf(kind share.Kind, m *registry.Member[*server]) (share.Subject, share.Order) {
	var order share.Order
	switch {
	case kind == share.Weight:
		// As at one proxy, the weight ends with the configured one, unless that comes from discovery.
		if order.Value = m.Weight; !b.registry.Discovers() {
			order.Replaces = new(m.ListedWeight)
		}
	case m.Draining:
		order.Value = 1
	}
	return share.Subject{Kind: kind, Address: m.Address}, order
}

// inheritOrders brings what an operator has set so far into a fleet.
func (b *Balancer) inheritOrders(node *share.Node) {
	members, _ := b.registry.Watch()
	for _, m := range members {
		if m.Draining {
			node.Orders.Inherit(b.orderOf(share.Drain, &m))
		}
		if m.Weight != m.ListedWeight {
			node.Orders.Inherit(b.orderOf(share.Weight, &m))
		}
	}
}

// relistOrders tells the fleet's orders that the servers are about to change. One that a list
// from discovery leaves out keeps its orders.
func (b *Balancer) relistOrders(servers []Server, discovered bool) {
	node := b.fleet.Load()
	if node == nil {
		return
	}
	members, _ := b.registry.Watch()
	before, after := make(share.Listing, len(members)), make(share.Listing, len(servers))
	for _, m := range members {
		if before[m.Address] = m.ListedWeight; discovered {
			after[m.Address] = m.ListedWeight
		}
	}
	for _, server := range servers {
		after[server.Address] = server.Weight
	}
	node.Orders.Relist(before, after)
}

// follow makes a member obey an order, and reports whether the order applies to it.
func follow(m *registry.Member[*server], kind share.Kind, order share.Order) bool {
	switch {
	case kind == share.Drain:
		m.Draining = order.Value != 0
	case validateWeight(m.Address, order.Value) == nil && order.HoldsAt(m.ListedWeight):
		m.Weight = order.Value
	default:
		return false
	}
	return true
}

// followOrders amends the members of a new plan, so that a server which the fleet has drained
// gets no request even as it joins the pool.
func followOrders(node *share.Node, members []registry.Member[*server]) {
	for i := range members {
		for _, kind := range [...]share.Kind{share.Drain, share.Weight} {
			if order, ok := node.Orders.Get(share.Subject{Kind: kind, Address: members[i].Address}); ok {
				follow(&members[i], kind, order)
			}
		}
	}
}

// applyOrders brings the registry into line with the fleet's orders.
func (b *Balancer) applyOrders(node *share.Node) {
	node.Orders.Apply(func(subject share.Subject, order share.Order) bool {
		before, known := b.registry.Find(subject.Address)
		after := before
		if !known || !follow(&after, subject.Kind, order) {
			return false
		}
		// The plan can differ from the registry, if followOrders has amended it by an earlier order.
		planned := b.plan.Load().byAddress[subject.Address]
		unchanged := after == before && (planned == nil || planned.weight == after.Weight && planned.draining == after.Draining)
		return unchanged || b.amend(subject.Address, func(m *registry.Member[*server]) { *m = after }) == nil
	})
}
