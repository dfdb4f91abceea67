package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	service = 40 * time.Millisecond
	warmUp  = 10 * time.Second
	// patience is each call's deadline.
	patience = 20 * time.Second
)

type situation struct {
	name, about string
	clients     int
	backends    []testbed.BackendConfig
	load        float64 // of all the servers' capacity
	failing     int
	// mixed has methods of 5 ms, 50 ms and 2 s, in place of exponential service.
	mixed bool
}

func alike(n, workers int) []testbed.BackendConfig {
	return slices.Repeat([]testbed.BackendConfig{{Workers: workers}}, n)
}

func oneSlow(workers int) []testbed.BackendConfig {
	return append(alike(3, workers), testbed.BackendConfig{Workers: workers, Speed: 0.1})
}

var situations = []situation{
	{name: "eight", about: "8 clients, 24 one-worker servers, load 0.9", clients: 8, backends: alike(24, 1), load: 0.9},
	{name: "one", about: "One client, 24 one-worker servers, load 0.9", clients: 1, backends: alike(24, 1), load: 0.9},
	{name: "failing", about: "One of 12 servers answers UNAVAILABLE; one client, load 0.7", clients: 1, backends: alike(12, 1), load: 0.7, failing: 1},
	{name: "failing-eight", about: "One of 12 servers answers UNAVAILABLE; 8 clients, load 0.7", clients: 8, backends: alike(12, 1), load: 0.7, failing: 1},
	{name: "slow", about: "One of 4 eight-worker servers is ten times as slow; one client, load 0.5", clients: 1, backends: oneSlow(8), load: 0.5},
	{name: "slow-narrow", about: "One of 4 one-worker servers is ten times as slow; one client, load 0.5", clients: 1, backends: oneSlow(1), load: 0.5},
	{name: "mixed", about: "Methods of 5 ms, 50 ms and 2 s; 8 clients, 12 four-worker servers, load 0.7", clients: 8, backends: alike(12, 4), load: 0.7, mixed: true},
}

func (one situation) schedule(duration time.Duration, seed uint64) (testbed.Schedule, error) {
	mean, work, capacity := service, testbed.Exponential(service), 0.0
	if one.mixed {
		mean, work = testbed.MixedMean, testbed.Mixed
	}
	for _, backend := range one.backends {
		capacity += float64(backend.Workers) * cmp.Or(backend.Speed, 1) / mean.Seconds()
	}
	schedule, err := testbed.Traffic{Rate: one.load * capacity, Duration: duration, Work: work, Seed: seed}.Schedule()
	for i := 0; one.mixed && i < len(schedule); i++ {
		schedule[i].Path = "/" + schedule[i].Work.String()
	}
	return schedule, err
}

// compareLatency prints a row for each contestant, with the means over the seeds and the worst of them.
func (s *settings) compareLatency(ctx context.Context, one situation) error {
	type row struct {
		mean, p99, late, failed, worstFailed, worstRatio float64
	}
	rows, runs := make([]row, len(contestants)), float64(len(s.seeds))
	for _, seed := range s.seeds {
		summaries, err := s.race(ctx, one, uint64(seed))
		if err != nil {
			return err
		}
		best := math.Inf(1)
		for i, c := range contestants {
			if c.peer && 100*summaries[i].Failed < summaries[i].Requests { // Failed calls are not in the mean, which flatters a policy.
				best = min(best, summaries[i].Latency.Mean.Seconds())
			}
		}
		for i, got := range summaries {
			r, failed := &rows[i], 100*float64(got.Failed)/float64(got.Requests)
			r.mean += 1000 * got.Latency.Mean.Seconds() / runs
			r.p99 += 1000 * got.Latency.P99.Seconds() / runs
			r.late += 1000 * got.Late.Mean.Seconds() / runs
			r.failed += failed / runs
			r.worstFailed, r.worstRatio = max(r.worstFailed, failed), max(r.worstRatio, got.Latency.Mean.Seconds()/best)
		}
	}
	fmt.Printf("\n%s: %s\n\n", one.name, one.about)
	fmt.Print("| Policy | Mean, ms | Over the best peer's, worst seed | p99, ms | Failed | Worst seed | Sent late by, ms |\n|---|--:|--:|--:|--:|--:|--:|\n")
	for i, r := range rows {
		ratio := "All peers fail 1% or more"
		if r.worstRatio > 0 {
			ratio = fmt.Sprintf("%.2f", r.worstRatio)
		}
		fmt.Printf("| %s | %.1f | %s | %.0f | %.2f%% | %.2f%% | %.1f |\n", contestants[i].name, r.mean, ratio, r.p99, r.failed, r.worstFailed, r.late)
	}
	return nil
}

// race gives all contestants the same calls at the same time, each on servers of its own.
func (s *settings) race(ctx context.Context, one situation, seed uint64) ([]testbed.Summary, error) {
	schedule, err := one.schedule(warmUp+s.measured, seed)
	if err != nil {
		return nil, err
	}
	summaries := make([]testbed.Summary, len(contestants))
	group, ctx := errgroup.WithContext(ctx)
	for i, c := range contestants {
		group.Go(func() error {
			r, err := c.start(one.backends, one.clients)
			if err != nil {
				return err
			}
			defer r.stop()
			for _, backend := range r.pool[:one.failing] {
				if err := backend.SetFault(testbed.Unavailable); err != nil {
					return err
				}
			}
			// The connections get a second, and equal arrivals do not want a core at once.
			testbed.SleepUntil(ctx, time.Now().Add(time.Second+time.Duration(i)*37*time.Millisecond))
			results, err := r.drive(ctx, schedule, seed)
			summaries[i] = results.Between(warmUp, warmUp+s.measured).Summary()
			return err
		})
	}
	return summaries, group.Wait()
}
