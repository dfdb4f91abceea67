package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/bench/internal/proxy"
)

const (
	shortestRun, longestRun = 500 * time.Millisecond, 30 * time.Minute
	mostRepeats             = 1000
	// usableShare leaves a margin below the 80% at which a run counts as overloaded.
	usableShare = 0.7
)

type options struct {
	scenarios, peers, once []string
	only                   []string
	repeats                int
	duration, roundTrip    time.Duration
	seed                   uint64
	cores                  float64
	trace, out, dway       string
	paths                  map[proxy.Program]*string // empty where no flag names the program
	merge, redo            bool
	render, plan           bool
}

func parseOptions(arguments []string, usage io.Writer) (options, error) {
	scenarios, contestants, peers := knownNames()
	o := options{paths: map[proxy.Program]*string{}}
	flags := pflag.NewFlagSet("compare", pflag.ContinueOnError)
	flags.SetOutput(usage)
	flags.Usage = func() { fmt.Fprint(usage, "Usage: go run ./compare [flags]\n\n", flags.FlagUsagesWrapped(100)) }
	flags.StringSliceVar(&o.scenarios, "scenario", nil, "run only these, by name or by a pattern such as 'latency-*': "+strings.Join(scenarios, ", "))
	flags.StringSliceVar(&o.peers, "peer", nil, "run dway beside only these: "+strings.Join(peers, ", "))
	flags.StringSliceVar(&o.only, "only", nil, "run only these contestants, dway's too, by name or by pattern, and add them to the results in --out")
	flags.StringSliceVar(&o.once, "once", nil, "to save time, run these peers in the first repeat only")
	flags.IntVar(&o.repeats, "repeats", 3, "how often to run each contestant, with new arrivals each time")
	flags.DurationVar(&o.duration, "duration", 0, "measured time of a run; bursts and faults scale with it (default: each scenario's own)")
	flags.Uint64Var(&o.seed, "seed", 1, "seed of the first repeat's arrivals")
	flags.Float64Var(&o.cores, "cores", usableShare*float64(runtime.NumCPU()), "cores that runs at the same time may need together; 0 runs each alone")
	flags.DurationVar(&o.roundTrip, "round-trip", 0, "this machine's round trip, to tell dway advise (default: it assumes one, and gives a range)")
	flags.StringVar(&o.trace, "trace", "", "trace for the llm scenario, in any format that dway replay reads (default: a synthetic one)")
	o.paths[proxy.Caddy] = flags.String("caddy", "", "a Caddy executable with dway in it (default: build ../cmd/caddy)")
	flags.StringVar(&o.dway, "dway", "", "the dway command, for its advice (default: build ../cmd/dway)")
	for _, program := range []proxy.Program{proxy.NGINX, proxy.HAProxy, proxy.Traefik, proxy.Redis} {
		o.paths[program] = flags.String(string(program), "", fmt.Sprintf("the %s executable (default: the one on PATH)", program))
	}
	flags.StringVar(&o.out, "out", "out", "directory for results.json, the tables and the plots")
	flags.BoolVar(&o.merge, "merge", false, "keep the results in --out, apart from those that are run again")
	flags.BoolVar(&o.redo, "redo", false, "only run again the runs in --out that were overloaded, each alone unless --cores is given")
	flags.BoolVar(&o.render, "render", false, "only write the tables and plots again, from results.json")
	flags.BoolVar(&o.plan, "plan", false, "only print what would run, and for how long")
	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	o.merge = o.merge || len(o.only) > 0

	if o.redo && !flags.Changed("cores") {
		o.cores = 0
	}
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q: see --help", flags.Arg(0))
	case o.repeats < 1 || o.repeats > mostRepeats:
		return o, fmt.Errorf("--repeats is %d: want 1 to %d", o.repeats, mostRepeats)
	case o.roundTrip < 0:
		return o, fmt.Errorf("--round-trip is %v: want a positive duration", o.roundTrip)
	case o.duration != 0 && (o.duration < shortestRun || o.duration > longestRun):
		return o, fmt.Errorf("--duration is %v: want %v to %v", o.duration, shortestRun, longestRun)
	case !(o.cores >= 0):
		return o, fmt.Errorf("--cores is %v: want 0 or more", o.cores)
	}
	return o, cmp.Or(allKnown("--scenario", o.scenarios, scenarios), allKnown("--only", o.only, contestants),
		allKnown("--peer", o.peers, peers), allKnown("--once", o.once, peers))
}

func (o options) rawPath() string { return filepath.Join(o.out, "results.json") }
