package replay_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

// overloaded returns a run of some 3,000 answers' length on two servers, of which class 0
// asks for half, and a function that gives its good answers over the capacity.
func overloaded(t *testing.T, workers int, family replay.Family, load float64, patience int) (replay.Config, func(replay.Result) float64) {
	service := exp20.Mean
	config := poisson(t, pool(2, replay.Server{Workers: workers}), replay.Synthetic{
		Requests: int64(3000 * load), Load: load, Mix: []float64{0.5, load - 0.5}, Seed: 41,
		Service: replay.Distribution{Family: family, Mean: service}, WarmUp: 600 * service,
	})
	config.Clients.Patience = time.Duration(patience) * service
	return config, func(r replay.Result) float64 {
		return float64(r.Served()) * float64(service) / float64(2*workers) / float64(r.Span)
	}
}

func TestGoodAnswersStayNearCapacityInSustainedOverload(t *testing.T) {
	simulation.Long(t)
	for _, family := range []replay.Family{replay.Constant, replay.Exponential} {
		for _, c := range []struct {
			load     float64
			patience int
		}{{1.2, 5}, {1.2, 100}, {1.5, 20}, {5, 5}, {5, 100}} {
			for _, told := range []bool{false, true} {
				t.Run(fmt.Sprint(family, c, told), func(t *testing.T) {
					config, goodput := overloaded(t, 2, family, c.load, c.patience)
					config.Options.MaxInFlight, config.Clients.TellDeadline = 2, told
					result := run(t, config)
					if got := goodput(result); got < 0.9 || result.Depth.Max > 5 {
						t.Errorf("good answers are %.3f of capacity, and a server held %d", got, result.Depth.Max)
					}
					if urgent := result.Classes[0]; urgent.Shed+urgent.TimedOut > 0 {
						t.Errorf("class 0 was refused %d times", urgent.Shed+urgent.TimedOut)
					}
					if told && family == replay.Constant && result.Left > result.Requests/100 {
						t.Errorf("%d clients left, though each could have been refused in time", result.Left)
					}
				})
			}
		}
	}
}

func TestAnAutomaticLimitSurvivesAColdStartInOverload(t *testing.T) {
	simulation.Long(t)
	for _, family := range []replay.Family{replay.Constant, replay.Exponential} {
		for _, load := range []float64{1.5, 5} {
			config, goodput := overloaded(t, 4, family, load, 20)
			config.Options.AutoLimit = true
			if got := goodput(run(t, config)); got < 0.88 {
				t.Errorf("%s at load %v: good answers are %.3f of capacity", family, load, got)
			}
		}
	}
}

// The servers are flooded before there is a limit, so the clients' patience must be learned from that.
func TestAnAutomaticLimitRecoversFromAFloodThatItMissed(t *testing.T) {
	for seed := range uint64(10) {
		config := poisson(t, pool(2, replay.Server{Workers: 2}), replay.Synthetic{
			Requests: 1200, Load: 1.5, Seed: seed, Service: replay.Distribution{Family: replay.Constant, Mean: 100 * ms}, WarmUp: 10 * time.Second,
		})
		config.Options.AutoLimit, config.Clients.Patience = true, 2*time.Second
		if good := run(t, config).Served(); good < 480 {
			t.Errorf("seed %d: %d good answers, where the servers can give 800", seed, good)
		}
	}
}

func TestNobodyIsRefusedEarlyWhileClientsWait(t *testing.T) {
	config := poisson(t, pool(2, replay.Server{Workers: 2}), replay.Synthetic{Requests: 2000, Load: 1.5, WarmUp: replay.NoWarmUp, Seed: 42})
	config.Options.MaxInFlight = 2
	if result := run(t, config); result.Lost() > 0 {
		t.Errorf("%d were lost", result.Lost())
	}
}

