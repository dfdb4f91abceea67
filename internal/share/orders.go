package share

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxOrders is the most that a node takes from the store: two for each of 32,768 servers.
	MaxOrders = 1 << 16
	// lapse is how long an order outlasts the last proxy to which it applies, so that a new
	// server at an old address is not born drained. It is twice the time for which a pool
	// remembers a server that DNS has left out.
	lapse = 10 * time.Minute
)

// Kind is what an order sets.
type Kind string

// The kinds.
const (
	Drain  Kind = "drain"
	Weight Kind = "weight"
)

// DrainEverywhere is the value of a drain that holds in each proxy's other pools too. Proxies of
// earlier releases take any value but 0 for a drain.
const DrainEverywhere = 2

// Subject is the setting that an order is about. Of the orders on one subject, the last holds.
type Subject struct {
	Kind    Kind
	Address string
}

// Order is an operator's drain, restore or weight.
type Order struct {
	// Value is the weight. For a drain it is 1 or [DrainEverywhere], and 0 restores.
	Value int `json:"value"`
	// Replaces is the configured weight that a weight stands in for. It is nil for any.
	Replaces *int `json:"replaces,omitempty"`
	// Version is above that of every order which the store held when this one was written.
	Version uint64 `json:"version"`
}

// after settles equal versions too, so that all proxies agree.
func (o Order) after(other Order) bool {
	return o.Version > other.Version || o.Version == other.Version && o.Value > other.Value
}

// HoldsAt reports whether a weight applies to a server that has this configured weight.
func (o Order) HoldsAt(configured int) bool { return o.Replaces == nil || *o.Replaces == configured }

// says reports whether two orders have the same effect.
func (o Order) says(other Order) bool {
	if o.Replaces == nil || other.Replaces == nil {
		return o.Value == other.Value && o.Replaces == other.Replaces
	}
	return o.Value == other.Value && *o.Replaces == *other.Replaces
}

// Orders is a proxy's copy of the orders in the store. Each proxy keeps its copy through an
// outage, and writes back what the store has lost. It is safe for concurrent use.
type Orders struct {
	inForce atomic.Uint64 // the digest
	pending atomic.Bool

	mu    sync.Mutex
	known map[Subject]*knownOrder
	// ended has the orders that a change of configuration has ended here.
	ended map[Subject]*endedOrder
	given chan struct{}
}

type knownOrder struct {
	Order
	// pending says that it was given here and has no version yet.
	pending bool
	// unstored says that it was given here and has not reached the store.
	unstored bool
	// repeated says that it has been given here again since the store was last read.
	repeated bool
	// idle says that it does not concern the pool, and idleSince when that was first noticed.
	idle      atomic.Bool
	idleSince time.Duration
}

// Give records an order that was given at this proxy. It comes after all that are in the store.
//
// One that repeats the last on its subject leaves the fleet agreed, so that a script can drain a
// server until it is idle. It gets a new version only if the store may have had another since.
func (o *Orders) Give(subject Subject, order Order) {
	defer o.askToReconcile()
	o.mu.Lock()
	defer o.mu.Unlock()
	known := o.known[subject]
	if known != nil && known.says(order) {
		known.repeated = true
		return
	}
	// It comes after the last order that was seen here, which a peer may have though the store does not.
	if known != nil {
		order.Version = known.Version
	}
	if ended := o.ended[subject]; ended != nil {
		order.Version = max(order.Version, ended.Version)
	}
	o.pending.Store(true)
	o.put(subject, &knownOrder{Order: order, pending: true, unstored: true})
}

func (o *Orders) askToReconcile() {
	select {
	case o.signal() <- struct{}{}:
	default:
	}
}

// Inherit records an order from before the proxy joined. Any in the store comes after it.
func (o *Orders) Inherit(subject Subject, order Order) {
	o.mu.Lock()
	defer o.mu.Unlock()
	order.Version = 1
	o.put(subject, &knownOrder{Order: order})
}

// put is for a caller that holds the lock.
func (o *Orders) put(subject Subject, order *knownOrder) {
	if o.known == nil {
		o.known = map[Subject]*knownOrder{}
	}
	o.known[subject] = order
	delete(o.ended, subject)
}

