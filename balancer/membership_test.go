package balancer

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dwaylb/dway/priority"
)

func TestCountsSurviveChanges(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	lease := r.assign("1", Request{})
	r.must(r.SetServers(equal(1)))
	r.must(r.SetServers(weighted(2)))
	r.must(r.Configure(Config{Classes: 3}, weighted(1, 5)))
	r.within("in flight after leaving and returning", r.Status().Servers[1].Load.InFlight, 1, 1)
	lease.End(Success)
	if server := r.Status().Servers[1]; server.Load.InFlight != 0 || server.ByClass[0].InFlight != 0 {
		t.Errorf("at rest: %+v", server)
	}
}

func TestARejectedChangeChangesNothing(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(2))
	if r.Configure(Config{MaxInFlight: 9}, weighted(0)) == nil || r.SetWeight("0", -1) == nil {
		t.Fatal("accepted")
	}
	if err := r.SetDraining("9", true); !errors.Is(err, ErrUnknownServer) {
		t.Errorf("got %v", err)
	}
	if status := r.Status(); len(status.Servers) != 2 || status.Servers[0].Limit != 1 {
		t.Errorf("got %+v", status)
	}
}

func TestADrainingServerGetsNothingNew(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	r.must(r.SetDraining("0", true))
	r.must(r.SetServers(equal(2)))
	r.within("draining", r.hold(10)["0"], 0, 0)
	r.must(r.SetDraining("0", false))
	r.within("restored", r.hold(10)["0"], 10, 10)
}

// midPick is a random source that runs a change once, after a pick has read the pool.
type midPick struct{ change func() }

func (m *midPick) Uint64() uint64 {
	if change := m.change; change != nil {
		m.change = nil
		change()
	}
	return 0 // samples server 0 first
}

func TestAPickThatAChangeOvertakesGoesByTheChange(t *testing.T) {
	changes := map[string]func(*Balancer) error{
		"drained":  func(b *Balancer) error { return b.SetDraining("0", true) },
		"weight 0": func(b *Balancer) error { return b.SetWeight("0", 0) },
		"removed":  func(b *Balancer) error { return b.SetServers(equal(2)[1:]) },
		"forgotten and back": func(b *Balancer) error {
			return errors.Join(b.SetServers(equal(2)[1:]), b.SetServers(equal(2)[1:]), b.SetServers(equal(2)))
		},
	}
	for name, change := range changes {
		for _, limit := range []int{0, 1} {
			var random midPick
			b, err := New(Config{Choices: []int{2}, MaxInFlight: limit, Rand: &random}, equal(2))
			if err != nil {
				t.Fatal(err)
			}
			random.change = func() { err = change(b) }
			lease, pickErr := b.Pick(Request{})
			if err := errors.Join(err, pickErr); err != nil {
				t.Fatal(err)
			}
			counted := slices.ContainsFunc(b.Status().Servers, func(s ServerStatus) bool {
				return s.Address == lease.Address() && s.Load.InFlight == 1 && !s.Draining && s.Weight > 0
			})
			if !counted {
				t.Errorf("%s, limit %d: leased %q in %+v", name, limit, lease.Address(), b.Status().Servers)
			}
		}
	}
}

func TestChurnKeepsLimitsAndCounts(t *testing.T) {
	const limit, most = 2, 6
	config := Config{Classes: 3, MaxInFlight: limit, SlowStart: time.Millisecond}
	b, err := New(config, equal(most))
	if err != nil {
		t.Fatal(err)
	}
	var held [most]atomic.Int32
	var workers sync.WaitGroup
	for worker := range 24 {
		workers.Go(func() {
			for i := range 400 {
				lease, err := b.Acquire(t.Context(), Request{Class: priority.Class(worker % 3)})
				if err != nil {
					t.Error(err)
					return
				}
				server := &held[lease.Address()[0]-'0']
				if n := server.Add(1); n > limit {
					t.Errorf("server %s holds %d", lease.Address(), n)
				}
				lease.Report(depth(float64(i % 5)))
				server.Add(-1)
				lease.End(Outcome(i % 3))
			}
		})
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		if err := errors.Join(b.Configure(config, equal(2+random.IntN(most-1))), b.SetDraining("1", random.IntN(2) == 0)); err != nil {
			t.Error(err)
		}
		b.Status()
	}
	workers.Wait()
	if err := b.SetServers(equal(most)); err != nil {
		t.Fatal(err)
	}
	for _, server := range b.Status().Servers {
		if server.Load.InFlight != 0 || server.ByClass[0].InFlight+server.ByClass[1].InFlight+server.ByClass[2].InFlight != 0 {
			t.Errorf("at rest: %+v", server)
		}
	}
}

func TestAServersLimitFollowsItsWeight(t *testing.T) {
	for _, c := range []struct{ most, weight, unit, want int }{{4, 3, 1, 12}, {4, 33, 34, 4}, {4, 25, 50, 2}, {4, 1, 50, 1}, {math.MaxInt, 2, 1, 0}} {
		r := newRig(t, Config{MaxInFlight: c.most}, nil)
		r.must(r.Discover(weighted(c.weight), c.unit))
		if got := r.Status().Servers[0].Limit; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestWatchFiresOnChangesOnly(t *testing.T) {
	r := newRig(t, Config{}, nil)
	for i, step := range []struct {
		change func() error
		fires  bool
	}{
		{func() error { return r.SetServers(weighted(1)) }, true},
		{func() error { return r.SetServers(weighted(1)) }, false},
		{func() error { return r.Configure(Config{MaxInFlight: 1}, weighted(1)) }, false},
		{func() error { return r.SetServers(weighted(2)) }, true},
		{func() error { return r.SetWeight("0", 3) }, true},
		{func() error { return r.SetDraining("0", true) }, true},
		{func() error { return r.SetDraining("0", true) }, false},
		{func() error { return r.SetServers(nil) }, true},
	} {
		_, changed := r.Watch()
		r.must(step.change())
		fired := false
		select {
		case <-changed:
			fired = true
		default:
		}
		if fired != step.fires {
			t.Errorf("step %d: fired is %v", i, fired)
		}
	}
}
