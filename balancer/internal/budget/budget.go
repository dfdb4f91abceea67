// Package budget bounds a pool's retries to a share of its recent requests.
//
// It is a leaky bucket. Each request adds its share of a retry, time adds a few a second, and what
// is not used drains away. So a quiet pool can retry, and a long calm saves up no flood of retries.
package budget

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// memory is the time in which unused retries drain away by a factor of e. A full bucket
	// holds what this much time has added.
	memory = 5 * time.Second
	// tick is how long requests are counted before they are added.
	tick = memory / 50
)

// Terms are the retries that each request earns, and those that each second does.
type Terms struct{ Share, PerSecond float64 }

// Budget is safe for concurrent use. The zero Budget has just the retries of a pool that has been quiet.
type Budget struct {
	requests atomic.Int64 // since at
	at       atomic.Int64

	mu      sync.Mutex
	balance float64

	// Allowed and Denied count the calls of Spend.
	Allowed, Denied atomic.Uint64
}

// Earn counts a try. It never waits.
func (b *Budget) Earn(terms Terms, now time.Duration) {
	if now-time.Duration(b.at.Load()) > tick && b.mu.TryLock() {
		b.settle(terms, now)
		b.mu.Unlock()
	}
	b.requests.Add(1)
}

// Spend takes one retry, if there is one.
func (b *Budget) Spend(terms Terms, now time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.settle(terms, now); b.balance < 1-1e-9 { // Ten tenths fall just short of 1.
		b.Denied.Add(1)
		return false
	}
	b.balance -= 1 + terms.Share // The retry is about to earn its share, as any try does.
	b.Allowed.Add(1)
	return true
}

func (b *Budget) settle(terms Terms, now time.Duration) {
	quiet, at := terms.PerSecond*memory.Seconds(), time.Duration(b.at.Load())
	if at == 0 {
		b.balance = quiet
	}
	b.balance += terms.Share * float64(b.requests.Swap(0))
	// A whole retry never drains away, or a small budget would allow none.
	if elapsed, kept := max(now-at, 0), max(quiet, 1); b.balance > kept {
		b.balance = kept + (b.balance-kept)*math.Exp(-float64(elapsed)/float64(memory))
	} else {
		b.balance = min(b.balance+terms.PerSecond*elapsed.Seconds(), kept)
	}
	b.at.Store(int64(max(now, at)))
}
