package dispatch

import (
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/internal/safe"
)

// lingering holds the slots of requests that nobody waits for, but that their servers are probably
// still working on. To free them at once would let a server's backlog grow without bound.
type lingering struct {
	next   atomic.Int64 // when the first ends, or 0 if there are none
	mu     sync.Mutex
	leases []lingerer // in the order in which they end
}

type lingerer struct {
	Lease
	until time.Duration
}

func (d *Dispatcher) linger(l Lease, remaining time.Duration) {
	held, until := &d.lingering, d.Pool.Records.Now()+remaining
	held.mu.Lock()
	defer held.mu.Unlock()
	place := sort.Search(len(held.leases), func(i int) bool { return held.leases[i].until > until })
	held.leases = slices.Insert(held.leases, place, lingerer{l, until})
	held.next.Store(int64(held.leases[0].until))
	if d.Pool.Records.Virtual == nil {
		time.AfterFunc(remaining, safe.Func("the release of an abandoned request's slot", d.Tick))
	}
}

// ReleaseLingering frees the slots whose time is up. It does not offer them to waiters.
func (d *Dispatcher) ReleaseLingering() {
	held := &d.lingering
	if next := held.next.Load(); next == 0 || int64(d.Pool.Records.Now()) < next {
		return
	}
	held.mu.Lock()
	defer held.mu.Unlock()
	for now := d.Pool.Records.Now(); len(held.leases) > 0 && held.leases[0].until <= now; {
		d.release(&held.leases[0].Lease, false)
		held.leases[0], held.leases = lingerer{}, held.leases[1:]
	}
	held.next.Store(0)
	if len(held.leases) > 0 {
		held.next.Store(int64(held.leases[0].until))
	}
}
