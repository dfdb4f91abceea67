// Package route tells kinds of request apart, so that the parts that learn can compare like with like.
//
// A route is a method and a path, with the segments that vary replaced by a star, as in
// "GET /users/*/posts". Routes are learned from traffic, and form a tree with a level for each
// segment. A segment gets a branch of its own once it has recurred. All others share the star's
// branch: numbers and IDs, slugs, which seldom recur or are too many, and a scanner's guesses.
//
// A route says which answers a server's latency is compared with, which wait is a hang, when a
// deadline is too near, how long abandoned work keeps its slot, and what a request costs when a
// limit is being found. Under fair queueing it can be a flow.
//
// Some services hide all their costs behind one route, so nothing may depend on routes to be safe.
package route

import (
	"math/bits"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dwaylb/dway/internal/pathid"
)

const (
	// mostRoutes counts every branch. The table then takes about 1 MB.
	mostRoutes = 2048
	// Segments beyond mostSegments are ignored.
	mostSegments = 8

	// Each branch tracks so many segments that have no branch yet. One of them gets its own when it
	// has been seen recurrence times more than the rest of those that share its place.
	candidates, recurrence, reshuffle = 32, 4, 4096
	// mostBranches are too many for the names of one level, so they are slugs. Only those that have
	// served outstanding times as much as the median stay, and newcomers must recur that much more.
	mostBranches, outstanding = 100, 8
	// A full table drops the routes that have served nothing for this long.
	unusedFor = 10 * time.Minute
)

// Table is a pool's routes. The zero Table is ready to use, and is safe for concurrent use.
type Table struct {
	root Route // also keeps the waits of requests whose route is not known
	// Waits and Holds relate the routes' durations of each kind to one another.
	Waits, Holds Comparison

	mu      sync.Mutex // guards all changes to the tree
	size    int
	sweptAt time.Duration
}

// branch is a route's place in the tree.
type branch struct {
	named atomic.Pointer[[]name] // is replaced, and never changed
	star  atomic.Pointer[Route]

	// The table's lock guards the rest.
	candidates *[candidates]candidate
	// counted is the segments that had no branch, and strangers those since one was last added.
	counted, strangers int
	hasSlugs           bool
	// servedAtSweep is what the route had served when unused ones were last dropped.
	servedAtSweep uint64
}

// name is a branch of its own. A scan compares sketches of the segments first.
type name struct {
	sketch uint32
	*Route
}

func sketchOf(segment string) uint32 {
	if segment == "" {
		return 0
	}
	return uint32(len(segment))<<24 | uint32(segment[0])<<16 | uint32(segment[len(segment)/2])<<8 | uint32(segment[len(segment)-1])
}

func (b *branch) names() []name {
	if named := b.named.Load(); named != nil {
		return *named
	}
	return nil
}

func (b *branch) find(segment string) *Route {
	sketch := sketchOf(segment)
	for _, n := range b.names() {
		if n.sketch == sketch && n.segment == segment {
			return n.Route
		}
	}
	return nil
}

type candidate struct{ hash, lead uint32 }

// Find returns a request's route, or nil if that is not known yet. It takes no lock for a known route
// without slugs, never waits, and allocates only to add a route. now is read if the table is full.
func (t *Table) Find(method, path string, now func() time.Duration) *Route {
	r := t.step(&t.root, method, now)
	for depth := 0; r != nil && path != "" && depth < mostSegments; {
		if path[0] == '/' {
			path = path[1:]
			continue
		}
		end := strings.IndexByte(path, '/')
		if end < 0 {
			end = len(path)
		}
		r, path, depth = t.step(r, path[:end], now), path[end:], depth+1
	}
	return r
}

// All yields every route. It takes no lock.
func (t *Table) All(yield func(*Route) bool) { t.root.walk(yield) }

func (r *Route) walk(yield func(*Route) bool) bool {
	for _, child := range append(slices.Clone(r.names()), name{Route: r.star.Load()}) {
		if child.Route != nil && (!yield(child.Route) || !child.walk(yield)) {
			return false
		}
	}
	return true
}

