package patience

import (
	"sync"

	"github.com/dwaylb/dway/priority"
)

// Demand measures each class's load. While requests wait, slots come free as fast as the pool
// can serve, so the load is the number of arrivals for each slot. The zero Demand is ready to
// use, and is safe for concurrent use.
type Demand struct {
	mu       sync.Mutex
	arrivals [priority.MaxClasses]float64
	slots    float64
}

// Arrive records a request that has found others waiting.
func (d *Demand) Arrive(class priority.Class) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.arrivals[class]++
}

// Admit records that a waiter has got a slot.
func (d *Demand) Admit() {
	const keep = 1 - 1.0/demandMemory
	d.mu.Lock()
	defer d.mu.Unlock()
	d.slots = d.slots*keep + 1
	for class := range d.arrivals {
		d.arrivals[class] *= keep
	}
}

// Fits reports whether the pool can serve all of a class and of those that are more urgent.
func (d *Demand) Fits(class priority.Class) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	var arrivals float64
	for _, n := range d.arrivals[:class+1] {
		arrivals += n
	}
	return arrivals <= fitting*d.slots
}
