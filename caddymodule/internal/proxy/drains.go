package proxy

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dwaylb/dway/internal/safe"
)

// drains has the addresses that are drained in every pool of this Caddy.
var drains addressDrains

// addressDrains keeps no drain of its own. An address is drained for as long as some pool has it
// marked so, and all pools follow the marks of all. So such a drain lasts through reloads, reaches a
// fleet and ends just as a pool's own does, and a new server at an old address is not born drained.
type addressDrains struct {
	running func() []*Pool
	current atomic.Pointer[map[string]bool]
	due     atomic.Bool

	mu      sync.Mutex
	holders map[string][]*Pool // that have each address marked
}

func (d *addressDrains) addresses() map[string]bool {
	if current := d.current.Load(); current != nil {
		return *current
	}
	return nil
}

// review follows a change of the pools or of their marks. Its callers hold locks that update needs.
func (d *addressDrains) review() {
	if d.due.CompareAndSwap(false, true) {
		go safe.Do("passing drains on", func() {
			d.due.Store(false)
			d.update(func([]*Pool) {})
		})
	}
}

// update makes a change, and then has every pool follow the marks.
func (d *addressDrains) update(change func(pools []*Pool)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	pools, holders, addresses := d.running(), map[string][]*Pool{}, map[string]bool{}
	change(pools)
	for _, p := range pools {
		for _, address := range p.Balancer.Drains().Marked() {
			holders[address], addresses[address] = append(holders[address], p), true
		}
	}
	for address, before := range d.holders {
		restored := func(p *Pool) bool { return slices.Contains(pools, p) && p.Balancer.Drains().Knows(address) }
		if !addresses[address] && !slices.ContainsFunc(before, restored) { // Its pools have gone, or have let it go.
			if heirs := mark(pools, address); len(heirs) > 0 {
				holders[address], addresses[address] = heirs, true
			}
		}
	}
	d.holders = holders
	d.current.Store(&addresses)
	for _, p := range pools {
		p.Balancer.Drains().Follow(addresses, d.review)
		p.KeepWatch() // so that a change is logged
	}
}

// mark returns the pools in which it has marked an address. If any of those that have it is in a
// fleet, the others are left to follow, since a restore at another proxy would not reach them.
func mark(pools []*Pool, address string) (marked []*Pool) {
	for _, shared := range []bool{true, false} {
		for _, p := range pools {
			if (p.Settings().Store != nil) == shared && p.Balancer.Drains().Mark(address) {
				marked = append(marked, p)
			}
		}
		if len(marked) > 0 {
			break
		}
	}
	return marked
}

// DrainEverywhere drains some addresses in every pool, unless allowed returns an error. No other
// such drain can come between the two.
func DrainEverywhere(addresses []string, allowed func() error) (err error) {
	drains.update(func(pools []*Pool) {
		if err = allowed(); err == nil {
			for _, address := range addresses {
				mark(pools, address)
			}
		}
	})
	return err
}

// RestoreEverywhere ends every drain of some addresses, in every pool.
func RestoreEverywhere(addresses []string) {
	drains.update(func(pools []*Pool) {
		for _, address := range addresses {
			delete(drains.holders, address)
			for _, p := range pools {
				_ = p.Balancer.SetDraining(address, false) // It fails in the pools that lack the address.
			}
		}
	})
}

// DrainedEverywhere reports whether an address is, once the latest changes have been passed on.
func DrainedEverywhere(address string) bool {
	drains.update(func([]*Pool) {})
	return drains.addresses()[address]
}
