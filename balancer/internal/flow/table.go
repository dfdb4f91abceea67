package flow

import (
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dwaylb/dway/balancer/internal/route"
)

const (
	// mostFlows take about 20 MB. A full table drops a flow for a new one only if it has been unused for unusedFor.
	mostFlows, unusedFor = 1 << 15, 10 * time.Minute
	// A name earns its flow by coming so many times, while it is among the last mostCandidates that have none.
	recurrence, mostCandidates = 3, 1 << 15
)

// Level is what tells flows apart at one level.
type Level uint8

// Package balancer describes these.
const (
	ByRoute Level = iota + 1
	ByName
)

// Levels has one level or two, or none if the queue is not fair.
type Levels [2]Level

// Table is a pool's flows. The zero Table is ready to use, and is safe for concurrent use.
type Table struct {
	Lengths

	mu         sync.Mutex
	flows      *simplelru.LRU[key, *Flow]
	candidates *simplelru.LRU[key, int]
	newcomers  *Flow
}

type key struct {
	parent *Flow
	route  *route.Route
	name   uint64 // 0 at a level of routes
}

// Find returns a request's flow. names has one for each level that goes by name, and any that is missing is empty.
func (t *Table) Find(levels Levels, r *route.Route, names []string, now time.Duration) (f *Flow) {
	if !r.HasServed() {
		r = nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.flows == nil { // The errors are for sizes below 1.
		t.flows, _ = simplelru.NewLRU[key, *Flow](mostFlows, nil)
		t.candidates, _ = simplelru.NewLRU[key, int](mostCandidates, nil)
	}
	for _, level := range levels {
		switch level {
		case ByRoute:
			f = t.step(key{parent: f, route: r}, "", now)
		case ByName:
			var name string
			if len(names) > 0 {
				name, names = names[0], names[1:]
			}
			f = t.step(key{parent: f, name: xxhash.Sum64String(name) | 1}, name, now)
		}
	}
	return f
}

func (t *Table) step(k key, name string, now time.Duration) *Flow {
	f, known := t.flows.Get(k)
	switch {
	case known:
	case (name == "" || t.recurs(k)) && t.hasRoom(now):
		f = newFlow(k.parent, k.route, name, k.name != 0)
		t.flows.Add(k, f)
	default:
		newcomers := &t.newcomers
		if k.parent != nil {
			newcomers = &k.parent.newcomers
		}
		if *newcomers == nil {
			*newcomers = &Flow{Parent: k.parent, name: "(new)"}
		}
		f = *newcomers
	}
	f.usedAt = now
	return f
}

func (t *Table) recurs(k key) bool {
	seen, _ := t.candidates.Peek(k)
	if seen+1 < recurrence {
		t.candidates.Add(k, seen+1)
		return false
	}
	t.candidates.Remove(k)
	return true
}

func (t *Table) hasRoom(now time.Duration) bool {
	if t.flows.Len() < mostFlows {
		return true
	}
	_, oldest, _ := t.flows.GetOldest()
	return now-oldest.usedAt >= unusedFor
}

// Len returns the number of flows, apart from those of newcomers.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.flows == nil {
		return 0
	}
	return t.flows.Len()
}

// All returns the flows of every level.
func (t *Table) All() (all []*Flow) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.flows != nil {
		all = t.flows.Values()
	}
	if t.newcomers != nil {
		all = append(all, t.newcomers)
	}
	for _, f := range all {
		if f.newcomers != nil {
			all = append(all, f.newcomers)
		}
	}
	return all
}
