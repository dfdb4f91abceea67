package balancer

import (
	"flag"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"
)

var propertySeeds = flag.Int("seeds", 40, "the number of random cases in a property test")

// rig is a balancer with a seed, a clock that the test moves, and servers "0", "1", ...
type rig struct {
	*Balancer
	t      *testing.T
	time   time.Time
	random *rand.PCG
}

func weighted(weights ...int) []Server {
	servers := make([]Server, len(weights))
	for i, weight := range weights {
		servers[i] = Server{Address: strconv.Itoa(i), Weight: weight}
	}
	return servers
}

func equal(n int) []Server {
	servers := weighted(make([]int, n)...)
	for i := range servers {
		servers[i].Weight = 1
	}
	return servers
}

func newRig(t *testing.T, config Config, servers []Server) *rig {
	t.Helper()
	r := &rig{t: t, time: time.Unix(1e9, 0), random: rand.NewPCG(1, 2)}
	config.Rand, config.Now = r.random, func() time.Time { return r.time }
	var err error
	if r.Balancer, err = New(config, servers); err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) pass(d time.Duration) { r.time = r.time.Add(d) }

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) pick(request Request) *Lease {
	r.t.Helper()
	lease, err := r.Pick(request)
	r.must(err)
	return &lease
}

func (r *rig) assign(address string, request Request) *Lease {
	r.t.Helper()
	lease, err := r.Assign(address, request.Class)
	r.must(err)
	return &lease
}

// hold makes n picks that stay in flight, and counts them by server.
func (r *rig) hold(n int) map[string]int {
	r.t.Helper()
	counts := map[string]int{}
	for range n {
		counts[r.pick(Request{}).Address()]++
	}
	return counts
}

// inTurn makes n requests one after another, each taking the given time, and
// counts them by server. serve may be nil, for success.
func (r *rig) inTurn(n int, each time.Duration, request Request, serve func(*Lease) Outcome) map[string]int {
	r.t.Helper()
	counts := map[string]int{}
	for range n {
		lease := r.pick(request)
		counts[lease.Address()]++
		r.pass(each)
		outcome := Success
		if serve != nil {
			outcome = serve(lease)
		}
		lease.End(outcome)
	}
	return counts
}

func (r *rig) within(what string, got, low, high int) {
	r.t.Helper()
	if got < low || got > high {
		r.t.Errorf("%s: got %d, want %d to %d", what, got, low, high)
	}
}

// conditions is a Host for which servers are up unless listed.
type conditions map[string]Condition

func (c conditions) Check(_ int, address string) (Condition, int) { return c[address], 0 }
func (conditions) Group() uint64                                  { return 0 }
