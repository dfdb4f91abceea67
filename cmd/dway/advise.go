package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/advise"
	"github.com/dwaylb/dway/replay"
)

type adviseFlags struct {
	run      runFlags
	scenario scenarioFlags
	options  optionFlags
	target   time.Duration
}

func newAdviseCommand() *cobra.Command {
	var f adviseFlags
	cmd := &cobra.Command{
		Use:   "advise [TRACE...]",
		Short: "Search dway's options by replay, and print a Caddyfile block",
		Long: `Search dway's options for the lowest p99, of the most urgent class if there are several,
without losing requests. Print a Caddyfile block, and its gain over least_conn on seeds
that the search did not use. An option that is given as a flag keeps that value.

Given a log, it first takes the day's queueing out of the durations, and shows that replay
then gives the log's own latency. It promises nothing while the two disagree.

Unless --reports is given, the servers are taken to report nothing, and the advice says
separately what reports would add.

The traffic is the traces that are named (- is standard input), or else Poisson
arrivals. At loads above 0.95 queues take long to settle, so raise --requests.

The advice is a valid Caddyfile, but its address and upstreams are placeholders:
copy the lb_policy block into your own configuration.`,
		Example: `  dway advise access.log
  dway advise access.log --servers 24 --workers 4 --balancers 8
  dway advise --balancers 16 --load 0.95 --target-p99 200ms`,
		RunE: f.advise,
	}
	f.scenario.spec.Brief, f.scenario.spec.Reproduces = true, true
	f.scenario.spec.Network = replay.TypicalNetwork()
	f.scenario.add(cmd, "the `NUMBER` of requests in each run (default 50000 or more, or a trace's busiest 100000)")
	f.options.add(cmd)
	group(cmd, "Options of dway, which the search leaves as they are given")
	f.scenario.reading.add(cmd)
	group(cmd, "Reading a trace")
	cmd.Flags().DurationVar(&f.target, "target-p99", 0, "also find the fewest servers that bring p99 within this `TIME`, under each policy")
	f.run.add(cmd)
	group(cmd, "Results")
	return cmd
}

func (f *adviseFlags) advise(cmd *cobra.Command, paths []string) error {
	if cmd.Flags().Changed("target-p99") && f.target <= 0 {
		return usagef("--target-p99 is %v; give a positive duration, such as 250ms", f.target)
	}
	if err := f.options.check(); err != nil {
		return err
	}
	if err := f.run.check(cmd, paths); err != nil {
		return err
	}
	scenario, release, err := f.scenario.open(cmd, paths, f.run.seed)
	if err != nil {
		return err
	}
	defer release()
	given := f.options.combinations()[0]
	if err := given.Apply(scenario.Config(f.run.seed)).Validate(); err != nil {
		return usageError{err}
	}
	reading := f.scenario.reading.options
	question := advise.Question{Scenario: scenario, Given: given, TargetP99: f.target, ClassPaths: reading.ClassPaths, ClassFromPriority: reading.ClassFromPriority}

	bar := newProgress(cmd, "searching", int64(question.Steps()))
	question.Progress = func() { bar.add(1) }
	advice, err := advise.Advise(cmd.Context(), question)
	bar.close()
	if err != nil {
		return err
	}
	return f.run.write(cmd, nil, advice.Write, advice.WriteHTML)
}
