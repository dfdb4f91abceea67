package main

import (
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/replay"
)

const (
	limit = 1.05
	// A cell that comes near the limit is measured on further seeds, since a single run of
	// a hot pool can be off by more than the margin.
	nearLimit, mostSeeds = 1.03, 6
)

// cell has the mean latencies of one setting with one kind of report, summed over seeds.
type cell struct {
	setting
	reporting reporting
	// The last two are with no reports, with and without latency.
	defaults, latencyOff, noReports, neither float64
}

// A comparison is a ratio of two of a cell's mean latencies.
type comparison struct {
	title   string
	applies func(cell) bool
	ratio   func(cell) float64
	// limited is false for a choice between two ways, of which neither is a default.
	limited bool
}

func hasReports(c cell) bool { return c.pool == mainPool && c.reporting != noReports }

var comparisons = []comparison{
	{"The defaults over `latency off`", func(cell) bool { return true }, func(c cell) float64 { return c.defaults / c.latencyOff }, true},
	{"With reports over without, under `latency off`", hasReports, func(c cell) float64 { return c.latencyOff / c.neither }, true},
	{"With reports over without, under the defaults", hasReports, func(c cell) float64 { return c.defaults / c.noReports }, false},
}

func (c cell) nearLimit() bool {
	return slices.ContainsFunc(comparisons, func(by comparison) bool { return by.limited && by.applies(c) && by.ratio(c) > nearLimit })
}

func (s setting) measure(ctx context.Context, reportings []reporting, requests int64, seed uint64) ([]cell, error) {
	type runKey struct {
		reporting reporting
		latency   balancer.Latency
		seed      uint64
	}
	var err error
	done := map[runKey]figures{}
	mean := func(key runKey) float64 {
		if _, ok := done[key]; !ok && err == nil {
			done[key], err = s.scenario(key.reporting, key.latency, requests).run(ctx, key.seed)
		}
		return done[key].Mean
	}
	var cells []cell
	for _, reporting := range reportings {
		c := cell{setting: s, reporting: reporting}
		for i := range uint64(mostSeeds) {
			c.defaults += mean(runKey{reporting, balancer.LatencyAuto, seed + i})
			c.latencyOff += mean(runKey{reporting, balancer.LatencyOff, seed + i})
			c.noReports += mean(runKey{noReports, balancer.LatencyAuto, seed + i})
			c.neither += mean(runKey{noReports, balancer.LatencyOff, seed + i})
			if i == 0 && !c.nearLimit() {
				break
			}
		}
		cells = append(cells, c)
	}
	return cells, err
}

func (s setting) scenario(reporting reporting, latency balancer.Latency, requests int64) scenario {
	return scenario{
		name:    fmt.Sprintf("%v, %v", s, reporting),
		traffic: replay.Synthetic{Requests: requests * int64(min(s.workers, 2)), Load: s.load, Service: replay.Distribution{Family: s.family, Mean: service}},
		config:  replay.Config{Servers: s.replayServers(), Balancers: s.balancers, Reports: reporting.reports(), Options: balancer.Config{Latency: latency}},
	}
}

func (s scenario) run(ctx context.Context, seed uint64) (_ figures, err error) {
	s.traffic.Seed, s.config.Seed = seed, seed
	if s.config.Traffic, err = s.traffic.Traffic(replay.Capacity(s.config.Servers)); err != nil {
		return figures{}, fmt.Errorf("%s: %w", s.name, err)
	}
	if s.exports > 0 {
		s.config.Traffic.Requests = withExports(s.config.Traffic.Requests, s.exports, seed)
	}
	result, err := replay.Run(ctx, s.config)
	if err != nil {
		return figures{}, fmt.Errorf("%s: %w", s.name, err)
	}
	return figures{Mean: result.Latency.Mean().Seconds(), Good: float64(result.Served()) / float64(result.Requests)}, nil
}

// withExports keeps the arrivals, and makes each request either quick or an export.
func withExports(requests iter.Seq2[replay.Request, error], share float64, seed uint64) iter.Seq2[replay.Request, error] {
	return func(yield func(replay.Request, error) bool) {
		random := rand.New(rand.NewPCG(seed, 0))
		for request, err := range requests {
			request.Service = quickTime
			if random.Float64() < share {
				request.Service = exportTime
			}
			if !yield(request, err) {
				return
			}
		}
	}
}
