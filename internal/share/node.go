// Package share is the protocol by which the proxies of a fleet act as one. Each tells the
// others of its requests in flight and of its queue, and adds theirs to its own.
//
// It has no network, clock or goroutine. A driver carries a [Node]'s messages to every node,
// the sender included, and passes the time in: package fleet through Valkey or Redis, and
// package replay with a delay in virtual time. Times are offsets from any fixed origin.
//
// A pick adds the peers' requests to its own, as far as [Node.Trust] allows. They are subtracted from
// a server's report, so that none is counted twice, and they count in the depth that a request's
// latency is judged by, so that a server which peers keep busy is not found slow. Failure penalties
// and slow start remain each proxy's own.
//
// The limit is the fleet's, and is approximate: proxies that take the same free slot within one lag
// all get it. At the very worst, each fills all of a server's free slots at once. If the lag is over
// half of a request's duration, each may use its part of the limit whatever its peers hold. Requests
// wait at their own proxy, whose queue bounds them, and turn.go puts the fleet's waiters in one order.
//
// An automatic limit is found by the leader, from its own requests and from samples of the others'.
// Only its own show it a sudden flood, so a fleet finds its first limits later than one proxy does.
//
// Proxies choose among idle servers as they do alone. Choosing by a proxy's rank in the fleet, or
// preferring the server that was freed last, gained under 2% in replay.
package share

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

const (
	// Heartbeat is the longest that a proxy goes without a message. The protocol's other
	// times are multiples of it.
	Heartbeat = 500 * time.Millisecond
	// TicksPerBeat is how often [Node.Tick] must be called in that time.
	TicksPerBeat = 10
	// A peer is forgotten after this many heartbeats of silence, so 2 s.
	peerLastsBeats = 4

	// MaxPeers bounds a node's memory.
	MaxPeers = 4096
)

// Pool is the balancer that a node speaks for. The node holds no lock while it calls any method
// but Now, Serving and Limited.
type Pool interface {
	// Now reads the pool's clock, which is above 0.
	Now() time.Duration
	// Serving returns the number of servers that get the requests while all is well. That
	// leaves out backups and drained servers.
	Serving() int
	// Limited reports whether servers have limits.
	Limited() bool
	// Queues returns the requests that wait for a slot.
	Queues() [priority.MaxClasses]Queue
	// Wake offers free slots to them.
	Wake()
	// Tick is Wake for changes that time has brought.
	Tick()
	// Reorder puts the node's current [Orders] in force.
	Reorder()
	// Leave ends the pool's part in the fleet, unless the node is [Node.Driven] again.
	Leave()
}

// Server is a member of the pool.
type Server struct {
	Address string
	Counts  *staleness.Counts
	Streams *atomic.Int64
	// Finder and Learner are nil unless the server's limit is automatic.
	Finder  Finder
	Learner Learner
}

// Finder finds a server's limit. The fleet's leader does so for all.
type Finder interface {
	// Limit is 0 while there is none.
	Limit() int
	// PeerChanged tells the leader how many answers a peer has had. held is the fleet's requests on the server.
	PeerChanged(now time.Duration, held, answers int)
}

// Learner takes what other proxies know of a server's limit.
type Learner interface {
	// PeerAnswered gives the leader a sample of a peer's answers, which may be zero.
	PeerAnswered(sample Sample)
	// Follow gives any other proxy the leader's limit, or 0 for none.
	Follow(limit int)
}

// Node is one proxy's part in a fleet. It is safe for concurrent use. The methods that a
// pick calls, which are those in view.go and turn.go, take no lock.
type Node struct {
	// Name tells the fleet from any other that the pool could join.
	Name   string
	Orders Orders

	pool Pool
	view view

	changed atomic.Bool // since the last message
	driver  atomic.Pointer[Driver]
	ignored [len(reasonNames)]atomic.Uint64

	mu       sync.Mutex
	id       uint64
	beat     time.Duration
	servers  []*Tally // in the order of their keys
	byKey    map[uint64]*Tally
	peers    map[uint64]*peer
	sender   sender
	link     link
	traffic  traffic
	received uint64
}

// Driver is what carries a node's messages.
type Driver struct {
	// ID must differ from every other proxy's. The proxy with the lowest leads. A node keeps
	// the ID of its first driver.
	ID uint64
	// Heartbeat replaces the constant of that name, unless it is 0.
	Heartbeat time.Duration
	// Notify says that [Node.Due] has changed. Picks call it, so it must not block or use the node.
	Notify func()
}

// NewNode returns a node that has no peers yet.
func NewNode(name string, pool Pool) *Node {
	n := &Node{Name: name, pool: pool, beat: Heartbeat, peers: map[uint64]*peer{}}
	n.link.size = 1
	n.publishView()
	return n
}

// Attach gives the node a driver, in place of any that it had.
func (n *Node) Attach(driver *Driver) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.id, n.beat = cmp.Or(n.id, driver.ID), cmp.Or(driver.Heartbeat, Heartbeat)
	n.driver.Store(driver)
	n.publishView()
}

// Abandon takes the pool out of the fleet, unless another driver has taken over.
func (n *Node) Abandon(driver *Driver) {
	if n.driver.CompareAndSwap(driver, nil) {
		n.pool.Leave()
	}
}

// Driven reports whether the node has a driver.
func (n *Node) Driven() bool { return n.driver.Load() != nil }

// Track makes the servers those that the node tells of, and returns their tallies in the same
// order. A server that has left is told of for as long as it holds requests.
func (n *Node) Track(servers []Server) []*Tally {
	n.mu.Lock()
	defer n.mu.Unlock()
	defer n.Touch()
	tallies, byKey := make([]*Tally, len(servers)), make(map[uint64]*Tally, len(servers))
	for i, server := range servers {
		key := Key(server.Address)
		t := n.byKey[key]
		if t == nil || t.own != server.Counts {
			t = n.newTally(key, server.Counts)
		}
		t.finder, t.learner, t.ownStreams, t.listed = server.Finder, server.Learner, server.Streams, true
		tallies[i], byKey[key] = t, t
	}
	for key, t := range n.byKey {
		// Even an idle one is kept until the next change, as picks may still land on it.
		if byKey[key] == nil && (t.listed || t.own.Total.InFlight() > 0) {
			t.finder, t.listed, byKey[key] = nil, false, t
		}
	}
	n.byKey, n.servers = byKey, n.servers[:0]
	for _, t := range byKey {
		n.servers = append(n.servers, t)
	}
	slices.SortFunc(n.servers, func(a, b *Tally) int { return cmp.Compare(a.key, b.key) })
	return tallies
}

func (n *Node) newTally(key uint64, own *staleness.Counts) *Tally {
	t := &Tally{node: n, key: key, own: own, started: own.Total.Started()}
	for _, p := range n.peers {
		t.move(&Load{}, p.load(key))
	}
	return t
}

// Tick lets time pass: it forgets silent peers, and notices a store that has stopped.
func (n *Node) Tick() {
	now := n.pool.Now()
	n.mu.Lock()
	n.judgeLink(now)
	for _, p := range n.peers {
		if now-p.heard > peerLastsBeats*n.beat {
			n.forget(p)
		}
	}
	n.traffic.fade(now, n.beat)
	n.publishView()
	if n.view.claims.Load() != nil {
		n.publishClaims(now)
	}
	n.mu.Unlock()
	n.pool.Tick()
}

// Ignore counts a message that the driver could not read.
func (n *Node) Ignore(reason Reason) { n.ignored[reason].Add(1) }
