package pool

import (
	"maps"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/registry"
	"github.com/dwaylb/dway/internal/share"
)

// Drains lets a program drain an address in all of its pools. Such a drain is marked in some of
// them, where it lasts and reaches a fleet as any other does. The rest only follow those marks, so
// that a restore at another proxy leaves nothing behind.
type Drains struct {
	pool *Pool

	// The pool's lock guards these.
	followed map[string]bool
	marked   []string
	used     bool // some member may be marked
	notify   func()
}

// Drains returns the pool's part in the drains of addresses.
func (p *Pool) Drains() *Drains { return &p.drains }

// Mark drains a server here and in the fleet, with the mark. It reports false if the pool has no such server.
func (d *Drains) Mark(address string) bool {
	return d.pool.Order(address, share.Drain, func(m *registry.Member) { m.Draining, m.Everywhere = true, true })
}

// Marked returns the addresses that have the mark. They must not be changed.
func (d *Drains) Marked() []string {
	d.pool.mu.Lock()
	defer d.pool.mu.Unlock()
	return d.marked
}

// Knows reports whether a server is in the pool, or is expected back.
func (d *Drains) Knows(address string) bool {
	d.pool.mu.Lock()
	defer d.pool.mu.Unlock()
	m, _ := d.pool.registry.Find(address, d.pool.Records.Now())
	return m != nil
}

// Follow drains the servers that have these addresses, now or when they join, until the next call.
// notify is called whenever the pool's own marks change. It must not block, or use the pool.
func (d *Drains) Follow(addresses map[string]bool, notify func()) {
	defer d.pool.lock()()
	if d.notify = notify; !maps.Equal(addresses, d.followed) {
		d.followed = addresses
		d.pool.publish()
	}
}

func (d *Drains) holds(m *registry.Member) bool { return m.Draining || d.followed[m.Address] }

// review follows each change of the pool.
func (d *Drains) review() {
	if !d.used {
		return
	}
	before := d.marked
	d.marked = d.pool.registry.DrainedEverywhere(d.pool.Records.Now())
	if d.used = len(d.marked) > 0; !slices.Equal(before, d.marked) && d.notify != nil {
		d.notify()
	}
}
