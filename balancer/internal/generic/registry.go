// Package registry keeps a pool's membership: its servers, their weights and
// whether they drain. It is off the hot path. Every transaction publishes an
// immutable list of members that carries each server's live state over.
package registry

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-memdb"
)

const (
	members = "members"
	byID    = "id"
)

// ErrUnknown means that no member has the address.
var ErrUnknown = errors.New("no such server in the pool")

// State is what lives on while a server's membership changes.
type State interface {
	// Busy reports whether the server holds requests, so that its state must be
	// found again if it leaves and returns.
	Busy() bool
}

// Listing is a server as its configuration gives it.
type Listing struct {
	Address string
	Weight  int
}

// Member is one server of the pool.
type Member[S State] struct {
	Address      string
	Position     int // in the list that was last given
	ListedWeight int
	Weight       int // ListedWeight, unless an operator has changed it
	Draining     bool
	State        S
	// Unit is the weight of a server that gets the pool's limit as it is configured.
	Unit int
}

// Limit returns the member's part of a limit, by its weight. It is at least 1, and
// math.MaxInt if it would overflow.
func (m *Member[S]) Limit(limit int) int {
	if m.Weight > 0 && limit >= math.MaxInt/2/m.Weight {
		return math.MaxInt
	}
	return max((limit*m.Weight+m.Unit/2)/m.Unit, 1)
}

// Registry is safe for concurrent use.
type Registry[S State] struct {
	db       *memdb.MemDB
	newState func(address string) S
	publish  func([]Member[S])
	now      func() time.Duration
	departed departures[S] // guarded by the write transaction
	// discovers says that the last list came from discovery.
	discovers atomic.Bool
}

// New returns an empty registry. publish receives the members, in their listed
// order, within each transaction, so calls to it never overlap or change places.
// now must be above 0.
func New[S State](newState func(address string) S, publish func([]Member[S]), now func() time.Duration) *Registry[S] {
	db, err := memdb.NewMemDB(&memdb.DBSchema{Tables: map[string]*memdb.TableSchema{
		members: {Name: members, Indexes: map[string]*memdb.IndexSchema{
			byID: {Name: byID, Unique: true, Indexer: &memdb.StringFieldIndex{Field: "Address"}},
		}},
	}})
	must(err)
	return &Registry[S]{db: db, newState: newState, publish: publish, now: now, departed: departures[S]{}}
}

// Replace makes the listed servers the members. Their addresses must be distinct
// and not empty. A server that stays goes on draining, and keeps an operator's
// weight unless its listed weight has changed. One that leaves loses both.
func (r *Registry[S]) Replace(listings []Listing) { r.replace(listings, 1, false) }

// Discover is Replace for a list that may be incomplete, with a [Member.Unit] of its own.
// A server that leaves is remembered whole for the length of an [Absence]. An operator's
// weight always stays, since a listed one may vary with the other servers in the list.
func (r *Registry[S]) Discover(listings []Listing, unit int) { r.replace(listings, unit, true) }

func (r *Registry[S]) replace(listings []Listing, unit int, discovered bool) {
	txn := r.db.Txn(true)
	defer txn.Abort()
	r.discovers.Store(discovered)
	now, until := r.now(), time.Duration(0)
	if discovered {
		until = now + Absence
	}
	old, _ := list[S](txn)
	leaving := make(map[string]Member[S], len(old))
	for _, member := range old {
		leaving[member.Address] = member
	}
	for position, listing := range listings {
		before, stays := leaving[listing.Address]
		delete(leaving, listing.Address)
		member := before
		if !stays {
			member = r.joining(listing.Address, now)
		} else if before.ListedWeight == listing.Weight && before.Position == position && before.Unit == unit {
			continue
		}
		if member.Weight == member.ListedWeight || !discovered && member.ListedWeight != listing.Weight {
			member.Weight = listing.Weight
		}
		member.ListedWeight, member.Position, member.Unit = listing.Weight, position, unit
		must(txn.Insert(members, new(member)))
	}
	r.departed.forget(now)
	for address, member := range leaving {
		must(txn.Delete(members, &member))
		// Even an idle one is kept until the next change: picks land on it until this one is published.
		r.departed[address] = &departure[S]{member, until}
	}
	r.commit(txn)
}

func (r *Registry[S]) joining(address string, now time.Duration) Member[S] {
	if member, known := r.departed.recall(address, now); known {
		return member
	}
	return Member[S]{Address: address, State: r.newState(address)}
}

// Update changes the Weight or Draining of a member, or of a server that is expected back.
func (r *Registry[S]) Update(address string, change func(*Member[S])) error {
	txn := r.db.Txn(true)
	defer txn.Abort()
	if absent := r.departed.expected(address, r.now()); absent != nil {
		change(absent)
		return nil
	}
	row, err := txn.First(members, byID, address)
	if must(err); row == nil {
		return fmt.Errorf("%q: %w", address, ErrUnknown)
	}
	member := *row.(*Member[S])
	change(&member)
	must(txn.Insert(members, &member))
	r.commit(txn)
	return nil
}

// Discovers reports whether the members were last given to [Registry.Discover].
func (r *Registry[S]) Discovers() bool { return r.discovers.Load() }

// Find returns a member, or a server that is expected back.
func (r *Registry[S]) Find(address string) (member Member[S], ok bool) {
	row, err := r.db.Txn(false).First(members, byID, address)
	if must(err); row == nil {
		return r.Absent(address)
	}
	return *row.(*Member[S]), true
}

// Absent returns a server that has left and is expected back.
func (r *Registry[S]) Absent(address string) (member Member[S], ok bool) {
	txn := r.db.Txn(true)
	defer txn.Abort()
	if absent := r.departed.expected(address, r.now()); absent != nil {
		return *absent, true
	}
	return member, false
}

// Watch returns the members, and a channel that closes when they next change.
func (r *Registry[S]) Watch() ([]Member[S], <-chan struct{}) {
	return list[S](r.db.Txn(false))
}

func (r *Registry[S]) commit(txn *memdb.Txn) {
	current, _ := list[S](txn)
	r.publish(current)
	txn.Commit()
}

func list[S State](txn *memdb.Txn) ([]Member[S], <-chan struct{}) {
	rows, err := txn.Get(members, byID)
	must(err)
	var found []Member[S]
	for row := rows.Next(); row != nil; row = rows.Next() {
		found = append(found, *row.(*Member[S]))
	}
	slices.SortFunc(found, func(a, b Member[S]) int { return cmp.Compare(a.Position, b.Position) })
	return found, rows.WatchCh()
}

// must panics on errors that only a row or query at odds with the schema can cause.
func must(err error) {
	if err != nil {
		panic(fmt.Errorf("registry: %w", err))
	}
}
