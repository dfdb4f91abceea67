package streak

import (
	"sync/atomic"
	"time"
)

// Probes says when to try again something that is being avoided for its errors: a server, a tier,
// or one key's server. It counts turns, which are the requests that went elsewhere instead, so
// that probes stay a small share of the traffic at any rate. It is safe for concurrent use.
type Probes struct{ passed, since atomic.Int64 }

// Restart begins the wait for the next probe.
func (p *Probes) Restart(now time.Duration) {
	p.passed.Store(0)
	p.since.Store(int64(now))
}

// Pass notes a turn.
func (p *Probes) Pass() { p.passed.Add(1) }

// Waited returns the time since the wait began.
func (p *Probes) Waited(now time.Duration) time.Duration { return now - time.Duration(p.since.Load()) }

// Due reports whether so many turns have passed, or else [LongestWait] and the least number of them.
// Where requests are too few even for that, it is enough that the longest time has.
func (p *Probes) Due(now time.Duration, turns, least int64, longest time.Duration) bool {
	passed, waited := p.passed.Load(), p.Waited(now)
	return passed >= turns || passed >= least && waited >= LongestWait || waited >= longest
}
