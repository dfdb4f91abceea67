// Overhead profiles a real Caddy under each of some policies, and prints the policy's share of
// its processor time and what a request allocates. Run it from the bench directory.
package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"time"

	"github.com/google/pprof/profile"
	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/internal/outfile"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	servers = 24
	// turnSeconds is short, so that the policies take many turns and the machine's drift reaches all alike.
	turnSeconds = 5
	mostRounds  = 100
)

type options struct {
	caddy, against, out string
	policies            []string
	rounds              int
	metrics             bool
}

func main() {
	var o options
	pflag.StringVar(&o.caddy, "caddy", "", "a Caddy executable with dway in it (default: build ../cmd/caddy)")
	pflag.StringVar(&o.against, "against", "", "another Caddy executable, whose dway is profiled in the same run")
	pflag.StringVar(&o.out, "out", "out", "directory for each policy's profile")
	pflag.StringSliceVar(&o.policies, "policy", []string{"dway", "random", "least_conn"}, "the values of lb_policy to compare")
	pflag.IntVar(&o.rounds, "rounds", 12, fmt.Sprintf("turns of %d s for each policy", turnSeconds))
	pflag.BoolVar(&o.metrics, "metrics", true, "turn on Caddy's HTTP metrics")
	pflag.Parse()
	if o.rounds < 1 || o.rounds > mostRounds || pflag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "overhead: want --rounds from 1 to %d, and no other arguments\n", mostRounds)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "overhead:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	if err := os.MkdirAll(o.out, 0o755); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	if o.against != "" {
		o.policies = append(o.policies, "dway")
	}
	files := profileFiles(o.out, o.policies)
	if err := (outfile.Command{Inputs: []string{o.caddy, o.against}, Stdout: os.Stdout}).Check(files...); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "dway-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if o.caddy, err = proxy.CaddyOrBuild(ctx, o.caddy, dir); err != nil {
		return err
	}
	backends, err := testbed.StartPool(slices.Repeat([]testbed.BackendConfig{{Workers: 1, Speed: 1}}, servers)...)
	if err != nil {
		return err
	}
	defer backends.Close()
	var contestants []*contestant
	for i, policy := range o.policies {
		name, program := policy, o.caddy
		if o.against != "" && i == len(o.policies)-1 {
			name = "dway of " + filepath.Base(o.against)
			if program, err = filepath.Abs(o.against); err != nil {
				return err
			}
		}
		config := proxy.Config{Program: proxy.Caddy, Policy: policy, Metrics: o.metrics, Admin: true}
		process, err := proxy.Programs{proxy.Caddy: program}.Start(ctx, config, backends.Addresses())
		if err != nil {
			return fmt.Errorf("%s: %w", policy, err)
		}
		defer process.Stop()
		contestants = append(contestants, &contestant{policy: name, process: process})
	}
	if err := takeTurns(ctx, contestants, o.rounds); err != nil {
		return err
	}
	fmt.Fprint(out, "| Policy | Share of Caddy's CPU | Allocations for each request | Bytes |\n|---|--:|--:|--:|\n")
	for i, c := range contestants {
		if err := c.report(out, files[i]); err != nil {
			return err
		}
	}
	return nil
}

func takeTurns(ctx context.Context, contestants []*contestant, rounds int) error {
	for round := range rounds + 1 {
		for _, c := range contestants {
			var err error
			if round < rounds {
				err = c.profile(ctx, turnSeconds)
			} else { // last, when all connections to the servers are open
				err = c.countAllocations(ctx, turnSeconds*time.Second)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", c.policy, err)
			}
		}
	}
	return nil
}

// report prints the contestant's row, and saves its profile for go tool pprof.
func (c *contestant) report(out io.Writer, file outfile.File) error {
	merged, err := profile.Merge(c.profiles)
	if err != nil {
		return err
	}
	spent := attribute(merged)
	share := float64(spent.policy) / float64(spent.all)
	margin := 1.96 * math.Sqrt(share*(1-share)*float64(merged.Period)/float64(spent.all)) // 95%, from the number of samples
	each := func(total int64) float64 { return float64(total) / float64(c.requests) }
	fmt.Fprintf(out, "| `%s` | %.2f%% ± %.2f | %.1f | %.0f |\n", c.policy, 100*share, 100*margin, each(c.heap.Allocations), each(c.heap.Bytes))
	return file.Write(merged.Write)
}
