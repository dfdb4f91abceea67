package share

import (
	"cmp"
	"slices"
	"time"
)

// Status is a node at one moment.
type Status struct {
	ID    uint64
	State State
	// Trouble is what the driver has last passed to [Node.SetTrouble].
	Trouble string
	// Unstored has the addresses of the orders that were given here, and that the store lacks.
	Unstored []string
	// Size is the number of proxies among which a limit is divided while the store is lost.
	Size  int
	Lag   time.Duration
	Trust float64
	// Agreed says that every proxy is heard, and has the same drains and weights in force.
	Agreed                  bool
	Sent, Received, Outages uint64
	Ignored                 map[string]uint64
	Peers                   []PeerStatus
}

// PeerStatus is another proxy, as of its last message.
type PeerStatus struct {
	ID                uint64
	Age               time.Duration
	InFlight, Waiting int
}

// Status returns the node's state.
func (n *Node) Status() Status {
	now, pending, orders := n.pool.Now(), n.Orders.Pending(), n.Orders.InForce()
	unstored := n.Orders.unstored()
	n.mu.Lock()
	defer n.mu.Unlock()
	l := &n.link
	status := Status{
		ID: n.id, State: l.state, Trouble: l.trouble, Unstored: unstored, Size: l.size, Lag: max(l.lag, l.overdue), Trust: n.Trust(),
		// Every peer has spoken within two heartbeats.
		Agreed: l.state == Joined && now-l.joinedAt > 2*n.beat && len(n.peers)+1 == l.size && !pending && len(unstored) == 0,
		Sent:   n.sender.sequence, Received: n.received, Outages: l.outages, Ignored: map[string]uint64{},
	}
	for reason, name := range reasonNames {
		status.Ignored[name] = n.ignored[reason].Load()
	}
	for _, p := range n.peers {
		peer := PeerStatus{ID: p.id, Age: max(now-p.heard, 0)}
		for i := range p.loads {
			peer.InFlight += p.loads[i].total()
		}
		for _, queue := range p.queues {
			peer.Waiting += int(queue.Waiting)
		}
		status.Peers, status.Agreed = append(status.Peers, peer), status.Agreed && p.orders == orders
	}
	slices.SortFunc(status.Peers, func(a, b PeerStatus) int { return cmp.Compare(a.ID, b.ID) })
	return status
}

// InFlight returns the peers' requests on a server, which need not be in the pool.
func (n *Node) InFlight(address string) (sum int) {
	key := Key(address)
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		sum += p.load(key).total()
	}
	return sum
}
