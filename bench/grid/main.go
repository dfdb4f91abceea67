// Command grid checks by replay that reports do no harm: over balancers, loads,
// service distributions, workers and kinds of report, it compares the mean latency of
// the aged view with that of the local view, on the same arrivals and with default
// options. It prints Markdown, and fails if any cell is over 5% worse.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/staleness"
)

const (
	servers = 100
	service = 20 * time.Millisecond
	limit   = 1.05
)

var (
	balancerCounts = []int{1, 2, 4, 8, 16, 64}
	workerCounts   = []int{1, 16}
	loads          = []float64{0.5, 0.8, 0.95}
	families       = []replay.Family{replay.Exponential, replay.Constant, replay.Lognormal, replay.Pareto}
	// In service times. 0 stands for reports on responses.
	pollIntervals = []int{0, 1, 5, 50}
)

type setting struct {
	workers, balancers int
	load               float64
	family             replay.Family
}

// cell is aged over local, for one setting and one kind of report.
type cell struct {
	setting
	poll  int
	ratio float64
}

func main() {
	requests := flag.Int64("requests", 200_000, "measured requests in a run with one worker; with 16, twice as many")
	seed := flag.Uint64("seed", 1, "seed of the arrivals and the picks")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	cells, err := measure(ctx, *requests, *seed)
	stop()
	if err == nil {
		err = report(os.Stdout, cells)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "grid:", err)
		os.Exit(1)
	}
}

func measure(ctx context.Context, requests int64, seed uint64) ([]cell, error) {
	var settings []setting
	for _, workers := range workerCounts {
		for _, balancers := range balancerCounts {
			for _, load := range loads {
				for _, family := range families {
					settings = append(settings, setting{workers, balancers, load, family})
				}
			}
		}
	}
	rows, _, err := parallel.Map(ctx, len(settings), func(ctx context.Context, i int) (row []cell, err error) {
		s := settings[i]
		local, err := s.meanLatency(ctx, staleness.Local, replay.Reports{}, requests, seed)
		if err != nil {
			return nil, err
		}
		for _, poll := range pollIntervals {
			aged, err := s.meanLatency(ctx, staleness.Aged, replay.Reports{OnResponses: poll == 0, Poll: time.Duration(poll) * service}, requests, seed)
			if err != nil {
				return nil, err
			}
			row = append(row, cell{s, poll, aged / local})
		}
		return row, nil
	})
	return slices.Concat(rows...), err
}

func (s setting) meanLatency(ctx context.Context, view staleness.View, reports replay.Reports, requests int64, seed uint64) (float64, error) {
	pool := slices.Repeat([]replay.Server{{Workers: s.workers}}, servers)
	traffic, err := replay.Synthetic{
		Requests: requests * int64(min(s.workers, 2)), Load: s.load, Seed: seed,
		Service: replay.Distribution{Family: s.family, Mean: service},
	}.Traffic(replay.Capacity(pool))
	if err != nil {
		return 0, err
	}
	result, err := replay.Run(ctx, replay.Config{
		Traffic: traffic, Servers: pool, Balancers: s.balancers, Reports: reports, Options: balancer.Config{View: view}, Seed: seed,
	})
	if err != nil {
		return 0, err
	}
	return float64(result.Latency.Mean()), nil
}

// report prints the range over the service distributions, for everything else.
func report(w io.Writer, cells []cell) error {
	for _, workers := range workerCounts {
		fmt.Fprintf(w, "| Workers | Reports | Load |")
		for _, balancers := range balancerCounts {
			fmt.Fprintf(w, " K = %d |", balancers)
		}
		fmt.Fprintf(w, "\n|%s\n", strings.Repeat("---|", 3+len(balancerCounts)))
		for _, poll := range pollIntervals {
			for _, load := range loads {
				fmt.Fprintf(w, "| %d | %s | %v |", workers, reportsName(poll), load)
				for _, balancers := range balancerCounts {
					var ratios []float64
					for _, c := range cells {
						if c.setting == (setting{workers, balancers, load, c.family}) && c.poll == poll {
							ratios = append(ratios, c.ratio)
						}
					}
					fmt.Fprintf(w, " %.2f–%.2f |", slices.Min(ratios), slices.Max(ratios))
				}
				fmt.Fprintln(w)
			}
		}
		fmt.Fprintln(w)
	}
	worst := cells[0]
	for _, c := range cells {
		if c.ratio > worst.ratio {
			worst = c
		}
	}
	fmt.Fprintf(w, "The worst of %d cells is %.3f: %d balancers, %d workers, load %v, %s service, %s.\n",
		len(cells), worst.ratio, worst.balancers, worst.workers, worst.load, worst.family, reportsName(worst.poll))
	if worst.ratio > limit {
		return fmt.Errorf("the aged view is %.3f times the local view: want at most %v", worst.ratio, limit)
	}
	return nil
}

func reportsName(poll int) string {
	if poll == 0 {
		return "on responses"
	}
	return fmt.Sprintf("polled every %d", poll)
}
