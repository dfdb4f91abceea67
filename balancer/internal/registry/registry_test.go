package registry

import (
	"fmt"
	"testing"
	"time"
)

func Example() {
	pool := New()
	pool.Replace([]Listing{{Address: "a:80", Weight: 1}, {Address: "b:80", Weight: 1}}, true, 0)
	pool.Replace([]Listing{{Address: "b:80", Weight: 1}}, true, time.Second)
	m, listed := pool.Find("a:80", time.Minute)
	fmt.Println(len(pool.Members), m.Address, listed)
	// Output: 1 a:80 false
}

func TestOperatorsChangesLastUntilTheListOverrulesThem(t *testing.T) {
	pool := New()
	pool.Replace([]Listing{{Address: "a", Weight: 1}}, false, 1)
	a, _ := pool.Find("a", 1)
	before := a.Server
	a.Weight, a.Draining = 5, true
	pool.Replace([]Listing{{Address: "b", Weight: 1}, {Address: "a", Weight: 1}}, false, 1)
	if want := (Member{Server: before, ListedWeight: 1, Weight: 5, Draining: true}); *pool.Members[1] != want {
		t.Errorf("got %+v, want %+v", pool.Members[1], want)
	}
	pool.Replace([]Listing{{Address: "a", Weight: 2}}, false, 1)
	if want := (Member{Server: before, ListedWeight: 2, Weight: 2, Draining: true}); len(pool.Members) != 1 || *pool.Members[0] != want {
		t.Errorf("got %+v, want %+v", pool.Members, want)
	}
	if b, _ := pool.Find("b", 1); b != nil {
		t.Errorf("a server that a config has dropped is still found: %+v", b)
	}
}

func TestOnlyBusyServersAreRemembered(t *testing.T) {
	pool := New()
	both := []Listing{{Address: "busy", Weight: 1}, {Address: "idle", Weight: 1}}
	pool.Replace(both, false, 1)
	busy, idle := pool.Members[0].Server, pool.Members[1].Server
	busy.Counts.Total.Start()
	pool.Replace(nil, false, 1)
	pool.Replace([]Listing{{Address: "other", Weight: 1}}, false, 1)
	pool.Replace(both, false, 1)
	if after := pool.Members; after[0].Server != busy || after[1].Server == idle {
		t.Errorf("before %p and %p, after %p and %p", busy, idle, after[0].Server, after[1].Server)
	}
}

func TestADiscoveredServerIsRememberedForAnAbsence(t *testing.T) {
	for away, kept := range map[time.Duration]bool{Absence - 1: true, Absence: false} {
		pool := New()
		pool.Replace([]Listing{{Address: "a", Weight: 1}}, true, 1)
		before := pool.Members[0].Server
		pool.Replace([]Listing{{Address: "b", Weight: 1}}, true, 1)
		pool.Replace([]Listing{{Address: "b", Weight: 1}}, false, 1) // as a reload does
		absent, _ := pool.Find("a", 1)
		absent.Weight, absent.Draining = 5, true
		absent, _ = pool.Find("a", 1+away)
		pool.Replace([]Listing{{Address: "a", Weight: 2}}, true, 1+away)
		if a := pool.Members[0]; (absent != nil) != kept || a.Draining != kept || (a.Weight == 5) != kept || (a.Server == before) != kept {
			t.Errorf("after %v: got %+v, absent %v", away, a, absent)
		}
	}
}

func TestMadeUpAddressesAreBoundedAndDisplaceNothingThatMatters(t *testing.T) {
	pool := New()
	pool.Replace([]Listing{{Address: "busy", Weight: 1}, {Address: "drained", Weight: 1}}, true, 1)
	pool.Members[0].Counts.Total.Start()
	pool.Members[1].Draining = true
	for round := range 20 {
		var listings []Listing
		for i := range 500 {
			listings = append(listings, Listing{Address: fmt.Sprint(round, ":", i), Weight: 1})
		}
		if pool.Replace(listings, true, 1); len(pool.departed) > maxDeparted+500 {
			t.Fatalf("%d servers are remembered", len(pool.departed))
		}
	}
	if pool.departed["busy"] == nil || pool.departed["drained"] == nil {
		t.Error("a busy or a drained server was forgotten")
	}
}
