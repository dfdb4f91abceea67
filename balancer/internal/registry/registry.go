// Package registry keeps a pool's members: its servers, their weights and whether they drain. It
// also remembers those that have left, since their requests run on and they may come back.
package registry

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer/internal/server"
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

// Listing is a server as its configuration gives it.
type Listing struct {
	Address string
	Weight  int
	Details
}

// Details are what service discovery knows of a server, as balancer.Endpoint describes.
type Details struct {
	Zone, Name           string
	Unready, Terminating bool
}

// Member is a server that is in the pool, or was lately.
type Member struct {
	*server.Server
	Details
	ListedWeight int
	Weight       int // ListedWeight, unless an operator has changed it
	Draining     bool
	// Everywhere says that the drain is of its address, and so holds in the program's other pools too.
	Everywhere bool
	// Serving says that it has been taking requests, and so needs no slow start.
	Serving bool
	until   time.Duration // when one that has left is no longer expected back, or 0 if it never was
}

// Replaced reports whether a listing of the member's address is that of another server, such as a new pod.
func (m *Member) Replaced(by Listing) bool { return m.Name != "" && by.Name != "" && m.Name != by.Name }

// Registry is not safe for concurrent use.
type Registry struct {
	Members          []*Member // in their listed order
	listed, departed map[string]*Member
}

// New returns an empty registry.
func New() *Registry { return &Registry{departed: map[string]*Member{}} }

// Replace makes the listed servers the members. Their addresses must be distinct.
//
// A server that stays goes on draining, and keeps an operator's weight unless its listed weight has
// changed. One that leaves loses both. A discovered list may be incomplete, and its weights may vary
// with the other servers in it. So there an operator's weight always stays, and a server that leaves
// is remembered whole for the length of an [Absence].
func (r *Registry) Replace(listings []Listing, discovered bool, now time.Duration) {
	members, listed := make([]*Member, len(listings)), make(map[string]*Member, len(listings))
	for i, listing := range listings {
		m := r.recall(listing.Address, now)
		if m.Replaced(listing) {
			m = &Member{Server: m.Server}
		}
		if m.Weight == m.ListedWeight || !discovered && m.ListedWeight != listing.Weight {
			m.Weight = listing.Weight
		}
		m.ListedWeight, m.Details, m.until = listing.Weight, listing.Details, 0
		members[i], listed[m.Address] = m, m
		delete(r.listed, m.Address)
		delete(r.departed, m.Address)
	}
	// The servers that leave now are kept even if they are idle, as picks under way may yet take them.
	r.forget(now)
	for address, leaving := range r.listed {
		if discovered {
			leaving.until = now + Absence
		}
		r.departed[address] = leaving
	}
	r.Members, r.listed = members, listed
}

// Find returns a member, or a server that is expected back, or else nil.
func (r *Registry) Find(address string, now time.Duration) (m *Member, listed bool) {
	if gone := r.departed[address]; gone != nil && now < gone.until {
		return gone, false
	}
	m, listed = r.listed[address]
	return m, listed
}

// DrainedEverywhere returns the addresses that are so, among those that [Registry.Find] would find, in order.
func (r *Registry) DrainedEverywhere(now time.Duration) (addresses []string) {
	for _, members := range []map[string]*Member{r.listed, r.departed} {
		for address, m := range members {
			if found, _ := r.Find(address, now); m.Everywhere && found == m {
				addresses = append(addresses, address)
			}
		}
	}
	slices.Sort(addresses)
	return addresses
}

// recall returns a server that is being listed, with what is known of it. One that was not
// expected back keeps its counts, if they are still there, but nothing that an operator has set.
func (r *Registry) recall(address string, now time.Duration) *Member {
	if m, _ := r.Find(address, now); m != nil {
		return m
	}
	if gone := r.departed[address]; gone != nil && (gone.until == 0 || gone.Busy()) {
		return &Member{Server: gone.Server}
	}
	return &Member{Server: &server.Server{Address: address}}
}

// forget drops the idle servers that are not expected back. If too many remain, it drops
// a quarter more, the longest gone first, but last of all those that an operator has changed.
func (r *Registry) forget(now time.Duration) {
	maps.DeleteFunc(r.departed, func(_ string, gone *Member) bool { return now >= gone.until && !gone.Busy() })
	if len(r.departed) <= maxDeparted {
		return
	}
	changed := func(gone *Member) int {
		if gone.Draining || gone.Weight != gone.ListedWeight {
			return 1
		}
		return 0
	}
	for _, gone := range slices.SortedFunc(maps.Values(r.departed), func(a, b *Member) int {
		return cmp.Or(cmp.Compare(changed(a), changed(b)), cmp.Compare(a.until, b.until))
	}) {
		if len(r.departed) > maxDeparted*3/4 && !gone.Busy() {
			delete(r.departed, gone.Address)
		}
	}
}
