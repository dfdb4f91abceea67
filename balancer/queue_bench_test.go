package balancer

import (
	"fmt"
	"testing"
	"time"
)

// BenchmarkFreedSlot ends a request in a full pool. A waiter gets its slot, and a new one joins the queue.
func BenchmarkFreedSlot(b *testing.B) {
	for _, keys := range []bool{false, true} {
		for _, waiters := range []int{10, 100, 1000, 10_000} {
			b.Run(fmt.Sprintf("keys=%v/waiters=%d", keys, waiters), func(b *testing.B) {
				now := time.Unix(1e9, 0)
				pool, err := New(Config{MaxInFlight: 1, QueueLength: 2 * waiters, Now: func() time.Time { return now }}, equal(100))
				if err != nil {
					b.Fatal(err)
				}
				var held []Lease // oldest first
				arrivals := 0
				fill := func() {
					for pool.core.Waiting() < waiters {
						var request Request
						if arrivals++; keys {
							request.Key = Key(arrivals%5000 + 1)
						}
						pool.Enqueue(request, func(lease Lease, _ error) { held = append(held, lease) })
					}
				}
				turn := func() {
					now = now.Add(time.Millisecond)
					oldest := held[0]
					held = held[1:]
					oldest.End(Success)
					fill()
				}
				fill()
				for range 20_000 {
					turn()
				}
				for b.Loop() {
					turn()
				}
			})
		}
	}
}

// BenchmarkFairSlot is BenchmarkFreedSlot with 10,000 waiters, who are in few flows or in one each.
func BenchmarkFairSlot(b *testing.B) {
	const waiters = 10_000
	for _, flows := range []int{10, waiters} {
		b.Run(fmt.Sprint("flows=", flows), func(b *testing.B) {
			now := time.Unix(1e9, 0)
			pool, err := New(Config{MaxInFlight: 1, QueueLength: 2 * waiters, Fair: Fairness{ByName}, Now: func() time.Time { return now }}, equal(100))
			if err != nil {
				b.Fatal(err)
			}
			var held []Lease // oldest first
			var names []string
			for i := range flows {
				names = append(names, fmt.Sprint("tenant-", i))
			}
			arrivals := 0
			turn := func() {
				for ; pool.core.Waiting() < waiters; arrivals++ {
					pool.Enqueue(Request{Flow: pool.FlowOf(Route{}, names[arrivals%flows])}, func(lease Lease, _ error) { held = append(held, lease) })
				}
				now = now.Add(time.Millisecond)
				oldest := held[0]
				held = held[1:]
				oldest.End(Success)
			}
			for range 10 * waiters {
				turn()
			}
			for b.Loop() {
				turn()
			}
		})
	}
}
