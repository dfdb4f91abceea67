package replay_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

const sharedService = 20 * time.Millisecond

func runShared(t *testing.T, balancers int, delay time.Duration, options balancer.Config, traffic replay.Synthetic) replay.Result {
	t.Helper()
	config := replay.Config{Servers: slices.Repeat([]replay.Server{{}}, 12), Balancers: balancers, Share: delay, Options: options, Seed: 7}
	traffic.Service, traffic.Seed = replay.Distribution{Family: replay.Exponential, Mean: sharedService}, 7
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

func TestSharingActsAsOneBalancerAndOldCountsDoNoHarm(t *testing.T) {
	simulation.Long(t)
	t.Parallel()
	mean := func(balancers int, delay time.Duration) float64 {
		return float64(runShared(t, balancers, delay, balancer.Config{}, replay.Synthetic{Requests: 8000, Load: 0.8}).Latency.Mean())
	}
	one, apart, fresh, old := mean(1, 0), mean(8, 0), mean(8, sharedService/100), mean(8, 2*sharedService)
	if fresh > 1.06*one || apart < 1.4*one || old > 1.1*apart {
		t.Errorf("as multiples of one balancer: %.2f apart, %.2f with fresh counts and %.2f with old ones", apart/one, fresh/one, old/one)
	}
}

func TestBalancersShareDuringTheWarmUp(t *testing.T) {
	traffic := replay.Synthetic{Requests: 200, Load: 1.5, WarmUp: 20 * sharedService}
	if held := runShared(t, 8, sharedService/100, balancer.Config{MaxInFlight: 2}, traffic).Depth.Max; held > 5 {
		t.Errorf("a server held %d requests, under a limit of 2 for the fleet", held)
	}
}

func TestASharedLimitKeepsUrgentRequestsFast(t *testing.T) {
	simulation.Long(t)
	t.Parallel()
	burst := replay.Synthetic{Requests: 8000, Load: 0.8, Mix: []float64{1, 1, 1}, Bursts: []replay.Burst{
		{Period: replay.Period{Start: 8 * time.Second, End: 13 * time.Second}, Load: 1.14},
	}}
	for _, options := range []balancer.Config{{MaxInFlight: 2}, {AutoLimit: true}} {
		one, fleet := runShared(t, 1, 0, options, burst), runShared(t, 4, sharedService/50, options, burst)
		p99, mean := float64(fleet.Classes[0].Latency.Quantile(0.99))/float64(one.Classes[0].Latency.Quantile(0.99)), float64(fleet.Latency.Mean())/float64(one.Latency.Mean())
		if p99 > 1.3 || mean > 1.1 || fleet.Lost() > 0 || fleet.Depth.Max > one.Depth.Max+3 {
			t.Errorf("%+v: class 0's p99 is %.2f times one balancer's and the mean %.2f; %d were lost, and a server held %d", options, p99, mean, fleet.Lost(), fleet.Depth.Max)
		}
	}
}

func TestSharingCostsAboutTwoMessagesARequest(t *testing.T) {
	t.Parallel()
	result := runShared(t, 4, time.Millisecond, balancer.Config{}, replay.Synthetic{Requests: 2000, Load: 0.5})
	if result.Messages < 3800 || result.Messages > 4100 {
		t.Errorf("got %d messages for 2,000 requests", result.Messages)
	}
}

func TestAFleetsAutomaticLimitFollowsItsServers(t *testing.T) {
	simulation.Long(t)
	t.Parallel()
	quick := sampled(replay.Distribution{Family: replay.Exponential, Mean: sharedService}, 1)
	config := replay.Config{
		Servers: pool(2, replay.Server{Workers: 4}), Balancers: 4, Share: sharedService / 50, Timeline: true,
		Options: balancer.Config{AutoLimit: true, QueueLength: 20},
		Traffic: arrivals(3, stretch{10 * time.Second, 280, quick}, stretch{20 * time.Second, 800, quick}, stretch{90 * time.Second, 2000, quick}),
		Faults:  []replay.Fault{{Kind: replay.Resize, Servers: []int{0, 1}, At: 30 * time.Second, Workers: 1000}},
	}
	for _, step := range run(t, config).Timeline {
		if step.Start > 20*time.Second && step.End < 30*time.Second && step.Depths[0] > 12 {
			t.Errorf("at %v, in the overload, a server of 4 workers holds %.1f", step.Start, step.Depths[0])
		}
		if step.Start > 60*time.Second && step.Queued > 0.1 {
			t.Fatalf("at %v, long after the servers have grown, %.1f wait", step.Start, step.Queued)
		}
	}
}