// sizes are the pools on which an automatic limit is tried, each with the fixed limit that suits it best.
var sizes = []struct {
	servers, balancers, best int
	server                   replay.Server
	service                  time.Duration
}{
	{12, 1, 2, replay.Server{Workers: 1}, 20 * ms},
	{3, 1, 9, replay.Server{Workers: 8}, 20 * ms},
	{1, 1, 68, replay.Server{Workers: 64}, 20 * ms},
	{3, 1, 13, replay.Server{Workers: 8, Sharing: true}, ms},
	{3, 1, 8, replay.Server{Workers: 8, Sharing: true}, 30 * time.Second},
	{3, 4, 3, replay.Server{Workers: 8}, 20 * ms},
}

func TestAnAutomaticLimitIsNearTheBestInABurstAndHarmlessBeforeIt(t *testing.T) {
	simulation.Long(t)
	for _, size := range sizes {
		t.Run(fmt.Sprintf("%+v", size), func(t *testing.T) {
			play := func(options balancer.Config, length int64, bursts ...replay.Burst) replay.Result {
				config := poisson(t, pool(size.servers, size.server), replay.Synthetic{
					Requests: length * int64(size.servers*size.server.Workers), Load: 0.8, Mix: []float64{1, 1, 1}, Bursts: bursts,
					Service: replay.Distribution{Family: replay.Exponential, Mean: size.service}, WarmUp: replay.NoWarmUp, Seed: 43,
				})
				options.QueueLength, options.QueueTimeout = 100_000, 1500*size.service
				config.Options, config.Balancers, config.Network.RoundTrip = options, size.balancers, ms/2
				return run(t, config)
			}
			auto := balancer.Config{AutoLimit: true}
			burst := replay.Burst{Period: replay.Period{Start: 300 * size.service, End: 550 * size.service}, Load: 1.14}
			found, best := play(auto, 600, burst), play(balancer.Config{MaxInFlight: size.best}, 600, burst)
			atMost(t, "class 0's p99 in the burst", found.Classes[0].Latency.Quantile(0.99), best.Classes[0].Latency.Quantile(0.99), 1.5)
			atMost(t, "the mean with the burst", found.Latency.Mean(), best.Latency.Mean(), 1.15)

			found, free := play(auto, 240), play(balancer.Config{}, 240)
			if atMost(t, "the steady mean", found.Latency.Mean(), free.Latency.Mean(), 1.05); found.Lost() > 0 {
				t.Errorf("%d were refused at a steady load", found.Lost())
			}
		})
	}
}

func atMost(t *testing.T, what string, got, other time.Duration, ratio float64) {
	t.Helper()
	if float64(got) > ratio*float64(other) {
		t.Errorf("%s is %v, want at most %v times %v", what, got, ratio, other)
	}
}

// In overload a server is always at its limit, so its depth shows the limit.
func TestAnAutomaticLimitFollowsCapacityOnUnequalServers(t *testing.T) {
	simulation.Long(t)
	service := exp20.Mean
	for _, sharing := range []bool{false, true} {
		for _, after := range []int{8, 32} {
			servers := []replay.Server{{Workers: 16, Sharing: sharing}, {Workers: 4, Speed: 0.5, Sharing: sharing}}
			config := poisson(t, servers, replay.Synthetic{Requests: 84_000, Load: 2.3, WarmUp: replay.NoWarmUp, Seed: 44})
			config.Options, config.Timeline = balancer.Config{AutoLimit: true, QueueLength: 100}, true
			config.Faults = []replay.Fault{{Kind: replay.Resize, Servers: []int{0}, At: 600 * service, Workers: after}}
			var depths [2]float64
			var steps float64
			for _, step := range run(t, config).Timeline {
				if step.Start >= 1500*service {
					depths[0], depths[1], steps = depths[0]+float64(step.Depths[0]), depths[1]+float64(step.Depths[1]), steps+1
				}
			}
			for i, workers := range []int{after, 4} {
				if ratio := depths[i] / steps / float64(workers); !(ratio >= 0.95 && ratio <= 3) {
					t.Errorf("sharing %v: a server of %d workers holds %.1f", sharing, workers, depths[i]/steps)
				}
			}
		}
	}
}
