package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/study"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/writeup"
	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/priority"
)

// maxSimulatedModels is ten values of d under each of the five strategies, with room to spare.
const maxSimulatedModels = 64

type simulateFlags struct {
	runFlags
	model      jump.Model
	choices    []int
	strategies []string
	runs       int
}

func newSimulateCommand() *cobra.Command {
	f := simulateFlags{model: jump.Paper()}
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Run the paper's jump model with your own parameters",
		Long: `Run the jump model of Diwan, Raghavan and Upfal. The defaults are their paper's.

A jump is, with equal chance, some arrivals or one departure, so twice --servers
jumps are one mean service time. Servers start empty, so a larger pool needs a longer
run. Depth counts the job in service. Lists in --choices and --strategy are compared
on the same arrivals, in up to 64 combinations.

Each result in JSON has the parameters, runs, depth (avg and max) and depth_stderr,
and the last two again for each of classes. Ctrl-C prints what has finished.`,
		Example: "  dway simulate --choices 2,4 --lag 10000 --runs 4\n  dway simulate --choices 2 --classes 3 --strategy independent,total --runs 4",
		Args:    noTraces,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags, m := cmd.Flags(), &f.model
	flags.SortFlags = false
	flags.IntVar(&m.Servers, "servers", m.Servers, fmt.Sprintf("the number of servers, up to %d", jump.MaxServers))
	flags.Float64Var(&m.Load, "load", m.Load, fmt.Sprintf("arrivals as a share of capacity, up to %d; from 1 there is no steady state", jump.MaxLoad))
	flags.IntSliceVar(&f.choices, "choices", []int{1, 2, 3, 4}, "`d`, the servers sampled for each job, or a list to compare")
	flags.Int64Var(&m.Jumps, "jumps", m.Jumps, fmt.Sprintf("length of a run, up to %.0e", float64(jump.MaxJumps)))
	flags.IntVar(&m.Bursts, "bursts", 0, fmt.Sprintf("number of bursts, up to %d, each at 1.2 times the load for 2%% of the run; they start at 60%%, 70%%, 80%% and 90%%, or share the last 40%% if there are more", jump.MaxBursts))
	flags.IntVar(&m.Classes, "classes", m.Classes, fmt.Sprintf("number of equally common classes, up to %d; 3 if --strategy is given", priority.MaxClasses))
	flags.StringSliceVar(&f.strategies, "strategy", []string{m.Strategy.String()},
		"`name`, or a list to compare: mine_then_total, independent, total_then_mine, cumulative_then_total, total")
	flags.Int64Var(&m.Lag, "lag", 0, "age, in jumps, of the depths that are compared")
	flags.TextVar(&m.LagReading, "lag-reading", m.LagReading, "which `snapshot` to use: nearest to the lag, as in the paper's tables, or at_least that old, as in its text")
	flags.Int64Var(&m.SnapshotEvery, "snapshot-every", 0, "`jumps` between snapshots (default 2000, or twice the lag if that is less); a run's snapshots may take up to 64 MB")
	flags.IntVar(&m.Fuzz, "fuzz", 0, "depths within this of each other tie")
	flags.IntVar(&f.runs, "runs", study.PaperRuns, fmt.Sprintf("runs to average, up to %d", study.MaxRuns))
	f.add(cmd)
	return cmd
}

// models returns a valid model for each combination in the lists.
func (f *simulateFlags) models(cmd *cobra.Command) (models []jump.Model, err error) {
	given, m := cmd.Flags().Changed, f.model
	if given("strategy") && !given("classes") {
		m.Classes = study.Classes
	}
	if !given("choices") { // small pools have fewer servers to choose from
		f.choices = f.choices[:min(max(m.Servers, 1), len(f.choices))]
	}
	if n := len(f.choices) * len(f.strategies); n < 1 || n > maxSimulatedModels {
		return nil, fmt.Errorf("--choices and --strategy make %d combinations: want 1 to %d", n, maxSimulatedModels)
	}
	if f.runs < 1 || f.runs > study.MaxRuns {
		return nil, fmt.Errorf("--runs is %d: want 1 to %d", f.runs, study.MaxRuns)
	}
	for _, m.Choices = range f.choices {
		for _, name := range f.strategies {
			if err := m.Strategy.UnmarshalText([]byte(name)); err != nil {
				return nil, fmt.Errorf("--strategy: %w", err)
			}
			if err := m.Validate(); err != nil {
				return nil, err
			}
			models = append(models, m)
		}
	}
	return models, nil
}

func (f *simulateFlags) warnOf(cmd *cobra.Command, m jump.Model) {
	// At load 0.95 and d = 2, depth is within 5% of its steady state after some 200.
	const settlingServiceTimes = 200
	if m.Load >= 1 {
		warn(cmd, fmt.Sprintf("load %v is at or over capacity, so there is no steady state: depth grows with --jumps", m.Load))
	} else if settled := int64(2 * m.Servers * settlingServiceTimes); m.Jumps < settled {
		warn(cmd, fmt.Sprintf("servers start empty, and %d of them may need %d jumps or more to settle", m.Servers, settled))
	}
	if m.Classes == 1 && cmd.Flags().Changed("strategy") {
		warn(cmd, "with one class, all strategies are the same")
	}
	if m.Lag == 0 && (cmd.Flags().Changed("lag-reading") || m.SnapshotEvery > 0) {
		warn(cmd, "without --lag, depths are exact and no snapshots are taken")
	}
}

func (f *simulateFlags) run(cmd *cobra.Command) error {
	models, err := f.models(cmd)
	if err != nil {
		return usageError{err}
	}
	if err := f.check(cmd, nil); err != nil {
		return err
	}
	f.warnOf(cmd, models[0])
	result, err := f.simulate(cmd, models)
	return errors.Join(err, f.write(cmd, err, result.Write, result.Page().WriteHTML))
}

func (f *simulateFlags) simulate(cmd *cobra.Command, models []jump.Model) (writeup.Simulation, error) {
	plan := jump.Plan{Models: models, Runs: f.runs, Seed: func(_ jump.Model, run int) jump.Seed {
		return jump.Seed{User: f.seed, Run: run}
	}}
	var watched []jump.Model
	if f.html != "" {
		watched = models
	}
	work := plan.Work()
	for _, m := range watched {
		work += m.Work(m.Jumps)
	}
	bar := newProgress(cmd, "simulating", work)
	defer bar.close()
	plan.Progress = bar.add

	samples, err := plan.Measure(cmd.Context())
	result := writeup.Simulation{Seed: f.seed, Samples: slices.DeleteFunc(samples, func(s jump.Sample) bool { return s.Runs() == 0 })}
	if err == nil {
		result.Timelines, _, err = parallel.Map(cmd.Context(), len(watched), func(ctx context.Context, i int) (jump.Timeline, error) {
			m := watched[i]
			defer bar.add(m.Work(m.Jumps))
			return jump.Watch(ctx, m, plan.Seed(m, 0), jump.Span{End: m.Jumps}, study.TimelineSteps)
		})
	}
	if err != nil {
		result.Timelines, result.Interrupted = nil, true
	}
	return result, err
}
