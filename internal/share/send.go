package share

import (
	"time"

	"github.com/dwaylb/dway/priority"
)

const (
	// A proxy sends at most 1,000 messages a second, and fewer in a large fleet: no proxy
	// should have to read more than 4,000 a second, nor the store deliver more than 200,000.
	leastGap, mostHeard, mostDelivered = time.Millisecond, 4000, 200_000
	// Counts that are too old to pick by are only for operators, who can wait this long.
	futileGap = 50 * time.Millisecond
	// burst is how many messages may follow one another at once, within those rates.
	burst = 8
	// A message counts as one more for each so many servers in it, which is about 1 kB.
	loadsPerMessage = 64
	// A proxy that has waiters sends this many messages in a heartbeat at least, so that
	// its peers soon notice if it stops.
	waitingBeats = 25
)

// sender paces a node's messages.
type sender struct {
	sequence uint64
	hello    bool
	waiting  bool // The last message had waiters.
	// futile says that counts would be too old to use however soon they were sent.
	futile bool
	sentAt time.Duration
	// changedAt is when the driver first learned of a change that has not been sent, or 0.
	changedAt time.Duration
	// paidUntil is when the messages so far would have ended, had they kept to the rate.
	paidUntil time.Duration
}

// Touch notes that the pool's counts or its queue have changed.
func (n *Node) Touch() {
	if !n.changed.Load() && n.changed.CompareAndSwap(false, true) {
		n.notify()
	}
}

func (n *Node) notify() {
	if driver := n.driver.Load(); driver != nil {
		driver.Notify()
	}
}

// Connected says that the driver has begun to receive, and may have missed messages.
func (n *Node) Connected() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.greet()
}

func (n *Node) greet() {
	n.sender.hello = true
	n.Touch()
}

// Due returns how long the driver should wait before it calls [Node.Compose], unless it is
// notified first. That is 0 or less if a message is due.
func (n *Node) Due() time.Duration {
	now := n.pool.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &n.sender
	due := s.sentAt + n.beat
	if s.waiting {
		due = s.sentAt + n.waitingGap()
	}
	if n.changed.Load() {
		if s.changedAt == 0 {
			s.changedAt = now
		}
		due = min(due, s.paidUntil-(burst-1)*n.gap())
	}
	return due - now
}

// gap is the time between messages that keeps the fleet within its rates.
func (n *Node) gap() time.Duration {
	size, least := len(n.peers)+1, leastGap
	if n.sender.futile {
		least = futileGap
	}
	return min(max(least, time.Duration(size)*time.Second/mostHeard, time.Duration(size*size)*time.Second/mostDelivered), n.beat)
}

func (n *Node) waitingGap() time.Duration { return max(n.beat/waitingBeats, n.gap()) }

// Compose writes the node's next message into m, whose Loads it reuses.
func (n *Node) Compose(m *Message) {
	// Clearing the flag before reading loses no change.
	n.changed.Store(false)
	orders, queues, now := n.Orders.InForce(), n.pool.Queues(), n.pool.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &n.sender
	s.sequence++
	*m = Message{From: n.id, Sequence: s.sequence, Hello: s.hello, Orders: orders, Loads: m.Loads[:0], Queues: queues}
	held := 0
	for _, t := range n.servers {
		load, started := t.read(), t.own.Total.Started()
		m.Started, t.started = m.Started+uint32(started-t.started), started
		if t.finder != nil && t.Leads() {
			t.limit = uint32(t.Limit(t.finder.Limit()))
			load.Limit = t.limit
		}
		if load != (Load{Server: t.key}) && len(m.Loads) < MaxLoads {
			m.Loads, held = append(m.Loads, load), held+load.total()
		}
	}
	n.traffic.record(now, held-n.traffic.own, m.Started)
	n.traffic.own = held
	n.link.sent(s.sequence, s.changedAt, now)
	s.paidUntil = max(s.paidUntil, now) + min(n.gap()*time.Duration(1+len(m.Loads)/loadsPerMessage), n.beat)
	s.hello, s.waiting, s.sentAt, s.changedAt = false, queues != [priority.MaxClasses]Queue{}, now, 0
}

// Limit returns the limit as the leader gives it, from the one that it has found. It needs the node's lock.
func (t *Tally) Limit(found int) int {
	if found > 0 || t.limit == 0 {
		return min(found, NoLimit)
	}
	return NoLimit
}