func (t *Table) step(from *Route, segment string, now func() time.Duration) *Route {
	if r := from.find(segment); r != nil {
		return r
	}
	star, varies := from.star.Load(), pathid.Is(segment)
	if star != nil && varies || !t.mu.TryLock() {
		return star
	}
	r := t.learn(from, segment, varies, now)
	t.mu.Unlock()
	return r
}

func (t *Table) learn(from *Route, segment string, varies bool, now func() time.Duration) *Route {
	if !varies && from.recurs(segment) && t.hasRoom(now) {
		return t.addNamed(from, segment)
	}
	// The star waits for longer than a name does, or the first requests of every route would make one.
	if from.strangers++; from.star.Load() == nil && (varies || from.strangers > 2*recurrence) && t.hasRoom(now) {
		from.star.Store(t.newRoute(from, "*"))
	}
	return from.star.Load()
}

// recurs counts a segment, and reports whether it has earned a branch. Segments that share a place
// cancel one another's counts, as in Boyer and Moore's vote.
func (b *branch) recurs(segment string) bool {
	if b.candidates == nil {
		b.candidates = new([candidates]candidate)
	}
	hash := xxhash.Sum64String(segment)
	// Places change now and then, or two routes that take strict turns would cancel each other for ever.
	b.counted++
	c := &b.candidates[bits.RotateLeft64(hash, 5*(b.counted/reshuffle))%candidates]
	if c.lead == 0 {
		c.hash = uint32(hash >> 32)
	}
	if c.hash != uint32(hash>>32) {
		c.lead--
		return false
	}
	if c.lead++; c.lead < recurrence || b.hasSlugs && c.lead < outstanding*recurrence {
		return false
	}
	c.lead = 0
	return true
}

func (t *Table) addNamed(parent *Route, segment string) *Route {
	if r := parent.find(segment); r != nil {
		return r // Another request has just added it.
	}
	named := slices.Clone(parent.names())
	if len(named) >= mostBranches {
		named, parent.hasSlugs = t.dropSlugs(named), true
	}
	r := t.newRoute(parent, segment)
	named, parent.strangers = append(named, name{sketchOf(segment), r}), 0
	parent.named.Store(&named)
	return r
}

func (t *Table) newRoute(parent *Route, segment string) *Route {
	t.size++
	return &Route{parent: parent, segment: strings.Clone(segment)}
}

// dropSlugs keeps the branches that stand out. If the rest are a scanner's, which serve nothing,
// it thus keeps every real one.
func (t *Table) dropSlugs(named []name) []name {
	var served []uint64
	for _, r := range named {
		_, total := r.totals()
		served = append(served, total)
	}
	slices.Sort(served)
	return slices.DeleteFunc(named, func(r name) bool {
		size, total := r.totals()
		if total > outstanding*served[len(served)/2] {
			return false
		}
		t.size -= size
		return true
	})
}

// totals returns the number of routes that begin with r, and what they have served.
func (r *Route) totals() (size int, served uint64) {
	size, served = 1, r.served.Load()
	r.walk(func(below *Route) bool {
		size, served = size+1, served+below.served.Load()
		return true
	})
	return size, served
}

func (t *Table) hasRoom(now func() time.Duration) bool {
	if t.size < mostRoutes {
		return true
	}
	if at := now(); t.sweptAt == 0 || at-t.sweptAt >= unusedFor {
		t.sweptAt = at
		t.root.sweep()
		size, _ := t.root.totals()
		t.size = size - 1
	}
	return false // The branch at hand may just have been dropped.
}

// sweep drops the branches below r that have served nothing since the last sweep, and reports
// whether r or any of them has.
func (r *Route) sweep() (used bool) {
	named := slices.DeleteFunc(slices.Clone(r.names()), func(child name) bool { return !child.sweep() })
	r.named.Store(&named)
	if star := r.star.Load(); star != nil && !star.sweep() {
		r.star.Store(nil)
	}
	before := r.servedAtSweep
	r.servedAtSweep = r.served.Load()
	return r.servedAtSweep > before || len(named) > 0 || r.star.Load() != nil
}
