package replay_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay"
)

func zonedRun(t *testing.T, zones replay.Zones) replay.Config {
	synthetic := replay.Synthetic{Requests: 20_000, Load: 0.01, Service: replay.Distribution{Family: replay.Constant, Mean: 10 * time.Millisecond}}
	traffic, err := synthetic.Traffic(4)
	if err != nil {
		t.Fatal(err)
	}
	server := replay.Server{Workers: 100}
	return replay.Config{Traffic: traffic, Servers: []replay.Server{server, server, server, server}, Balancers: 5, Policy: replay.Random, Zones: zones, Timeline: true}
}

func TestCrossingZonesIsCountedAndTakesTime(t *testing.T) {
	// Zone 1 has a quarter of the servers. It has three of the five balancers, unless the mix says otherwise.
	for want, mix := range map[float64][]float64{0.6*0.75 + 0.4*0.25: nil, 0.1*0.75 + 0.9*0.25: {1, 9}} {
		result, err := replay.Run(t.Context(), zonedRun(t, replay.Zones{Servers: []int{1, 3}, Mix: mix, RoundTrip: 4 * time.Millisecond}))
		if err != nil {
			t.Fatal(err)
		}
		share, added := result.CrossedShare(), (result.Latency.Mean() - 10*time.Millisecond).Seconds()
		if math.Abs(share-want) > 0.015 || math.Abs(added-0.004*share) > 1e-6 {
			t.Errorf("with the mix %v, %.3f crossed and that added %v s: want %.3f, and 4 ms for each", mix, share, added, want)
		}
		var inSteps int64
		for _, step := range result.Timeline {
			inSteps += step.Crossed
		}
		if inSteps > result.Crossed || inSteps < result.Crossed*99/100 {
			t.Errorf("the timeline has %d of %d crossings", inSteps, result.Crossed)
		}
	}
}

func TestZonesThatDoNotFitAreRefused(t *testing.T) {
	for want, zones := range map[string]replay.Zones{
		"there are no zones":     {Prefer: true},
		"and 4 in all":           {Servers: []int{2, 3}},
		"0 or more each":         {Servers: []int{5, -1}},
		"one for each of the 2":  {Servers: []int{2, 2}, Mix: []float64{1}},
		"no part in the mix":     {Servers: []int{2, 2}, Mix: []float64{1, 0}},
		"at least one in each":   {Servers: []int{1, 1, 1, 1, 0, 0}, Mix: []float64{1, 1, 1, 1, 1, 1}},
		"round trip between zon": {Servers: []int{2, 2}, RoundTrip: -1},
	} {
		if err := zonedRun(t, zones).Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want an error with %q", zones, err, want)
		}
	}
}
