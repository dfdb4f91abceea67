package balancer_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

// zoned is a pool in some zones, and a run of it that lasts for 20 s.
type zoned struct{ zones, proxies, servers, workers int }

var zonedPools = []zoned{{2, 1, 8, 1}, {3, 1, 8, 1}, {3, 2, 4, 4}, {2, 4, 3, 16}}

// compare returns the results with a preference and without. fault strikes the first zone.
func (z zoned) compare(t *testing.T, load float64, mix []float64, fault *replay.Fault, seed uint64) (with, without replay.Result) {
	config := replay.Config{
		Servers: slices.Repeat([]replay.Server{{Workers: z.workers}}, z.zones*z.servers), Balancers: z.zones * z.proxies, Seed: seed, Timeline: true,
		Zones: replay.Zones{Servers: slices.Repeat([]int{z.servers}, z.zones), Mix: mix}, Network: replay.TypicalNetwork(),
	}
	if fault != nil {
		config.Faults = []replay.Fault{*fault}
		for i := range z.servers {
			config.Faults[0].Servers = append(config.Faults[0].Servers, i)
		}
	}
	traffic := replay.Synthetic{Load: load, Requests: int64(load * replay.Capacity(config.Servers) * 20 / service.Seconds()), WarmUp: 5 * time.Second, Seed: seed}
	without = run(t, traffic, config)
	config.Zones.Prefer = true
	return run(t, traffic, config), without
}

func wantWithin(t *testing.T, name string, with, without replay.Result, mean, p99 float64) {
	t.Helper()
	gotMean := float64(with.Latency.Mean()) / float64(without.Latency.Mean())
	gotP99 := float64(with.Latency.Quantile(0.99)) / float64(without.Latency.Quantile(0.99))
	if gotMean > mean || gotP99 > p99 || with.Lost() > without.Lost() {
		t.Errorf("%s: the mean is %.2f times that without zones and p99 %.2f times, and %d are lost against %d", name, gotMean, gotP99, with.Lost(), without.Lost())
	}
}

func TestAtAnEvenLoadZonesDoNotSpillIntoOneAnother(t *testing.T) {
	simulation.Long(t)
	for seed, z := range zonedPools {
		for _, load := range []float64{0.3, 0.7, 0.9} {
			name := fmt.Sprintf("%+v at load %v", z, load)
			with, without := z.compare(t, load, nil, nil, uint64(100+seed))
			if wantWithin(t, name, with, without, 1.15, 1.15); with.CrossedShare() > 0.1 || without.CrossedShare() < 0.3 {
				t.Errorf("%s: %.3f of the requests crossed, and %.3f without zones", name, with.CrossedShare(), without.CrossedShare())
			}
		}
	}
}

func TestAZoneInTroubleIsRelieved(t *testing.T) {
	simulation.Long(t)
	for seed, z := range zonedPools {
		mix := append([]float64{1.25}, slices.Repeat([]float64{0.45}, z.zones-1)...)
		with, without := z.compare(t, (0.8+0.45*float64(z.zones))/float64(z.zones), mix, nil, uint64(200+seed))
		wantWithin(t, fmt.Sprintf("%+v, overloaded", z), with, without, 1.2, 1.3)
		for _, fault := range []replay.Fault{{Kind: replay.Slow, Factor: 3}, {Kind: replay.Fail}, {Kind: replay.Fail, Share: 0.2}, {Kind: replay.Decline}} {
			name := fmt.Sprintf("%+v, %+v", z, fault)
			with, without := z.compare(t, 0.4, nil, &fault, uint64(200+seed))
			wantWithin(t, name, with, without, 1.2, 1.3)

			fault.Until = 8 * time.Second
			with, _ = z.compare(t, 0.4, nil, &fault, uint64(200+seed))
			var arrivals, crossed int64
			for _, step := range with.Timeline {
				if step.Start > fault.Until+8*time.Second {
					arrivals, crossed = arrivals+step.Arrivals, crossed+step.Crossed
				}
			}
			if 10*crossed >= arrivals {
				t.Errorf("%s: from 8 s after its end, %d of %d requests crossed", name, crossed, arrivals)
			}
		}
	}
}

// Each of those proxies holds next to nothing at home, so only latency shows that it is overloaded.
func TestAZoneOfFewServersAndManyProxiesIsRelieved(t *testing.T) {
	simulation.Long(t)
	traffic := replay.Synthetic{Load: 0.6, Requests: 60_000, Seed: 1}
	config := replay.Config{Servers: slices.Repeat([]replay.Server{{Workers: 2}}, 18), Balancers: 36, Zones: replay.Zones{Servers: []int{2, 8, 8}}}
	without := run(t, traffic, config)
	config.Zones.Prefer = true
	with := run(t, traffic, config)
	if wantWithin(t, "2 servers and 12 proxies", with, without, 1.2, 1.3); with.CrossedShare() > 0.4 {
		t.Errorf("%.2f of the requests crossed", with.CrossedShare())
	}
}
