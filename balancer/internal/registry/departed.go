package registry

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer/internal/server"
)

// departure is a server that has left the pool.
type departure struct {
	Member
	until time.Duration // when it is no longer expected back, or 0 if it never was
}

// departures is the servers whose state may be needed again, by address.
type departures map[string]*departure

// expected returns the server if it is expected back, or else nil.
func (d departures) expected(address string, now time.Duration) *Member {
	if gone := d[address]; gone != nil && now < gone.until {
		return &gone.Member
	}
	return nil
}

// recall returns a server that joins, with what it left behind. One that was not
// expected back has its state, if that is still known, but nothing that an operator set.
func (d departures) recall(address string, now time.Duration) Member {
	gone := d[address]
	delete(d, address)
	switch {
	case gone != nil && now < gone.until:
		return gone.Member
	case gone != nil && (gone.until == 0 || gone.Busy()):
		gone.Serving = false
		return Member{Server: gone.Server}
	}
	return Member{Server: &server.Server{Address: address}}
}

// forget drops the idle servers that are not expected back. If too many remain, it drops
// a quarter more, the longest gone first, but last of all those that an operator has changed.
func (d departures) forget(now time.Duration) {
	maps.DeleteFunc(d, func(_ string, gone *departure) bool { return now >= gone.until && !gone.Busy() })
	if len(d) <= maxDeparted {
		return
	}
	changed := func(gone *departure) int {
		if gone.Draining || gone.Weight != gone.ListedWeight {
			return 1
		}
		return 0
	}
	for _, gone := range slices.SortedFunc(maps.Values(d), func(a, b *departure) int {
		return cmp.Or(cmp.Compare(changed(a), changed(b)), cmp.Compare(a.until, b.until))
	}) {
		if len(d) > maxDeparted*3/4 && !gone.Busy() {
			delete(d, gone.Address)
		}
	}
}
