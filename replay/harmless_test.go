package replay_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

// stretch is a time of Poisson arrivals.
type stretch struct {
	length time.Duration
	rate   float64 // each second
	draw   func(*rand.Rand) (time.Duration, *replay.Call)
}

func arrivals(seed uint64, stretches ...stretch) replay.Traffic {
	random := rand.New(rand.NewPCG(seed, 1))
	var requests []replay.Request
	var start time.Duration
	for _, s := range stretches {
		gap := func() time.Duration { return time.Duration(random.ExpFloat64() / s.rate * 1e9) }
		for at := gap(); at < s.length; at += gap() {
			service, call := s.draw(random)
			requests = append(requests, replay.Request{At: start + at, Service: service, Call: call})
		}
		start += s.length
	}
	return script(1, requests...)
}

func always(service time.Duration) func(*rand.Rand) (time.Duration, *replay.Call) {
	return func(*rand.Rand) (time.Duration, *replay.Call) { return service, nil }
}

func sampled(d replay.Distribution, seed uint64) func(*rand.Rand) (time.Duration, *replay.Call) {
	next := d.Sampler(seed)
	return func(*rand.Rand) (time.Duration, *replay.Call) { return next(), nil }
}

// withExports makes a share of the requests take 2 s and the rest 5 ms, on two routes or on one.
func withExports(share float64, visible bool) func(*rand.Rand) (time.Duration, *replay.Call) {
	api, export := &replay.Call{Method: "GET", Path: "/api"}, &replay.Call{Method: "GET", Path: "/export"}
	if !visible {
		export = api
	}
	return func(random *rand.Rand) (time.Duration, *replay.Call) {
		if random.Float64() < share {
			return 2 * time.Second, export
		}
		return 5 * ms, api
	}
}

func TestAnAutomaticLimitDoesNoHarmToTrafficThatTheServersCanCarry(t *testing.T) {
	simulation.Long(t)
	exponential := func(mean time.Duration) replay.Distribution {
		return replay.Distribution{Family: replay.Exponential, Mean: mean}
	}
	for seed := range uint64(10) {
		for name, c := range map[string]struct {
			servers, workers int
			traffic          []stretch
		}{
			"a tenth are exports":  {3, 8, []stretch{{4 * time.Minute, 85, withExports(0.1, true)}}},
			"the same, hidden":     {3, 8, []stretch{{4 * time.Minute, 85, withExports(0.1, false)}}},
			"four small servers":   {4, 4, []stretch{{4 * time.Minute, 65, withExports(5.0/65, true)}}},
			"a heavy tail":         {3, 8, []stretch{{4 * time.Minute, 78, sampled(replay.Distribution{Family: replay.Lognormal, Mean: 200 * ms, Shape: 1.7}, seed)}}},
			"five times as costly": {3, 32, []stretch{{20 * time.Second, 670, sampled(exponential(20*ms), seed)}, {20 * time.Second, 670, sampled(exponential(100*ms), seed)}}},
			"a lull, then a rise":  {2, 1000, []stretch{{8 * time.Second, 10, always(2 * time.Second)}, {5 * time.Second, 1e-3, always(2 * time.Second)}, {time.Minute, 60, always(2 * time.Second)}}},
		} {
			t.Run(fmt.Sprint(name, " ", seed), func(t *testing.T) {
				t.Parallel()
				config := replay.Config{Traffic: arrivals(seed, c.traffic...), Servers: pool(c.servers, replay.Server{Workers: c.workers}), Seed: seed}
				free := run(t, config)
				config.Options.AutoLimit = true
				found := run(t, config)
				if atMost(t, "the mean", found.Latency.Mean(), free.Latency.Mean(), 1.05); found.Lost() > 0 {
					t.Errorf("%d were refused", found.Lost())
				}
			})
		}
	}
}

func TestIdleStreamsDoNotUseUpAnAutomaticLimit(t *testing.T) {
	simulation.Long(t)
	plain, socket := &replay.Call{Method: "GET", Path: "/api"}, &replay.Call{Method: "GET", Path: "/socket", Streams: true, Idle: time.Minute}
	draw := func(sockets float64) func(*rand.Rand) (time.Duration, *replay.Call) {
		return func(random *rand.Rand) (time.Duration, *replay.Call) {
			if random.Float64() < sockets {
				return ms, socket
			}
			return time.Duration(random.ExpFloat64() * float64(20*ms)), plain
		}
	}
	config := replay.Config{Traffic: arrivals(1, stretch{time.Minute, 340, draw(0)}, stretch{time.Minute, 300, draw(0.02)}), Servers: pool(2, replay.Server{Workers: 4})}
	free := run(t, config)
	config.Options.AutoLimit = true
	found := run(t, config)
	if atMost(t, "the mean", found.Latency.Mean(), free.Latency.Mean(), 1.05); found.Queued.Max == 0 || found.Lost() > 0 {
		t.Errorf("at most %d waited, and %d were refused", found.Queued.Max, found.Lost())
	}
}

func TestAServerThatAnswersNothingInTimeIsSentLessAndLess(t *testing.T) {
	config := replay.Config{Traffic: arrivals(2, stretch{2 * time.Minute, 20, always(50 * ms)}), Servers: pool(1, replay.Server{Workers: 100}), Timeline: true}
	config.Options.MaxInFlight, config.Clients.Patience = 2, 300*ms
	config.Faults = []replay.Fault{{Kind: replay.Slow, Factor: 40, Servers: []int{0}, At: 10 * time.Second, Until: time.Minute}}
	var slow, healed float32
	for _, step := range run(t, config).Timeline {
		if step.Start > 20*time.Second && step.End < time.Minute {
			slow += step.Depths[0] * float32((step.End - step.Start).Seconds()) / 40
		}
		if step.Start > 80*time.Second {
			healed += step.Depths[0] * float32((step.End - step.Start).Seconds()) / 40
		}
	}
	near(t, "the depth while it is slow", float64(slow), 2, 0.25)
	near(t, "the depth once it has healed", float64(healed), 1, 0.15)
}
