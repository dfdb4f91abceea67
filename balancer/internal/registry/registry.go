// Package registry keeps a pool's membership: its servers, their weights and
// whether they drain. It is off the hot path. Every transaction publishes an
// immutable list of members that carries each server's live state over.
package registry

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/go-memdb"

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

	members, byID = "members", "id" // the table and its index
)

// ErrUnknown means that no member has the address.
var ErrUnknown = errors.New("no such server in the pool")

// Listing is a server as its configuration gives it.
type Listing struct {
	Address string
	Weight  int
}

// Member is one server of the pool.
type Member struct {
	*server.Server
	Position     int // in the list that was last given
	ListedWeight int
	Weight       int // ListedWeight, unless an operator has changed it
	Draining     bool
}

// Registry is safe for concurrent use.
type Registry struct {
	db       *memdb.MemDB
	publish  func([]Member)
	now      func() time.Duration
	departed departures // guarded by the write transaction
}

// New returns an empty registry. publish receives the members, in their listed
// order, within each transaction, so calls to it never overlap or change places.
// now must be above 0.
func New(publish func([]Member), now func() time.Duration) *Registry {
	db, err := memdb.NewMemDB(&memdb.DBSchema{Tables: map[string]*memdb.TableSchema{
		members: {Name: members, Indexes: map[string]*memdb.IndexSchema{
			byID: {Name: byID, Unique: true, Indexer: &memdb.StringFieldIndex{Field: "Address"}},
		}},
	}})
	must(err)
	return &Registry{db: db, publish: publish, now: now, departed: departures{}}
}

// Replace makes the listed servers the members. Their addresses must be distinct and not empty.
// amend has the last word on each member's Weight and Draining.
//
// A server that stays goes on draining, and keeps an operator's weight unless its listed weight has
// changed. One that leaves loses both. A discovered list may be incomplete, and its weights may vary
// with the other servers in it. So there an operator's weight always stays, and a server that leaves
// is remembered whole for the length of an [Absence].
func (r *Registry) Replace(listings []Listing, discovered bool, amend func(*Member)) {
	txn := r.db.Txn(true)
	defer txn.Abort()
	now, until := r.now(), time.Duration(0)
	if discovered {
		until = now + Absence
	}
	old, _ := list(txn)
	leaving := make(map[string]Member, len(old))
	for _, member := range old {
		leaving[member.Address] = member
	}
	for position, listing := range listings {
		before, stays := leaving[listing.Address]
		delete(leaving, listing.Address)
		member := before
		if !stays {
			member = r.departed.recall(listing.Address, now)
		}
		if member.Weight == member.ListedWeight || !discovered && member.ListedWeight != listing.Weight {
			member.Weight = listing.Weight
		}
		member.ListedWeight, member.Position = listing.Weight, position
		if amend(&member); !stays || member != before {
			must(txn.Insert(members, new(member)))
		}
	}
	r.departed.forget(now)
	for address, member := range leaving {
		must(txn.Delete(members, &member))
		// Even an idle one is kept until the next change: picks land on it until this one is published.
		r.departed[address] = &departure{member, until}
	}
	r.commit(txn)
}

// Update changes the Weight or Draining of a member, or of a server that is expected back.
func (r *Registry) Update(address string, change func(*Member)) error {
	txn := r.db.Txn(true)
	defer txn.Abort()
	if absent := r.departed.expected(address, r.now()); absent != nil {
		// It is in no plan, so only here can it be seen to stop taking requests.
		if change(absent); absent.Draining || absent.Weight == 0 {
			absent.Serving = false
		}
		return nil
	}
	row, err := txn.First(members, byID, address)
	if must(err); row == nil {
		return fmt.Errorf("%q: %w", address, ErrUnknown)
	}
	member := *row.(*Member)
	if change(&member); member != *row.(*Member) {
		must(txn.Insert(members, &member))
		r.commit(txn)
	}
	return nil
}

// Absent returns a server that has left and is expected back.
func (r *Registry) Absent(address string) (member Member, ok bool) {
	txn := r.db.Txn(true)
	defer txn.Abort()
	if absent := r.departed.expected(address, r.now()); absent != nil {
		return *absent, true
	}
	return member, false
}

// Watch returns the members, and a channel that closes when they next change.
func (r *Registry) Watch() ([]Member, <-chan struct{}) {
	return list(r.db.Txn(false))
}

func (r *Registry) commit(txn *memdb.Txn) {
	current, _ := list(txn)
	r.publish(current)
	txn.Commit()
}

func list(txn *memdb.Txn) ([]Member, <-chan struct{}) {
	rows, err := txn.Get(members, byID)
	must(err)
	var found []Member
	for row := rows.Next(); row != nil; row = rows.Next() {
		found = append(found, *row.(*Member))
	}
	slices.SortFunc(found, func(a, b Member) int { return cmp.Compare(a.Position, b.Position) })
	return found, rows.WatchCh()
}

// must panics on errors that only a row or query at odds with the schema can cause.
func must(err error) {
	if err != nil {
		panic(fmt.Errorf("registry: %w", err))
	}
}
