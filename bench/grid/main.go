// Command grid checks by replay that dway's defaults do no harm. Over pools, proxies,
// loads, service times and kinds of report, it compares the mean latency on the same
// arrivals with and without learning from latency, and with and without reports. It prints
// Markdown, and fails if latency makes any cell over 5% worse, or if reports alone do.
//
// With -against it checks a change to the balancer instead. It runs the same cells, and further
// scenarios of failures, overload, affinity and sharing, beside another build of this command.
//
// With -speed it compares the processor time of dway replay with that of an earlier commit.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"

	"github.com/dwaylb/dway/internal/parallel"
)

func main() {
	requests := flag.Int64("requests", 100_000, "measured requests in a run with one worker; with 16, twice as many")
	seed := flag.Uint64("seed", 1, "seed of the arrivals and the picks")
	only := flag.String("only", "", "a regular expression that the description of a cell must match, such as '^24 equal'")
	against := flag.String("against", "", "compare every cell and scenario with this other build of grid")
	seeds := flag.Uint64("seeds", 8, "with -against, the least number of seeds that a scenario is judged on")
	printFigures := flag.Bool("figures", false, "print the figures of every cell and scenario as JSON")
	speed := flag.String("speed", "", "compare the processor time of dway replay with that at this git commit")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	var err error
	switch {
	case *speed != "":
		err = speedBeside(ctx, os.Stdout, *speed)
	case *against != "":
		err = compareBuilds(ctx, os.Stdout, thisBuild(*requests), otherBuild(*against, *requests), *only, *seed, max(*seeds, 1))
	case *printFigures:
		var byName map[string]figures
		if byName, err = thisBuild(*requests)(ctx, *only, *seed); err == nil {
			err = json.NewEncoder(os.Stdout).Encode(byName)
		}
	default:
		err = run(ctx, *only, *requests, *seed)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "grid:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, only string, requests int64, seed uint64) error {
	wanted, err := regexp.Compile(only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	settings := slices.DeleteFunc(allSettings(), func(s setting) bool { return len(s.wantedReportings(wanted)) == 0 })
	if len(settings) == 0 {
		return fmt.Errorf("-only matches no cell: they read like \"%v, %v\"", allSettings()[0], noReports)
	}
	rows, _, err := parallel.Map(ctx, len(settings), func(ctx context.Context, i int) ([]cell, error) {
		return settings[i].measure(ctx, settings[i].wantedReportings(wanted), requests, seed)
	})
	if err != nil {
		return err
	}
	return report(os.Stdout, slices.Concat(rows...))
}
