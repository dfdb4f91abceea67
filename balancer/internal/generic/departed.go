package registry

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// Absence is how long a discovered server is expected back. DNS that gives a random
	// half of a pool once a minute, as often as Caddy asks, names a given server within
	// that time in 97% of cases.
	Absence = 5 * time.Minute
	// maxDeparted bounds the idle servers that are remembered, since requests can make
	// up addresses. It is four times the largest pool that the benchmarks have.
	maxDeparted = 4096
)

// departure is a server that has left the pool.
type departure[S State] struct {
	Member[S]
	until time.Duration // when it is no longer expected back, or 0 if it never was
}

// departures is the servers whose state may be needed again, by address.
type departures[S State] map[string]*departure[S]

// expected returns the server if it is expected back, or else nil.
func (d departures[S]) expected(address string, now time.Duration) *Member[S] {
	if gone := d[address]; gone != nil && now < gone.until {
		return &gone.Member
	}
	return nil
}

// recall returns a server that joins, with what it left behind. One that was not
// expected back has its state, if that is still known, but nothing that an operator set.
func (d departures[S]) recall(address string, now time.Duration) (member Member[S], known bool) {
	gone := d[address]
	delete(d, address)
	switch {
	case gone == nil:
		return member, false
	case now < gone.until:
		return gone.Member, true
	}
	return Member[S]{Address: address, State: gone.State}, gone.until == 0 || gone.State.Busy()
}

// forget drops the idle servers that are not expected back. If too many remain, it drops
// a quarter more, the longest gone first, but last of all those that an operator has changed.
func (d departures[S]) forget(now time.Duration) {
	maps.DeleteFunc(d, func(_ string, gone *departure[S]) bool { return now >= gone.until && !gone.State.Busy() })
	if len(d) <= maxDeparted {
		return
	}
	changed := func(gone *departure[S]) int {
		if gone.Draining || gone.Weight != gone.ListedWeight {
			return 1
		}
		return 0
	}
	for _, gone := range slices.SortedFunc(maps.Values(d), func(a, b *departure[S]) int {
		return cmp.Or(cmp.Compare(changed(a), changed(b)), cmp.Compare(a.until, b.until))
	}) {
		if len(d) > maxDeparted*3/4 && !gone.State.Busy() {
			delete(d, gone.Address)
		}
	}
}
