package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"
	"google.golang.org/protobuf/types/known/emptypb"
)

const (
	throughputName = "throughput"
	// The policies take short turns, so that a change in the machine's speed meets them alike.
	turn = 200 * time.Millisecond
)

// shape is a closed loop on one channel. With one caller, nothing hides the cost of a pick.
type shape struct{ callers, servers int }

var shapes = []shape{{64, 4}, {64, 24}, {1, 24}}

// compareThroughput prints how many calls a second each policy makes to servers that answer at once.
func (s *settings) compareThroughput(ctx context.Context, one shape) error {
	entrants := []contestant{
		roundRobin, dway,
		{name: "dway, with the interceptor", config: dway.config, interceptors: true},
		{name: "dway, with fair and a limit that is not reached", config: `{"dway": {"fair": {}, "max_in_flight": 1000}}`, interceptors: true},
	}
	rates := make([][]float64, len(entrants))
	for _, seed := range s.seeds { // Connections differ a little by luck, so each seed has new ones.
		if err := s.takeTurns(ctx, one, entrants, rates, rand.New(rand.NewPCG(uint64(seed), 0))); err != nil {
			return err
		}
	}
	fmt.Printf("\n%s: %d calls at a time on one channel, to %d servers that answer at once\n\n", throughputName, one.callers, one.servers)
	fmt.Print("| Policy | Calls a second | Over round_robin's | Standard error |\n|---|--:|--:|--:|\n")
	for i, c := range entrants {
		ratios := make([]float64, len(rates[i]))
		for round := range ratios {
			ratios[round] = rates[i][round] / rates[0][round]
		}
		mean := stat.Mean(rates[i], nil)
		fmt.Printf("| %s | %.0f | %.3f | %.3f |\n", c.name, mean, mean/stat.Mean(rates[0], nil), stat.StdDev(ratios, nil)/math.Sqrt(float64(len(ratios))))
	}
	return nil
}

func (s *settings) takeTurns(ctx context.Context, one shape, entrants []contestant, rates [][]float64, random *rand.Rand) (err error) {
	rigs := make([]*rig, len(entrants))
	for i, c := range entrants {
		if rigs[i], err = c.start(alike(one.servers, one.callers), 1); err != nil {
			return err
		}
		defer rigs[i].stop()
		if _, err := rigs[i].saturate(ctx, one.callers); err != nil {
			return err
		}
	}
	for range s.measured / turn / time.Duration(len(rigs)) {
		for _, i := range random.Perm(len(rigs)) {
			rate, err := rigs[i].saturate(ctx, one.callers)
			if err != nil {
				return fmt.Errorf("%s: %w", entrants[i].name, err)
			}
			rates[i] = append(rates[i], rate)
		}
	}
	return nil
}

// saturate returns the calls a second in one turn.
func (r *rig) saturate(ctx context.Context, callers int) (float64, error) {
	var group errgroup.Group
	var calls atomic.Int64
	start := time.Now()
	for range callers {
		group.Go(func() error {
			ctx, cancel := context.WithCancel(ctx) // On one context, the callers would contend for its lock.
			defer cancel()
			for ; time.Since(start) < turn; calls.Add(1) {
				if err := r.channels[0].Invoke(ctx, "/testbed.Backend/Work", new(emptypb.Empty), new(emptypb.Empty)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return float64(calls.Load()) / time.Since(start).Seconds(), err
}
