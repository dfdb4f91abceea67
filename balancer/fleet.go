package balancer

import (
	"time"

	registry "github.com/dwaylb/dway/balancer/internal/generic"
	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

// JoinFleet is how package fleet and replay connect a balancer to its peers. Other programs
// have no use for it: they call fleet's Store.Share.
//
// A balancer that is in the named fleet already keeps its place there, so a new driver can
// take over without anything being counted twice.
func (b *Balancer) JoinFleet(name string, driver *share.Driver) *share.Node {
	defer b.gate.Wake()
	b.changing.Lock()
	defer b.changing.Unlock()
	node := b.fleet.Load()
	if node == nil || node.Name != name {
		seat := &seat{balancer: b}
		node = share.NewNode(name, seat)
		seat.node = node
		b.inheritOrders(node)
		b.setFleet(node)
	}
	node.Attach(driver)
	return node
}

func (b *Balancer) setFleet(node *share.Node) {
	b.fleet.Store(node)
	members, _ := b.registry.Watch()
	b.publish(members)
}

// tellPeers notes that our counts or our queue have changed. It waits for nothing.
func (b *Balancer) tellPeers() {
	if node := b.fleet.Load(); node != nil {
		node.Touch()
	}
}

// trackPeers prepares the members of a new plan. It amends them by the fleet's orders, and gives
// each server its tally of the peers' requests, or none outside a fleet.
func (b *Balancer) trackPeers(members []registry.Member[*server]) {
	node := b.fleet.Load()
	if node == nil {
		for i := range members {
			members[i].State.capacity.peers.Store(nil)
		}
		return
	}
	followOrders(node, members)
	servers := make([]share.Server, len(members))
	for i, m := range members {
		if servers[i] = (share.Server{Address: m.Address, Counts: &m.State.counts}); b.config.AutoLimit {
			servers[i].Finder = fleetFinder{&m.State.capacity}
		}
	}
	for i, tally := range node.Track(servers) {
		members[i].State.capacity.peers.Store(tally)
	}
}

// seat is a balancer as its node sees it.
type seat struct {
	balancer *Balancer
	node     *share.Node
}

func (s *seat) Now() time.Duration { return s.balancer.now() }

func (s *seat) Serving() int { return len(s.balancer.plan.Load().firstTier().candidates) }

func (s *seat) Limited() bool { return s.balancer.plan.Load().limited }

func (s *seat) Wake() { s.balancer.gate.Wake() }

// Tick lets the leader notice servers that are stuck while only its peers have waiters.
func (s *seat) Tick() {
	if p := s.balancer.plan.Load(); p.config.AutoLimit && s.node.Contended() {
		s.balancer.loosenStuck(p)
	}
	s.balancer.gate.Wake()
}

func (s *seat) Queues() (queues [priority.MaxClasses]share.Queue) {
	if b := s.balancer; b.gate.Waiting() > 0 {
		waiting, since := b.gate.Oldest()
		now := b.now()
		for class, count := range waiting {
			if count > 0 {
				queues[class] = share.Queue{Waiting: uint32(count), Longest: max(now-since[class], 0)}
			}
		}
	}
	return queues
}

func (s *seat) Reorder() {
	b := s.balancer
	_ = b.change(func() error {
		if b.fleet.Load() == s.node {
			b.applyOrders(s.node)
		}
		return nil
	})
}

func (s *seat) Leave() {
	b := s.balancer
	_ = b.change(func() error {
		if b.fleet.Load() == s.node && !s.node.Driven() {
			b.applyOrders(s.node) // They stay in force.
			b.setFleet(nil)
		}
		return nil
	})
}

// fleetFinder lets the fleet's leader learn a server's limit from its peers' requests too.
type fleetFinder struct{ *capacity }

func (f fleetFinder) Limit() int {
	if finder := f.finder.Load(); finder != nil {
		return finder.Limit()
	}
	return 0
}

func (f fleetFinder) PeerChanged(now time.Duration, held, answers int) {
	finder, spread := f.finder.Load(), f.pace.Spread()
	if finder == nil {
		return // The options are being changed.
	}
	if answers == 0 {
		finder.Step(now, held, limit.Other, spread)
		return
	}
	f.progress.Store(int64(now))
	for range answers {
		finder.Step(now, held, limit.Answer, spread)
	}
}
