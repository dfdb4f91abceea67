package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
)

// Each result holds some 400 kB for every class until all runs are done.
const maxSeeds, maxRunsOnAllSeeds = 100, 1024

type replayFlags struct {
	run      runFlags
	scenario scenarioFlags
	policy   policyFlags
	seeds    int
}

func newReplayCommand() *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:   "replay [TRACE...]",
		Short: "Replay a log or synthetic traffic through real balancers",
		Long: `Send traffic through real balancers to simulated servers, in virtual time.

The traffic is the traces that are named (- is standard input), or else Poisson
arrivals. --policy and each of dway's options take a list, as in --choices 2,4,auto,
and every combination is run on the same arrivals and service times.`,
		Example: `  dway replay --balancers 16 --load 0.95 --policy dway,least_conn
  dway replay access.log --servers 24 --workers 4 --load 0.8 --html report.html
  dway replay --classes 3 --bursts 1.2@20s+5s --max-in-flight 0,1
  dway replay --fault fail:1@30s+60s --policy dway,random,least_conn`,
		RunE: f.replay,
	}
	f.scenario.spec.Reports.OnResponses = true
	f.scenario.add(cmd, "the `NUMBER` of requests to measure (default 1000000, or the whole trace)")
	f.policy.add(cmd)
	f.scenario.reading.add(cmd)
	group(cmd, "Reading a trace")
	f.run.add(cmd)
	cmd.Flags().Func("seeds", "the `NUMBER` of seeds to run, to show the spread between them (default up to 10 for a small run, and 1 for a large one)", into(&f.seeds, wholeNumber(1, maxSeeds)))
	group(cmd, "Results")
	return cmd
}

func (f *replayFlags) replay(cmd *cobra.Command, paths []string) error {
	if err := f.policy.check(cmd); err != nil {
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
	base := scenario.Config(f.run.seed)
	base.Timeline = f.run.html != ""
	configs, err := f.policy.configs(base, len(paths) > 0)
	if err != nil {
		return err
	}

	seeds := cmp.Or(f.seeds, scenario.DefaultSeeds(len(configs)))
	if runs := seeds * len(configs); runs > maxRunsOnAllSeeds {
		return usagef("the lists and --seeds make %d runs; the most is %d", runs, maxRunsOnAllSeeds)
	}

	bar := newProgress(cmd, "replaying", scenario.Requests*int64(seeds*len(configs)))
	outcomes, err := scenario.CompareOnSeeds(cmd.Context(), configs, seeds, bar.add)
	bar.close()
	if err != nil && !interrupted(err) {
		return err
	}
	comparison, overloaded := comparereport.New(scenario, outcomes, interrupted(err))
	if len(comparison.Outcomes) == 0 && overloaded != nil {
		return overloaded
	}
	return errors.Join(f.run.write(cmd, err, comparison.Write, comparison.WriteHTML), overloaded, err)
}
