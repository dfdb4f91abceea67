package share

import (
	"cmp"
	"time"
)

// State is how a node stands with the store.
type State uint8

const (
	// Connecting is the state until the store is first heard from, or found to be lost.
	Connecting State = iota
	// Joined means that the node's own messages come back within a heartbeat.
	Joined
	// Lost means that they do not. The node then knows nothing of its peers.
	Lost
)

func (s State) String() string { return [...]string{"connecting", "joined", "lost"}[s] }

const (
	// After an outage the peers return one by one, so the limit stays divided for 2 s more.
	settleBeats = 4
	// A first connection may take 2 s, with its lookup and handshakes.
	connectBeats = 4
	// lagGain follows the last 16 or so messages.
	lagGain = 1.0 / 16
	// remembered is the most messages that can be on their way and still be timed. No more
	// than this are sent in the 500 ms that they may take.
	remembered = 512
)

// link judges the store by the node's own messages, which come back like any other. That
// needs one clock only, and tests the same path that peers' messages take.
type link struct {
	state State
	// last is the sequence of the last message sent, and echoed that of the last to come back.
	last, echoed uint64
	outstanding  [remembered]sending
	// since is the time of the last message that came back in time, or of the first tick.
	since time.Duration
	// joinedAt is when the state last became Joined. After an outage, the limit stays divided until settledAt.
	joinedAt, settledAt time.Duration
	// lag is the mean time from a change here until its message is delivered, and transit the
	// part of that after it was sent. overdue is the age of a message that is still on its way.
	lag, transit, overdue time.Duration
	// size is the number of proxies when they could last be counted.
	size    int
	leader  uint64 // the lowest ID, or 0 if that must be found again
	outages uint64
	trouble string
}

type sending struct{ changedAt, sentAt time.Duration }

func (l *link) sent(sequence uint64, changedAt, now time.Duration) {
	l.last, l.outstanding[sequence%remembered] = sequence, sending{cmp.Or(changedAt, now), now}
}

func (n *Node) echo(m *Message, now time.Duration) {
	l := &n.link
	sent := l.outstanding[m.Sequence%remembered]
	switch {
	case m.Sequence > l.last:
		n.Ignore(Malformed)
		return
	case m.Sequence == l.echoed:
		n.Ignore(Repeated)
		return
	case m.Sequence < l.echoed || l.last-m.Sequence >= remembered || now-sent.sentAt > n.beat:
		n.Ignore(Late)
		return
	}
	l.echoed, l.since = m.Sequence, now
	if l.state == Joined {
		l.lag += time.Duration(lagGain * float64(now-sent.changedAt-l.lag))
		l.transit += time.Duration(lagGain * float64(now-sent.sentAt-l.transit))
		return
	}
	if l.state == Lost {
		l.settledAt = now + settleBeats*n.beat
		n.greet() // The peers' answers to an earlier hello may have been ignored.
	}
	l.joinedAt = now
	l.state, l.lag, l.transit, l.overdue = Joined, now-sent.sentAt, now-sent.sentAt, 0
	n.publishView()
}

// judgeLink finds the store lost after 2.5 heartbeats without a timely echo. That is before
// any peer is forgotten for the same silence, so the fleet's size is still known.
func (n *Node) judgeLink(now time.Duration) {
	l := &n.link
	l.since, l.overdue = cmp.Or(l.since, now), 0
	if l.echoed < l.last {
		l.overdue = now - l.outstanding[max(l.echoed+1, l.last+1-min(l.last, remembered))%remembered].sentAt
	}
	if silence := now - l.since; l.state == Joined && silence > 5*n.beat/2 || silence > connectBeats*n.beat {
		n.lose()
	}
	if l.settledAt != 0 && now >= l.settledAt {
		l.settledAt = 0
	}
}

// Disconnected says that the driver has lost the store, which saves waiting for the silence.
func (n *Node) Disconnected() {
	n.mu.Lock()
	n.lose()
	n.publishView()
	n.publishClaims(n.pool.Now())
	n.mu.Unlock()
	n.pool.Wake()
}

func (n *Node) lose() {
	if n.link.state == Lost {
		return
	}
	n.link.state = Lost
	n.link.outages++
	n.publishView() // The limit is divided before the peers' counts go.
	for _, p := range n.peers {
		n.forget(p)
	}
}

// State returns how the node stands with the store.
func (n *Node) State() State {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.link.state
}

// SetTrouble keeps what is wrong with the store for operators to see, or "" if nothing is.
func (n *Node) SetTrouble(cause string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link.trouble = cause
}
