// Package affinity gives each key an order of servers, by weighted rendezvous hashing.
//
// The order depends only on the key and on the servers' addresses and weights. So all
// proxies agree on it, and a server that joins or leaves changes the place of no other.
// It is a stored format, since servers' caches outlive a release: a golden test pins it.
//
// Ranking all servers for each request would take time in proportion to their number. So
// keys are hashed to a fixed number of slots, and a large pool remembers the start of each
// slot's order, in a table of 512 KiB. After the members change, each slot's first pick ranks every
// server again. So does a pick for which none of the servers in that start is available.
package affinity

import (
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

const (
	// slots gives each of 100 equal servers its share to within 4%, and each of 1,000 to within 12%.
	slots = 1 << 16
	// smallPool is the size up to which ranking is quick enough to need no table.
	smallPool = 15

	// A key gains while it has over 3 in 5 of the requests that find its server busy. It is hot
	// after some 32 more such requests than that, and loses that as quickly.
	voteFor, voteAgainst = 2, 3
	hotVotes, mostVotes  = 64, 128
)

// Slot stands for the keys that share an order. 0 is no key.
type Slot uint16

// SlotOf returns a key's slot, which is 0 only for the key 0.
func SlotOf(key uint32) Slot {
	if key == 0 {
		return 0
	}
	return Slot(1 + mix(uint64(key))%(slots-1))
}

// Chance returns a number from 0 to 1 that is fixed for the slot, and unrelated to its order.
func (s Slot) Chance() float64 { return float64(mix(^uint64(s))>>11) / (1 << 53) }

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Order ranks a fixed set of servers, which are numbered as they were added. Once they have
// been, it is safe for concurrent use. The zero Order has none.
type Order struct {
	servers  []server
	weighted bool
	// heads is made for a large pool when it is first used, and filled slot by slot.
	heads atomic.Pointer[[slots]atomic.Uint64]
}

type server struct {
	seed   uint64
	weight float64
}

// Add adds a server of weight 1 or more.
func (o *Order) Add(address string, weight int) {
	o.servers = append(o.servers, server{xxhash.Sum64String(address), float64(weight)})
	o.weighted = o.weighted || float64(weight) != o.servers[0].weight
}

// rank is lower for a server that comes earlier. A server comes first in proportion to its
// weight, because its rank is an exponential variate with the weight as its rate.
func (o *Order) rank(salt uint64, i int) float64 {
	uniform := float64(int64(mix(o.servers[i].seed^salt)>>11)) / (1 << 53)
	if !o.weighted {
		return uniform // The logarithm would not change the order.
	}
	return -math.Log(1-uniform) / o.servers[i].weight
}

// Head is the start of an order: all of it for up to 15 servers, the first 9 of 100, and
// the first 6 of 1,000.
type Head struct {
	packed uint64 // each server's number plus 1, from the low bits up
	width  int
}

// Whole reports whether the head had all the servers.
func (h *Head) Whole() bool { return h.width == bits.Len(smallPool) }

// Next removes and returns the first server, or -1 if none is left.
func (h *Head) Next() int {
	first := int(h.packed & (1<<h.width - 1))
	h.packed >>= h.width
	return first - 1
}

// Head returns the start of a slot's order.
func (o *Order) Head(slot Slot) Head {
	width := max(bits.Len(uint(len(o.servers))), bits.Len(smallPool))
	if len(o.servers) <= smallPool {
		return Head{o.pack(slot, width), width}
	}
	if o.heads.Load() == nil {
		o.heads.CompareAndSwap(nil, new([slots]atomic.Uint64))
	}
	known := &o.heads.Load()[slot]
	if known.Load() == 0 {
		known.Store(o.pack(slot, width)) // Picks that race here store the same value.
	}
	return Head{known.Load(), width}
}

// pack finds the lowest ranks by insertion, and returns as many of their servers as fit in a word.
func (o *Order) pack(slot Slot, width int) (packed uint64) {
	var ranks [smallPool + 2]float64
	var numbers [smallPool + 2]int
	salt, room, count := mix(uint64(slot)), 64/width, 0
	for i := range o.servers {
		rank, at := o.rank(salt, i), count
		for ; at > 0 && rank < ranks[at-1]; at-- {
			ranks[at], numbers[at] = ranks[at-1], numbers[at-1]
		}
		ranks[at], numbers[at], count = rank, i, min(count+1, room)
	}
	for at, number := range numbers[:count] {
		packed |= uint64(number+1) << (at * width)
	}
	return packed
}

// First returns the earliest server in a slot's whole order that is usable, or -1. It ranks
// every server, so it is for when none of the [Head] will do.
func (o *Order) First(slot Slot, usable func(server int) bool) int {
	salt, first, lowest := mix(uint64(slot)), -1, math.Inf(1)
	for i := range o.servers {
		if rank := o.rank(salt, i); rank < lowest && usable(i) {
			first, lowest = i, rank
		}
	}
	return first
}
