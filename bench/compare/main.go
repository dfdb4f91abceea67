// Compare runs dway and its peers as real proxies on loopback, against the same
// backends and arrivals, and writes tables and plots. See README.md for the method.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/bench/internal/measure"
	"github.com/dwaylb/dway/bench/internal/render"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
)

func main() {
	// The driver and the backends share the cores with the proxies, so trade memory for fewer collections.
	debug.SetGCPercent(400)
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, pflag.ErrHelp) {
		return
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, stdout, progress io.Writer) error {
	if err := checkOutputs(o, stdout); err != nil {
		return err
	}
	if o.render {
		file, err := results.Load(o.rawPath())
		if err != nil {
			return err
		}
		return show(o, file, stdout, progress)
	}
	scenarios, err := o.chosen(ctx)
	if err != nil {
		return err
	}
	buildDir, err := os.MkdirTemp("", "dway-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(buildDir)
	dway, err := findDway(ctx, o, scenarios, buildDir, progress)
	if err != nil {
		return err
	}
	if err := takeAdvice(ctx, dway, o.seed, scenarios, progress); err != nil {
		return err
	}
	if err := o.checkComparable(scenarios); err != nil {
		return err
	}
	runner, err := newRunner(ctx, o, scenarios, buildDir, progress)
	if err != nil {
		return err
	}
	runner.Dway = dway
	plan, err := makePlan(ctx, o, runner, scenarios, progress)
	if err != nil {
		return err
	}
	fmt.Fprintf(progress, "Heats: %d. This will take about %v.\n", len(plan), timeFor(plan))
	if o.plan {
		for _, heat := range plan {
			fmt.Fprintln(stdout, describe(heat))
		}
		return nil
	}
	file, err := openResults(o, progress)
	if err != nil {
		return err
	}
	err = runPlan(ctx, o, runner, plan, file, progress)
	if ctx.Err() != nil {
		err = errors.New("interrupted; the heats that had finished are saved")
	}
	if len(file.Scenarios) == 0 {
		return err
	}
	return errors.Join(err, show(o, file, stdout, progress))
}

func makePlan(ctx context.Context, o options, runner measure.Runner, scenarios []*scenario.Scenario, progress io.Writer) (_ []measure.Heat, err error) {
	var singles []measure.Heat
	if o.redo { // This comes first, so that a mistake is reported before any trial run.
		file, err := results.Load(o.rawPath())
		if err != nil {
			return nil, fmt.Errorf("--redo needs earlier results: %w", err)
		}
		if singles, err = planRedo(scenarios, file, o.seed); err != nil {
			return nil, err
		}
	}
	var costs measure.Costs
	if o.cores > 0 {
		if costs, err = findCosts(ctx, o, runner, scenarios, progress); err != nil {
			return nil, err
		}
	}
	if o.redo {
		return measure.Pack(singles, costs, o.cores), nil
	}
	return measure.Plan(scenarios, o.repeats, costs, o.cores), nil
}

func runPlan(ctx context.Context, o options, runner measure.Runner, plan []measure.Heat, file *results.File, progress io.Writer) error {
	keep := file.Add
	if o.redo {
		keep = file.Replace
	}
	for len(plan) > 0 {
		heat := plan[0]
		fmt.Fprintf(progress, "%v left: %s\n", timeFor(plan), describe(heat))
		plan = plan[1:]
		measured, err := runner.Run(ctx, heat)
		if errors.Is(err, measure.ErrSwamped) && len(heat.Entries) > 1 {
			fmt.Fprintf(progress, "  %v; trying again in two halves\n", err)
			plan = append(heat.Halves(), plan...)
			continue
		} else if err != nil {
			return err
		}
		for _, s := range measured {
			keep(s)
			if run := s.Runs[0]; run.Overloaded {
				fmt.Fprintf(progress, "  %s in %s was overloaded (%s): use --redo afterwards\n", run.Contestant, s.Name, measure.Overload(run.Figures))
			}
		}
		if err := file.Save(o.rawPath()); err != nil {
			return err
		}
	}
	return nil
}

func show(o options, file *results.File, stdout, progress io.Writer) error {
	targets, err := render.Write(o.out, file, scenario.All(scenario.SyntheticTrace()))
	if err != nil {
		return err
	}
	defer fmt.Fprintf(progress, "Tables and plots: %s and results.md\n", filepath.Join(o.out, "report.html"))
	return targets.WriteAligned(stdout)
}

func timeFor(plan []measure.Heat) (total time.Duration) {
	for _, heat := range plan {
		total += heat.Duration()
	}
	return total.Round(time.Second)
}

func describe(heat measure.Heat) string {
	var text strings.Builder
	fmt.Fprintf(&text, "repeat %d", heat.Repeat+1)
	for i, entry := range heat.Entries {
		if i == 0 || entry.Scenario != heat.Entries[i-1].Scenario {
			fmt.Fprintf(&text, "; %s:", entry.Scenario.Name)
		}
		fmt.Fprint(&text, " ", entry.Name)
	}
	return text.String()
}
