package balancer_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/staleness"
)

const service = 20 * time.Millisecond

var onResponses = replay.Reports{OnResponses: true}

// run replays Poisson traffic with the given config. Its defaults are 24 servers and
// exponential service of 20 ms.
func run(t *testing.T, traffic replay.Synthetic, config replay.Config) replay.Result {
	t.Helper()
	if config.Servers == nil {
		config.Servers = make([]replay.Server, 24)
	}
	if traffic.Service.Mean == 0 {
		traffic.Service = replay.Distribution{Family: replay.Exponential, Mean: service}
	}
	var err error
	if config.Traffic, err = traffic.Traffic(replay.Capacity(config.Servers)); err != nil {
		t.Fatal(err)
	}
	result, err := replay.Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// againstLeastConn returns dway's mean latency over that of least_conn.
func againstLeastConn(t *testing.T, traffic replay.Synthetic, config replay.Config) float64 {
	t.Helper()
	ours := run(t, traffic, config).Latency.Mean()
	config.Policy = replay.LeastConn
	return float64(ours) / float64(run(t, traffic, config).Latency.Mean())
}

func TestReportsBeatLeastConnOnASharedPool(t *testing.T) {
	simulation.Long(t)
	for balancers, most := range map[int]float64{1: 1.1, 8: 0.65, 16: 0.55} {
		ratio := againstLeastConn(t, replay.Synthetic{Requests: 60_000, Load: 0.95},
			replay.Config{Servers: make([]replay.Server, 100), Balancers: balancers, Reports: onResponses})
		if ratio > most {
			t.Errorf("%d balancers: %.3f times least_conn, want at most %v", balancers, ratio, most)
		}
	}
}

func TestTheSameDefaultsServeEveryTimeScaleAndWidth(t *testing.T) {
	simulation.Long(t)
	for _, mean := range []time.Duration{time.Millisecond, 30 * time.Second} {
		for workers, most := range map[int]float64{1: 0.65, 64: 1.02} {
			ratio := againstLeastConn(t,
				replay.Synthetic{Requests: 25_000, Load: 0.9, Service: replay.Distribution{Family: replay.Exponential, Mean: mean}},
				replay.Config{Servers: slices.Repeat([]replay.Server{{Workers: workers}}, 24), Balancers: 16, Reports: onResponses})
			if ratio > most {
				t.Errorf("%v on %d workers: %.3f times least_conn, want at most %v", mean, workers, ratio, most)
			}
		}
	}
}

func TestOldPollsDoNoHarm(t *testing.T) {
	for _, balancers := range []int{1, 16} {
		config := replay.Config{Balancers: balancers, Reports: replay.Reports{Poll: 50 * service}}
		if ratio := againstLeastConn(t, replay.Synthetic{Requests: 25_000, Load: 0.9}, config); ratio > 1.05 {
			t.Errorf("%d balancers: %.2f times least_conn", balancers, ratio)
		}
	}
}

func TestCachedGaugesMakeNoHerd(t *testing.T) {
	simulation.Long(t)
	traffic := replay.Synthetic{Requests: 25_000, Load: 0.9}
	config := replay.Config{Balancers: 16, Reports: replay.Reports{Poll: 2 * service, Cache: 20 * service}}
	if ratio := againstLeastConn(t, traffic, config); ratio > 1.15 {
		t.Errorf("aged: %.2f times least_conn", ratio)
	}
	config.Options = balancer.Config{View: staleness.Raw, Choices: []int{24}}
	if ratio := againstLeastConn(t, traffic, config); ratio < 2 {
		t.Errorf("raw: %.2f times least_conn, so there was no herd to avoid", ratio)
	}
}

func TestOddReportersAreNeitherFloodedNorStarved(t *testing.T) {
	simulation.Long(t)
	const requests = 24_000
	for _, reports := range []replay.Reports{onResponses, {Poll: 2 * service}} {
		for _, load := range []float64{0.3, 0.9} {
			servers := make([]replay.Server, 24)
			servers[0].Silent = true
			result := run(t, replay.Synthetic{Requests: requests, Load: load}, replay.Config{
				Servers: servers, Balancers: 8, Reports: reports,
				Faults: []replay.Fault{{Kind: replay.Misreport, Servers: []int{1}, At: time.Second}},
			})
			for i, server := range result.Servers[:2] {
				if share := float64(server.Requests) * 24 / requests; share < 0.6 || share > 1.4 || server.Depth.Avg > 2.5*result.Depth.Avg {
					t.Errorf("%+v at load %v: server %d has %.2f of its share, at depth %.1f to the pool's %.1f",
						reports, load, i, share, server.Depth.Avg, result.Depth.Avg)
				}
			}
		}
	}
}

func TestOneBadServerFailsFewRequests(t *testing.T) {
	simulation.Long(t)
	for _, kind := range []replay.FaultKind{replay.Fail, replay.Hang} {
		for _, options := range []balancer.Config{{}, {Choices: []int{2}}, {MaxInFlight: 1}} {
			result := run(t, replay.Synthetic{Requests: 20_000, Load: 0.8}, replay.Config{
				Options: options, Timeout: time.Second, Faults: []replay.Fault{{Kind: kind, Servers: []int{0}}},
			})
			if lost := result.Lost(); lost == 0 || lost >= result.Requests/200 {
				t.Errorf("%s with %+v: %d of %d lost, want under 0.5%%", kind, options, lost, result.Requests)
			}
		}
	}
}

func TestSlowStartIsGradualUnderLoad(t *testing.T) {
	const seeds = 8 // One run's first step has so few requests that chance moves it by a fifth.
	var before int64
	// At 960 requests a second, a full share of each five seconds is 200.
	for step, want := range []int64{25, 75, 130, 180} {
		var joined int64
		for seed := range uint64(seeds) {
			joined += run(t, replay.Synthetic{Requests: int64(4800 * (step + 1)), Load: 0.8, WarmUp: time.Second, Seed: seed}, replay.Config{
				Options: balancer.Config{SlowStart: 20 * time.Second}, Faults: []replay.Fault{{Kind: replay.Join, Servers: []int{0}}}, Seed: seed,
			}).Servers[0].Requests
		}
		got := (joined - before) / seeds
		if t.Logf("step %d: %d requests", step, got); got < want*7/10 || got > want*13/10 {
			t.Errorf("want about %d", want)
		}
		before = joined
	}
}
