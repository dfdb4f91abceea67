package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/replay"
)

const roundTrip, storeDelay = 500 * time.Microsecond, 300 * time.Microsecond

// play replays a situation with dway's defaults, after a change to them.
func (s *situation) play(ctx context.Context, change func(*replay.Config)) (replay.Result, error) {
	config := replay.Config{
		Traffic: replay.Traffic{Requests: s.requests, WarmUp: s.warmUp}, Seed: s.seed, Balancers: s.proxies,
		Servers: slices.Repeat([]replay.Server{{Workers: s.workers, Sharing: s.sharing}}, s.servers),
		Reports: replay.Reports{OnResponses: s.reports}, Clients: replay.Clients{Patience: s.patience},
		Network: replay.Network{RoundTrip: roundTrip},
	}
	if s.shared {
		config.Share = storeDelay
	}
	change(&config)
	result, err := replay.Run(ctx, config)
	if err != nil {
		return result, fmt.Errorf("seed %d: %w", s.seed, err)
	}
	return result, nil
}

// requests yields Poisson arrivals, the same each time.
func (s *situation) requests(yield func(replay.Request, error) bool) {
	random := rand.New(rand.NewPCG(s.seed, 1))
	services, calls := make([]func() time.Duration, len(s.routes)), make([]replay.Call, len(s.routes))
	for i, r := range s.routes {
		services[i], calls[i] = r.service.Sampler(random.Uint64()), replay.Call{Method: "POST", Path: "/graphql", Streams: r.streams}
		if !s.hidden {
			calls[i].Path = fmt.Sprintf("/%c/17", 'a'+i)
		}
	}
	start := -s.warmUp
	for _, p := range s.phases {
		rate := s.rate(p)
		for since := random.ExpFloat64() / rate; since < float64(p.length); since += random.ExpFloat64() / rate {
			i := 0
			for ticket := random.Float64() - p.mix[0]; ticket > 0 && i+1 < len(p.mix); ticket -= p.mix[i] {
				i++
			}
			request := replay.Request{At: start + time.Duration(since), Service: scaled(services[i](), p.cost), Call: &calls[i]}
			if idle := s.routes[i].idle; idle > 0 {
				request.Call = new(calls[i])
				request.Call.Idle = scaled(idle, random.ExpFloat64())
			}
			if !yield(request, nil) {
				return
			}
		}
		start += p.length
	}
}
