package replay_test

import (
	"fmt"
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

var (
	byRoute  = balancer.Fairness{balancer.ByRoute}
	byTenant = balancer.Fairness{balancer.ByName, balancer.ByRoute}
	mixed    = []replay.Route{route("/api", 50, 5*ms), route("/search", 45, 50*ms), route("/export", 5, 2*time.Second)}
)

func route(path string, part float64, mean time.Duration) replay.Route {
	return replay.Route{Path: path, Part: part, Service: replay.Distribution{Family: replay.Exponential, Mean: mean}}
}

func with(config replay.Config, options balancer.Config) replay.Config {
	config.Options, config.Network.RoundTrip = options, ms/2
	return config
}

func TestAFairQueueSparesTheQuickRoute(t *testing.T) {
	simulation.Long(t)
	for _, row := range []struct {
		servers, workers int
		load             float64
	}{{4, 4, 0.7}, {4, 4, 0.85}, {8, 1, 0.6}, {3, 2, 0.6}} {
		t.Run(fmt.Sprint(row), func(t *testing.T) {
			config := poisson(t, pool(row.servers, replay.Server{Workers: row.workers}), replay.Synthetic{Requests: 30_000, Load: row.load, Routes: mixed, Seed: 11})
			inOrder := run(t, with(config, balancer.Config{MaxInFlight: row.workers}))
			for limit, bound := range map[int]float64{row.workers: 0.2, 0: 0.5} {
				fair := run(t, with(config, balancer.Config{MaxInFlight: limit, Fair: byRoute}))
				atMost(t, fmt.Sprint("the quick route's p99 under limit ", limit), fair.Routes[0].Latency.Quantile(0.99), inOrder.Routes[0].Latency.Quantile(0.99), bound)
				if atMost(t, "the slow route's mean", fair.Routes[2].Latency.Mean(), inOrder.Routes[2].Latency.Mean(), 1.1); fair.Lost() > 0 {
					t.Errorf("%d were lost", fair.Lost())
				}
			}
		})
	}
}

func TestAFairQueueCostsNothingWhereRequestsAreAlike(t *testing.T) {
	for _, mean := range []time.Duration{20 * ms, 2 * time.Second} {
		alike := []replay.Route{route("/a", 6, mean), route("/b", 3, mean), route("/c", 1, mean)}
		config := poisson(t, pool(4, replay.Server{Workers: 2}), replay.Synthetic{Requests: 10_000, Load: 0.85, Routes: alike, Seed: 12})
		fair, inOrder := run(t, with(config, balancer.Config{MaxInFlight: 2, Fair: byRoute})), run(t, with(config, balancer.Config{MaxInFlight: 2}))
		near(t, "the mean", fair.Latency.Mean(), inOrder.Latency.Mean(), 0.02)
	}
}

// flooded has four quiet tenants at load 0.25 on 16 workers. From time 0, exports of 1 s come on top at
// so many times the capacity, each under the name that loud gives it.
func flooded(t *testing.T, times float64, loud func(n int) string) replay.Config {
	config := poisson(t, pool(4, replay.Server{Workers: 4}), replay.Synthetic{
		Requests: 3000, Load: 0.25, Routes: []replay.Route{route("/api", 1, 40*ms)}, Tenants: replay.Tenants{Count: 4}, Seed: 13,
	})
	quiet := config.Traffic.Requests
	config.Traffic.Routes = []string{"/api", "/export"}
	config.Traffic.Requests = func(yield func(replay.Request, error) bool) {
		n := 0
		for r, err := range quiet {
			r.Content = &replay.Content{Key: uint64(r.Service)%50 + 1}
			for ; times > 0 && float64(n)/(16*times) < r.At.Seconds(); n++ {
				call := &replay.Call{Method: "GET", Path: "/export", Route: "/export", Tenant: loud(n)}
				if !yield(replay.Request{At: r.At, Service: time.Second + r.Service, Call: call, Content: &replay.Content{Key: uint64(n)%50 + 1}}, nil) {
					return
				}
			}
			if !yield(r, err) {
				return
			}
		}
	}
	return with(config, balancer.Config{MaxInFlight: 4, Fair: byTenant})
}

func TestALoudTenantDelaysOnlyItself(t *testing.T) {
	simulation.Long(t)
	one := func(int) string { return "loud" }
	calm := run(t, flooded(t, 0, one)).Routes[0].Latency.Quantile(0.99)
	for name, change := range map[string]func(*replay.Config){
		"alone":                  func(*replay.Config) {},
		"with impatient clients": func(c *replay.Config) { c.Clients.Patience = 3 * time.Second },
		"with a short queue":     func(c *replay.Config) { c.Options.QueueLength = 100 },
		"with affinity":          func(c *replay.Config) { c.Affinity = true },
		"with overflow":          func(c *replay.Config) { c.Backups, c.Options.Overflow = 1, true },
		"in a fleet":             func(c *replay.Config) { c.Balancers, c.Share = 3, 300*time.Microsecond },
		"with a name for each": func(c *replay.Config) {
			c.Traffic = flooded(t, 10, func(n int) string { return "x" + strconv.Itoa(n) }).Traffic
		},
		"with fairness by tenant": func(c *replay.Config) { c.Options.Fair = balancer.Fairness{balancer.ByName} },
	} {
		for _, times := range []float64{3, 10} {
			config := flooded(t, times, one)
			change(&config)
			result := run(t, config)
			quiet := result.Routes[0]
			// A slot whose client has left is kept for a guess at the rest of its work, which leaves some idle.
			busy := result.Depth.Avg >= 0.95*4 || result.Left > 0 && result.Depth.Avg >= 0.85*4
			if p99 := quiet.Latency.Quantile(0.99); quiet.Lost() > 0 || p99 > calm+time.Second || !busy {
				t.Errorf("%s, at %v times: the quiet tenants lose %d, their p99 is %v against %v, and a server holds %.2f of 4",
					name, times, quiet.Lost(), p99, calm, result.Depth.Avg)
			}
		}
	}
}

func TestAReservedClassGetsItsShareAndNoMore(t *testing.T) {
	simulation.Long(t)
	for _, workers := range []int{1, 2, 4, 25} {
		for _, reserves := range []balancer.Reserves{{2: 0.2}, {1: 0.05, 2: 0.6}} {
			for _, fair := range []balancer.Fairness{{}, byRoute} {
				config := poisson(t, pool(2, replay.Server{Workers: workers}), replay.Synthetic{Requests: 20_000, Load: 4.5, Mix: []float64{1, 1, 1}, Seed: 14})
				result := run(t, with(config, balancer.Config{MaxInFlight: workers, QueueLength: 200, Reserve: reserves, Fair: fair}))
				for class := 1; class < 3; class++ {
					if share := result.Classes[class].Depth.Avg / result.Depth.Avg; math.Abs(share-reserves[class]) > 0.03 {
						t.Errorf("%d workers, reserves %v, fair %v: class %d has %.3f of the slots", workers, reserves[:3], fair, class, share)
					}
				}
			}
		}
	}
}

func TestAnIdleReserveChangesNothing(t *testing.T) {
	config := poisson(t, pool(2, replay.Server{Workers: 4}), replay.Synthetic{Requests: 5000, Load: 1.5, Mix: []float64{1, 1}, Seed: 15})
	plain := run(t, with(config, balancer.Config{MaxInFlight: 4, Classes: 3}))
	reserved := run(t, with(config, balancer.Config{MaxInFlight: 4, Classes: 3, Reserve: balancer.Reserves{2: 0.5}}))
	if reserved.Served() != plain.Served() || reserved.Latency.Mean() != plain.Latency.Mean() {
		t.Errorf("%d are served in %v, and without the reserve %d in %v", reserved.Served(), reserved.Latency.Mean(), plain.Served(), plain.Latency.Mean())
	}
}

func TestResultsByFlowAddUp(t *testing.T) {
	result := run(t, poisson(t, pool(8, replay.Server{Workers: 4}), replay.Synthetic{
		Requests: 5000, Load: 0.5, Routes: mixed, Tenants: replay.Tenants{Count: 10, LoudShare: 0.5}, Seed: 16,
	}))
	for _, flows := range [][]replay.FlowStats{result.Routes, result.Tenants} {
		var requests int64
		for _, flow := range flows {
			requests += flow.Requests
		}
		near(t, "the requests of all flows", requests, result.Requests, 0)
	}
	near(t, "the exports", result.Routes[2].Requests, 250, 0.2)
	near(t, "the loud tenant's requests", result.Tenants[0].Requests, 2750, 0.05)
}
