package registry

import (
	"errors"
	"fmt"
	"testing"
	"time"
)

func asIs(*Member) {}

func stopped() time.Duration { return 1 }

func Example() {
	pool := New(func(members []Member) { fmt.Println(len(members), members[0].Draining) }, stopped)
	pool.Replace([]Listing{{"a:80", 1}, {"b:80", 1}}, false, asIs)
	_ = pool.Update("a:80", func(m *Member) { m.Draining = true })
	// Output:
	// 2 false
	// 2 true
}

func TestOperatorsChangesLastUntilTheListOverrulesThem(t *testing.T) {
	var got []Member
	pool := New(func(members []Member) { got = members }, stopped)
	pool.Replace([]Listing{{"a", 1}}, false, asIs)
	before := got[0].Server
	if err := pool.Update("a", func(m *Member) { m.Weight, m.Draining = 5, true }); err != nil {
		t.Fatal(err)
	}
	pool.Replace([]Listing{{"b", 1}, {"a", 1}}, false, asIs)
	if want := (Member{before, 1, 1, 5, true}); got[1] != want {
		t.Errorf("got %+v, want %+v", got[1], want)
	}
	pool.Replace([]Listing{{"a", 2}}, false, asIs)
	if want := (Member{before, 0, 2, 2, true}); len(got) != 1 || got[0] != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if err := pool.Update("b", func(*Member) {}); !errors.Is(err, ErrUnknown) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyBusyServersAreRemembered(t *testing.T) {
	pool := New(func([]Member) {}, stopped)
	both := []Listing{{"busy", 1}, {"idle", 1}}
	pool.Replace(both, false, asIs)
	before, _ := pool.Watch()
	before[0].Counts.Total.Start()
	pool.Replace(nil, false, asIs)
	pool.Replace([]Listing{{"other", 1}}, false, asIs)
	pool.Replace(both, false, asIs)
	if after, _ := pool.Watch(); after[0].Server != before[0].Server || after[1].Server == before[1].Server {
		t.Errorf("before %v, after %v", before, after)
	}
}

func TestWatchFiresOnChangesOnly(t *testing.T) {
	pool := New(func([]Member) {}, stopped)
	for i, c := range []struct {
		listings []Listing
		want     bool
	}{{[]Listing{{"a", 1}}, true}, {[]Listing{{"a", 1}}, false}, {[]Listing{{"a", 2}}, true}, {nil, true}} {
		_, changed := pool.Watch()
		pool.Replace(c.listings, false, asIs)
		fired := false
		select {
		case <-changed:
			fired = true
		default:
		}
		if fired != c.want {
			t.Errorf("step %d: fired is %v", i, fired)
		}
	}
}

func TestADiscoveredServerIsRememberedForAnAbsence(t *testing.T) {
	for away, kept := range map[time.Duration]bool{Absence - 1: true, Absence: false} {
		now := time.Duration(1)
		pool := New(func([]Member) {}, func() time.Duration { return now })
		pool.Replace([]Listing{{"a", 1}}, true, asIs)
		before, _ := pool.Watch()
		pool.Replace([]Listing{{"b", 1}}, true, asIs)
		pool.Replace([]Listing{{"b", 1}}, false, asIs) // as a reload does
		if err := pool.Update("a", func(m *Member) { m.Weight, m.Draining = 5, true }); err != nil {
			t.Fatal(err)
		}
		now += away
		_, absent := pool.Absent("a")
		pool.Replace([]Listing{{"a", 2}}, true, asIs)
		after, _ := pool.Watch()
		if a := after[0]; absent != kept || a.Draining != kept || (a.Weight == 5) != kept || (a.Server == before[0].Server) != kept {
			t.Errorf("after %v: got %+v, absent %v", away, a, absent)
		}
	}
}

func TestMadeUpAddressesAreBoundedAndDisplaceNothingThatMatters(t *testing.T) {
	pool := New(func([]Member) {}, stopped)
	pool.Replace([]Listing{{"busy", 1}, {"drained", 1}}, true, asIs)
	first, _ := pool.Watch()
	first[0].Counts.Total.Start()
	_ = pool.Update("drained", func(m *Member) { m.Draining = true })
	for round := range 20 {
		var listings []Listing
		for i := range 500 {
			listings = append(listings, Listing{fmt.Sprint(round, ":", i), 1})
		}
		if pool.Replace(listings, true, asIs); len(pool.departed) > maxDeparted+500 {
			t.Fatalf("%d servers are remembered", len(pool.departed))
		}
	}
	if pool.departed["busy"] == nil || pool.departed["drained"] == nil {
		t.Error("a busy or a drained server was forgotten")
	}
}
