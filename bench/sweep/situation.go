package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay"
)

// situation is a pool with its proxies, clients and traffic. All of it follows from the seed.
type situation struct {
	seed             uint64
	servers, workers int
	sharing          bool
	proxies          int
	// shared says that the proxies share their counts.
	shared, reports bool
	routes          []route
	// hidden puts all routes behind one path.
	hidden bool
	// patience is 0 if clients wait for ever.
	patience time.Duration
	phases   []phase
	// warmUp is the part of the phases that is not measured.
	warmUp time.Duration
}

// route is one kind of request.
type route struct {
	service replay.Distribution
	streams bool
	// idle is the mean time that a stream stays open after its service.
	idle time.Duration
}

// phase is a time of steady traffic.
type phase struct {
	name   string
	length time.Duration
	load   float64
	// cost multiplies every service time, and mix has each route's share of the requests.
	cost float64
	mix  []float64
}

// dice draws the parts of a situation.
type dice struct{ *rand.Rand }

func (d dice) chance(p float64) bool             { return d.Float64() < p }
func (d dice) between(low, high float64) float64 { return low + (high-low)*d.Float64() }

// spread draws evenly on a logarithmic scale.
func (d dice) spread(low, high float64) float64 { return low * math.Pow(high/low, d.Float64()) }

func scaled(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

// drawPool returns a situation that has no traffic yet.
func drawPool(seed uint64) (situation, dice) {
	d := dice{rand.New(rand.NewPCG(seed*0x9e3779b97f4a7c15, 0x5eed))}
	s := situation{
		seed: seed, servers: int(d.spread(2, 51)), workers: int(d.spread(1, 501)), sharing: d.chance(0.5),
		proxies: 1, reports: d.chance(0.5), hidden: d.chance(0.4),
	}
	if d.chance(0.5) {
		s.proxies, s.shared = 2+d.IntN(7), d.chance(0.3)
	}
	quickest, ratio := d.spread(2e6, 100e6), d.spread(1, 1000)
	for i, count := 0, 1+d.IntN(6); i < count; i++ {
		r := route{service: replay.Distribution{Mean: time.Duration(quickest * math.Pow(ratio, float64(i)/float64(max(count-1, 1))))}}
		r.service.Family = []replay.Family{replay.Constant, replay.Exponential, replay.Exponential, replay.Lognormal, replay.Pareto}[d.IntN(5)]
		switch r.service.Family {
		case replay.Lognormal:
			r.service.Shape = d.between(0.5, 2)
		case replay.Pareto:
			r.service.Shape = d.between(1.5, 2.5)
		}
		if r.streams = d.chance(0.15); r.streams && d.chance(0.5) {
			r.idle = scaled(r.service.Mean, d.spread(1, 100))
		}
		s.routes = append(s.routes, r)
	}
	return s, d
}

// mix makes costly routes rarer, by anything from not at all to in proportion to their cost.
func (d dice) mix(routes []route) []float64 {
	mix, rarity, total := make([]float64, len(routes)), d.Float64(), 0.0
	for i, r := range routes {
		mix[i] = d.spread(1, 5) * math.Pow(float64(r.service.Mean), -rarity)
		total += mix[i]
	}
	for i := range mix {
		mix[i] /= total
	}
	return mix
}

// A situation has about 60 requests for each worker, within these bounds.
const requestsPerWorker, fewestRequests, mostRequests = 60, 10_000, 60_000

// drawBearable returns a situation whose traffic the servers can carry.
func drawBearable(seed uint64) situation {
	s, d := drawPool(seed)
	now := phase{name: "start", load: d.between(0.1, 0.8), cost: 1, mix: d.mix(s.routes)}
	requests, changes := float64(min(max(requestsPerWorker*s.servers*s.workers, fewestRequests), mostRequests)), d.IntN(5)
	if d.chance(0.4) {
		s.patience = scaled(s.slowest(), d.spread(0.5, 20))
	}
	for i := 0; ; i++ {
		now.length = time.Duration(requests / float64(changes+1) / s.rate(now))
		if s.phases = append(s.phases, now); i == changes {
			return s
		}
		next, load := now, d.between(0.1, 0.8)
		switch d.IntN(6) {
		case 0:
			s.phases = append(s.phases, phase{"lull", scaled(s.slowest(), d.spread(1, 30)), d.spread(1e-4, 1e-2), now.cost, now.mix})
			next.name, next.load = "step", load
		case 1:
			next.name, next.load = "step", load
		case 2:
			s.phases = append(s.phases, phase{"burst", min(scaled(s.meanService(now), d.spread(1, 20)), now.length), d.between(0.8, 1.2), now.cost, now.mix})
			next.name = "calm"
		case 3: // The rate stays, so the load follows the cost.
			next.name, next.load, next.cost = "cost", load, now.cost*load/now.load
		case 4:
			for step := 1.0; step < 10; step++ {
				factor := math.Pow(load/now.load, step/10)
				s.phases = append(s.phases, phase{"drift", now.length / 20, now.load * factor, now.cost * factor, now.mix})
			}
			next.name, next.load, next.cost = "cost", load, now.cost*load/now.load
		default:
			next.name, next.mix = "mix", d.mix(s.routes)
			next.load = min(now.load*float64(s.meanService(next))/float64(s.meanService(now)), 0.8)
		}
		now = next
	}
}

func (s *situation) slowest() time.Duration { return s.routes[len(s.routes)-1].service.Mean }

func (s *situation) meanService(p phase) (mean time.Duration) {
	for i, r := range s.routes {
		mean += scaled(r.service.Mean, p.cost*p.mix[i])
	}
	return mean
}

// rate is in requests a nanosecond.
func (s *situation) rate(p phase) float64 {
	return p.load * float64(s.servers*s.workers) / float64(s.meanService(p))
}

func (s *situation) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d servers × %d workers, sharing a processor %v; %d proxies, sharing counts %v; reports %v; patience %v; routes hidden %v",
		s.servers, s.workers, s.sharing, s.proxies, s.shared, s.reports, s.patience.Round(time.Millisecond), s.hidden)
	for _, r := range s.routes {
		fmt.Fprintf(&text, "\n  route: %s %v, shape %.1f, streams %v, idle %v",
			r.service.Family, r.service.Mean.Round(time.Millisecond), r.service.Shape, r.streams, r.idle.Round(time.Millisecond))
	}
	for _, p := range slices.DeleteFunc(slices.Clone(s.phases), func(p phase) bool { return p.name == "drift" }) {
		fmt.Fprintf(&text, "\n  %s: %v at load %.2f, cost %.2f, mix %.3f", p.name, p.length.Round(time.Millisecond), p.load, p.cost, p.mix)
	}
	return text.String()
}
