package wait

import (
	"testing"

	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/registry"
)

// A server may join after a request has set out for the queue, and before the queue counts it.
// That change wakes nobody, so the request must see the new server itself.
func TestAServerThatHasJustJoinedCountsAsFree(t *testing.T) {
	q := Queue{Pool: new(pool.Pool)}
	q.Pool.Init(nil, func() {})
	q.Pool.Replace(&pool.Options{}, nil, nil)
	free := q.anyFree()
	if free() {
		t.Error("an empty pool has a free slot")
	}
	if q.Pool.Replace(nil, []registry.Listing{{Address: "a", Weight: 1}}, nil); !free() {
		t.Error("the new server was not seen")
	}
}
