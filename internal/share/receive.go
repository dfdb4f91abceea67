package share

import (
	"cmp"
	"slices"
	"time"

	"github.com/dwaylb/dway/priority"
)

// peer is another proxy, as of its last message.
type peer struct {
	id, sequence, orders uint64
	heard                time.Duration
	loads                []Load
	queues               [priority.MaxClasses]Queue
}

var noLoad Load

func (p *peer) load(key uint64) *Load {
	if i, found := slices.BinarySearchFunc(p.loads, key, func(l Load, key uint64) int { return cmp.Compare(l.Server, key) }); found {
		return &p.loads[i]
	}
	return &noLoad
}

// Receive takes a message from any node, this one included. It keeps no part of m. It reports
// whether the sender has other [Orders] in force, so that they should be read again.
func (n *Node) Receive(m *Message) (ordersDiffer bool) {
	now := n.pool.Now()
	n.mu.Lock()
	n.received++
	var accepted bool
	if m.From == n.id {
		n.echo(m, now)
	} else {
		accepted = n.hear(m, now)
	}
	n.mu.Unlock()
	if accepted {
		n.pool.Wake()
	}
	return accepted && m.Orders != n.Orders.InForce()
}

func (n *Node) hear(m *Message, now time.Duration) (accepted bool) {
	p, known := n.peers[m.From]
	switch {
	case n.link.state == Lost, known && m.Sequence < p.sequence:
		// Until our own messages come back in time, there is no telling how old this one is.
		n.Ignore(Late)
		return false
	case known && m.Sequence == p.sequence:
		n.Ignore(Repeated)
		return false
	case !known && len(n.peers) >= MaxPeers:
		n.Ignore(TooManyPeers)
		return false
	case !known:
		p = &peer{id: m.From}
		n.peers[p.id], n.link.leader = p, min(n.link.leader, p.id)
		n.publishView()
	}
	if m.Hello {
		n.Touch()
	}
	n.traffic.record(now, n.replace(p, m.Loads, now), m.Started)
	queued := p.queues != m.Queues || m.Queues != [priority.MaxClasses]Queue{}
	p.sequence, p.orders, p.heard, p.queues = m.Sequence, m.Orders, now, m.Queues
	if queued {
		n.publishClaims(now)
	}
	return true
}

// replace makes the loads a peer's part in the tallies, and returns the change in its requests.
// Both lists are in order, so one pass finds the few servers that have changed.
func (n *Node) replace(p *peer, loads []Load, now time.Duration) (change int) {
	old, fresh := p.loads, loads
	for len(old) > 0 || len(fresh) > 0 {
		from, to := &noLoad, &noLoad
		var key uint64
		takeOld := len(fresh) == 0 || len(old) > 0 && old[0].Server <= fresh[0].Server
		takeFresh := len(old) == 0 || len(fresh) > 0 && fresh[0].Server <= old[0].Server
		if takeOld {
			key, from, old = old[0].Server, &old[0], old[1:]
		}
		if takeFresh {
			key, to, fresh = fresh[0].Server, &fresh[0], fresh[1:]
		}
		if *from == *to && to.Answers == 0 && to.Limit == 0 {
			continue
		}
		change += to.total() - from.total()
		if t := n.byKey[key]; t != nil {
			n.apply(t, p, from, to, now)
		}
	}
	p.loads = append(p.loads[:0], loads...)
	return change
}

func (n *Node) apply(t *Tally, p *peer, from, to *Load, now time.Duration) {
	switch t.move(from, to); {
	case t.finder == nil:
	case t.Leads():
		if to.Answers > 0 {
			t.finder.PeerChanged(now, t.own.Total.InFlight()+t.InFlight(), int(to.Answers))
			t.learner.PeerAnswered(to.Sample)
		}
		if uint32(t.Limit(t.finder.Limit())) != t.limit {
			n.Touch()
		}
	case p.id == n.link.leader && to.Limit > 0:
		t.limit = to.Limit
		t.learner.Follow(int(to.Limit % NoLimit))
	}
}

func (n *Node) forget(p *peer) {
	now := n.pool.Now()
	n.traffic.record(now, n.replace(p, nil, now), 0)
	if delete(n.peers, p.id); p.id == n.link.leader {
		n.link.leader = 0
	}
}
