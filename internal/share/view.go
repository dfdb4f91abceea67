package share

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	// Peers' counts are half trusted when each server gets 0.3 requests within the lag. In replay
	// at load 0.9, that is where 4 proxies do as well without them. Trust falls with the fourth
	// power of that number: with the square, counts one service time old still cost 14%.
	halfTrust, trustPower = 0.3, 4
	// Beyond this number trust is under 6%, and not worth the messages.
	futileAt = 2 * halfTrust
	// Counts are too old to share a limit by once the lag is this part of a request's duration.
	staleLag = 0.5
	// The fleet's traffic is averaged over about 2 s, or 64 requests if those take longer.
	trafficBeats, leastRequests = 4, 64
)

// view is what picks read of the fleet as a whole.
type view struct {
	trust atomic.Uint64 // the bits of a float64
	// parts is the number of proxies if each is to have its part of a limit, and otherwise 0.
	parts atomic.Int64
	lost  atomic.Bool
	leads atomic.Bool
	turns
}

// Trust returns how far the peers' counts should be believed, from 0 to 1. It falls as they
// grow old, because proxies that act on the same old counts all rush to the same servers.
func (n *Node) Trust() float64 { return math.Float64frombits(n.view.trust.Load()) }

// Room returns how many requests this proxy may have on the server, given the fleet's limit.
func (t *Tally) Room(limit int) int {
	n := t.node
	room, parts := limit-t.InFlight(), int(n.view.parts.Load())
	if parts == 0 {
		return room
	}
	part := (limit-1)/parts + 1 // Rounding up leaves no proxy without a slot.
	if n.view.lost.Load() {
		return part
	}
	return max(room, part)
}

// Allowed returns the limit that is in force here: the fleet's, or our part of it while the store is lost.
func (t *Tally) Allowed(limit int) int {
	if t.node.view.lost.Load() {
		return t.Room(limit)
	}
	return limit
}

// Leads reports whether this proxy finds the automatic limits. It does so while it hears every
// peer, and none has a lower ID.
func (t *Tally) Leads() bool { return t.node.view.leads.Load() }

func (n *Node) publishView() {
	l, v := &n.link, &n.view
	lost := l.state == Lost || l.settledAt != 0
	if !lost {
		l.size = 1
	}
	if l.size = max(l.size, len(n.peers)+1); l.leader == 0 {
		l.leader = n.id
		for id := range n.peers {
			l.leader = min(l.leader, id)
		}
	}
	// unseen is the number of requests that the fleet places within the lag.
	unseen, servers := float64(max(l.lag, l.overdue))*n.traffic.rate(), float64(max(n.pool.Serving(), 1))
	trust := 1 / (1 + math.Pow(unseen/servers/halfTrust, trustPower))
	v.trust.Store(math.Float64bits(trust))
	parts := 0
	// By Little's law, requests in flight are their rate times their duration.
	if lost || unseen > staleLag*n.traffic.meanHeld() {
		parts = l.size
	}
	// Sending less adds to the lag, so whether it would help to send more goes by the transit alone.
	atBest := float64(l.transit) * n.traffic.rate()
	n.sender.futile = atBest/servers > futileAt && (!n.pool.Limited() || atBest > staleLag*n.traffic.meanHeld())
	v.parts.Store(int64(parts))
	v.lost.Store(lost)
	v.leads.Store(l.size == 1 || !lost && l.leader == n.id)
}

// traffic measures the whole fleet's requests, by sums that fade.
type traffic struct {
	held, own int // in flight in the fleet, and in our last message
	at        time.Duration
	// Over elapsed, so many requests have ended, and all have spent so long in flight. Counting
	// starts would make the requests of a sudden burst look short.
	elapsed, ended, spent float64
}

func (t *traffic) record(now time.Duration, change int, started uint32) {
	if t.at != 0 && now > t.at {
		t.elapsed += float64(now - t.at)
		t.spent += float64(now-t.at) * float64(t.held)
	}
	t.at, t.held, t.ended = max(now, t.at), t.held+change, t.ended+float64(max(int(started)-change, 0))
}

func (t *traffic) fade(now, beat time.Duration) {
	t.record(now, 0, 0)
	if keep := max(trafficBeats*float64(beat)/t.elapsed, leastRequests/t.ended); keep < 1 {
		t.elapsed, t.ended, t.spent = keep*t.elapsed, keep*t.ended, keep*t.spent
	}
}

// rate is in requests a nanosecond.
func (t *traffic) rate() float64 { return t.ended / max(t.elapsed, 1) }

func (t *traffic) meanHeld() float64 { return t.spent / max(t.elapsed, 1) }
