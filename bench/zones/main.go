// Zones compares real Caddys that prefer their own zone with the same Caddys that do not, and
// with NGINX, while all is well and while one zone is in trouble. Run it from the bench directory.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/dwaylb/dway/bench/internal/proxy"
)

// settings are the same for every situation.
type settings struct {
	programs                  proxy.Programs
	zones                     []int
	proxies, servers, workers int // in each zone
	maxConns                  int
	mixed                     bool
	options                   []string
	measured                  time.Duration
	seed                      uint64
}

func main() {
	var s settings
	caddy := pflag.String("caddy", "", "a Caddy executable with dway in it (default: build ../cmd/caddy)")
	only := pflag.String("only", "", "a regular expression for the situations to run")
	pflag.IntSliceVar(&s.zones, "zones", []int{2, 3}, "numbers of zones, which run side by side")
	pflag.IntVar(&s.proxies, "proxies", 2, "proxies in each zone")
	pflag.IntVar(&s.servers, "servers", 4, "servers in each zone")
	pflag.IntVar(&s.workers, "workers", 2, "workers of each server")
	pflag.IntVar(&s.maxConns, "max-conns", 0, "NGINX's max_conns for its own zone's servers (default: the workers)")
	pflag.BoolVar(&s.mixed, "mixed", false, "routes of 5 ms, 50 ms and 2 s, in place of exponential service of 20 ms")
	pflag.StringArrayVar(&s.options, "option", nil, "a further line for both lb_policy blocks; may be repeated")
	pflag.DurationVar(&s.measured, "measured", 15*time.Second, "how long each situation is measured")
	pflag.Uint64Var(&s.seed, "seed", 1, "decides the requests")
	pflag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := s.run(ctx, *caddy, *only)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "zones:", err)
		os.Exit(1)
	}
}

func (s *settings) run(ctx context.Context, caddy, only string) error {
	wanted, err := regexp.Compile(only)
	switch sizes := append([]int{s.proxies, s.servers, s.workers}, s.zones...); {
	case err != nil:
		return fmt.Errorf("--only: %w", err)
	case len(s.zones) == 0 || slices.Min(s.zones) < 2 || slices.Min(sizes) < 1 || slices.Max(sizes) > 32 || pflag.NArg() > 0:
		return errors.New("want 2 to 32 zones, 1 to 32 each of proxies, servers and workers, and no other arguments")
	case s.maxConns < 0:
		return errors.New("want a --max-conns that is not negative")
	case s.measured < time.Second || s.measured > 10*time.Minute:
		return errors.New("want --measured from 1s to 10m")
	}
	chosen := slices.DeleteFunc(slices.Clone(situations), func(one situation) bool { return !wanted.MatchString(one.name) })
	if len(chosen) == 0 {
		return fmt.Errorf("no situation matches %q", only)
	}
	peer, err := proxy.Find(proxy.NGINX)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "dway-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if caddy, err = proxy.CaddyOrBuild(ctx, caddy, dir); err != nil {
		return err
	}
	s.programs = proxy.Programs{proxy.Caddy: caddy, proxy.NGINX: peer}
	fmt.Print("Each cell has the share that stayed in its zone, the mean and the p99 in ms, and the failures.\n\n",
		"| Situation | Zones | dway with zone | dway without | NGINX | dway is back after |\n|---|--:|--:|--:|--:|--:|\n")
	for _, one := range chosen {
		if err := s.compare(ctx, one); err != nil {
			return fmt.Errorf("%s: %w", one.name, err)
		}
	}
	return nil
}

// compare prints a row for each number of zones. All of its fleets run at the same time.
func (s *settings) compare(ctx context.Context, one situation) error {
	var fleets []*fleet
	defer func() {
		for _, f := range fleets {
			f.stop()
		}
	}()
	for _, zones := range s.zones {
		for c := range contestants {
			f := &fleet{settings: s, situation: one, zoneCount: zones, contestant: c}
			fleets = append(fleets, f)
			if err := f.start(ctx); err != nil {
				return err
			}
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	for i, f := range fleets {
		group.Go(func() error {
			time.Sleep(time.Duration(i) * 37 * time.Millisecond) // so that equal arrivals do not want a core at once
			return f.drive(ctx)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for row := range slices.Chunk(fleets, int(contestants)) {
		fmt.Printf("| %s | %d |", one.name, row[0].zoneCount)
		for _, f := range row {
			fmt.Printf(" %.0f%%, %.1f, %.0f, %d |", 100*f.stayed, 1000*f.summary.Latency.Mean.Seconds(), 1000*f.summary.Latency.P99.Seconds(), f.summary.Failed)
		}
		fmt.Printf(" %s |\n", row[withZone].backAfter())
	}
	return nil
}
