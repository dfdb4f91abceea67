package prompt

import (
	"cmp"
	"sync"
	"sync/atomic"
)

// defaultLimit holds a full queue of the default length, 1,024, in which every prompt has
// 1 MiB: about a quarter of a million tokens.
const defaultLimit = 1 << 30

// Budget bounds the memory of all the bodies that one pool has read ahead. The zero Budget is
// ready to use, and is safe for concurrent use.
type Budget struct {
	// Limit is in bytes, and 0 means 1 GiB. It must not change while bodies are being read.
	Limit int64

	held    atomic.Int64
	skipped atomic.Uint64
	used    atomic.Bool
}

// Used reports whether any body has been looked at. On nil it is false.
func (b *Budget) Used() bool { return b != nil && b.used.Load() }

// Held returns the bytes that bodies hold now.
func (b *Budget) Held() int64 { return b.held.Load() }

// Skipped returns how many requests have gone without a key because the budget was spent.
func (b *Budget) Skipped() uint64 { return b.skipped.Load() }

func (b *Budget) take(bytes int64) bool {
	for {
		held := b.held.Load()
		if held+bytes > cmp.Or(b.Limit, defaultLimit) {
			return false
		}
		if b.held.CompareAndSwap(held, held+bytes) {
			return true
		}
	}
}

// loan is one body's part of a budget. It does not point to the body, so that whatever
// waits to repay it does not keep the body in memory.
type loan struct {
	budget *Budget

	mu     sync.Mutex
	bytes  int64
	repaid bool
}

// extend takes more of the budget, and reports whether there was enough. What a request
// reads as it ends is not counted, since nothing would give that back.
func (l *loan) extend(bytes int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.repaid {
		return true
	}
	if !l.budget.take(int64(bytes)) {
		return false
	}
	l.bytes += int64(bytes)
	return true
}

// repay gives everything back. Further calls do nothing.
func (l *loan) repay() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.budget.held.Add(-l.bytes)
	l.bytes, l.repaid = 0, true
}