// Given yields a value after an order has been given, which [Node.Reconcile] should then write.
func (o *Orders) Given() <-chan struct{} { return o.signal() }

func (o *Orders) signal() chan struct{} {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.given == nil {
		o.given = make(chan struct{}, 1)
	}
	return o.given
}

// Pending reports whether an order has been given that the digest does not cover yet.
func (o *Orders) Pending() bool { return o.pending.Load() }

// InForce returns a digest of the orders that the pool has last applied.
func (o *Orders) InForce() uint64 { return o.inForce.Load() }

// Get returns the last order on a subject.
func (o *Orders) Get(subject Subject) (order Order, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if known := o.known[subject]; known != nil {
		return known.Order, true
	}
	return order, false
}

// Apply passes each order to apply, which reports whether it concerns the pool. Calls must not
// overlap with one another or with Give.
func (o *Orders) Apply(apply func(Subject, Order) bool) {
	o.mu.Lock()
	known, pending := maps.Clone(o.known), false
	for _, entry := range known {
		pending = pending || entry.pending
	}
	o.mu.Unlock()
	var digest uint64
	for subject, entry := range known {
		if order, ok := o.Get(subject); ok {
			entry.idle.Store(!apply(subject, order))
			digest += Key(fmt.Sprintln(subject, order.Value, order.Version))
		}
	}
	o.inForce.Store(digest)
	o.pending.Store(pending)
}

// Reconcile takes the orders that the store holds and puts them in force. It calls save with
// what should be written there and removed, and returns its error.
//
// New orders get a version of at least floor. The time of day suits, so that they also come after
// those that a restarted store has not got back yet. Nothing else depends on its being right.
func (n *Node) Reconcile(stored map[Subject]Order, floor uint64, save func(write map[Subject]Order, remove []Subject) error) error {
	before := n.Orders.InForce()
	// Peers read the store when they see a new digest, so the orders must be there first.
	write, remove := n.Orders.merge(stored, floor, n.pool.Now(), n.Status())
	err := save(write, remove)
	n.Orders.noteStored(write, err == nil)
	if n.pool.Reorder(); n.Orders.InForce() != before {
		n.Touch()
	}
	return err
}

// noteStored follows an attempt to write the orders that the store lacked.
func (o *Orders) noteStored(lacked map[Subject]Order, written bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for subject, known := range o.known {
		if _, wasLacking := lacked[subject]; !known.pending && (written || !wasLacking) {
			known.unstored = false
		}
	}
}

func (o *Orders) unstored() (addresses []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for subject, known := range o.known {
		if known.unstored {
			addresses = append(addresses, subject.Address)
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

func (o *Orders) merge(stored map[Subject]Order, floor uint64, now time.Duration, status Status) (write map[Subject]Order, remove []Subject) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.known == nil {
		o.known = map[Subject]*knownOrder{}
	}
	for subject, known := range o.known {
		if order, isStored := stored[subject]; known.repeated {
			// After an outage, the store may have lost a peer's order that is yet to be written back.
			known.pending = known.pending || !isStored || !order.says(known.Order) || status.State != Joined
			known.repeated = false
		}
	}
	for subject, order := range stored {
		if known := o.known[subject]; known == nil && len(o.known) < MaxOrders || known != nil && !known.pending && order.after(known.Order) {
			o.known[subject] = &knownOrder{Order: order}
		}
	}
	write = map[Subject]Order{}
	for subject, known := range o.known {
		order, isStored := stored[subject]
		given := known.pending
		if given {
			// One version is left out for a peer that overrides the previous order after a reload.
			known.Version, known.pending = max(floor, known.Version+2, order.Version+2), false
		}
		switch {
		case given || !known.idle.Load():
			if known.idleSince = 0; !isStored || known.after(order) {
				write[subject] = known.Order
			}
		case !isStored:
			delete(o.known, subject)
		case status.Agreed && o.endedHere(subject), known.idleSince != 0 && now-known.idleSince > lapse:
			// A proxy to which it still applies will write it back. An ended order waits for the
			// fleet to agree, so that every such proxy has it.
			delete(o.known, subject)
			remove = append(remove, subject)
		case known.idleSince == 0:
			known.idleSince = now
		case known.after(order):
			write[subject] = known.Order
		}
	}
	o.forgetEnded(now)
	return write, remove
}
