package balancer_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

func TestProxiesDivideAPoolWithoutReports(t *testing.T) {
	simulation.Long(t)
	for _, balancers := range []int{8, 16} {
		ratio := againstLeastConn(t, replay.Synthetic{Requests: 60_000, Load: 0.9, WarmUp: 20 * time.Second, Seed: 40},
			replay.Config{Servers: make([]replay.Server, 100), Balancers: balancers, Seed: 40})
		if ratio > 0.6 {
			t.Errorf("%d balancers: %.3f times least_conn, want at most 0.6", balancers, ratio)
		}
	}
}

func TestHeavyTailsCostOneProxyNothing(t *testing.T) {
	heavy := replay.Distribution{Family: replay.Lognormal, Mean: service, Shape: 1.5}
	if ratio := againstLeastConn(t, replay.Synthetic{Requests: 40_000, Load: 0.7, Service: heavy}, replay.Config{}); ratio > 1.03 {
		t.Errorf("%.3f times least_conn", ratio)
	}
}

func TestOneProxySpreadsEvenlyOverEqualServers(t *testing.T) {
	for _, family := range []replay.Family{replay.Exponential, replay.Constant} {
		for _, load := range []float64{0.02, 0.3, 0.9} {
			servers := make([]replay.Server, 8)
			servers[0].Speed = 1.1
			result := run(t, replay.Synthetic{Requests: 16_000, Load: load, Service: replay.Distribution{Family: family, Mean: service}}, replay.Config{Servers: servers})
			for i, server := range result.Servers {
				if server.Requests < 1400 || server.Requests > 2600 {
					t.Errorf("%s at load %v: server %d has %d requests, for a share of 2,000", family, load, i, server.Requests)
				}
			}
		}
	}
}

func TestMixedRequestsAreNoWorseOff(t *testing.T) {
	simulation.Long(t)
	for _, long := range []float64{0.01, 0.2} {
		for _, workers := range []int{1, 8} {
			servers := slices.Repeat([]replay.Server{{Workers: workers}}, 12)
			gap := (long*2 + (1-long)*0.005) / (0.7 * replay.Capacity(servers)) * float64(time.Second)
			mixed := replay.Traffic{Requests: func(yield func(replay.Request, error) bool) {
				random := rand.New(rand.NewPCG(1, 2))
				var r replay.Request
				for range 30_000 {
					r.At += time.Duration(random.ExpFloat64() * gap)
					if r.Service = 5 * time.Millisecond; random.Float64() < long {
						r.Service = 2 * time.Second
					}
					if !yield(r, nil) {
						return
					}
				}
			}}
			mean := func(policy replay.Policy) float64 {
				result, err := replay.Run(t.Context(), replay.Config{Traffic: mixed, Servers: servers, Policy: policy, Options: balancer.Config{}})
				if err != nil {
					t.Fatal(err)
				}
				return float64(result.Latency.Mean())
			}
			if ratio := mean(replay.Dway) / mean(replay.LeastConn); ratio > 1.02 {
				t.Errorf("%v long requests on %d workers: %.3f times least_conn", long, workers, ratio)
			}
		}
	}
}

func TestACanaryKeepsToItsWeightBehindManyProxies(t *testing.T) {
	servers := slices.Repeat([]replay.Server{{Weight: 10}}, 24)
	servers[0].Weight = 3
	result := run(t, replay.Synthetic{Requests: 40_000, Load: 0.7}, replay.Config{Servers: servers, Balancers: 8})
	if share, got := result.Requests*3/233, result.Servers[0].Requests; got < share/2 || got > 2*share {
		t.Errorf("it got %d requests, for a share of %d", got, share)
	}
}
