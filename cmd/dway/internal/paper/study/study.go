// Package study reruns the experiments of Diwan, Raghavan and Upfal's paper and
// compares the outcome with what they published. A cell is one figure of their
// tables, and [Rule] says when ours agrees with it.
//
// Where the paper's text and its tables differ, the study follows the tables, and its
// write-up lists each such place. Nothing is tuned toward a published figure, so a
// few cells differ. The paper does not say exactly when bursts come and servers are
// inspected, and two kinds of cell depend on that:
//
//   - Averages with bursts at d = 1, where a pool never recovers. Hundreds of runs
//     bring ours within the allowed gap, though still a little under the paper's.
//   - Maxima by class with bursts, which count the runs in which a single server held
//     one more job at some inspection. They agree without bursts, and with bursts the
//     paper's are never below ours. It probably inspected more often, or nearer to a burst.
package study

import (
	"context"
	"slices"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/priority"
)

// Results is all that a study found, and the JSON of dway paper.
type Results struct {
	tabular.Results[Cell]
	Seed       uint64        `json:"seed"`
	Runs       int           `json:"runs"`
	Jumps      int64         `json:"jumps"`
	Rule       string        `json:"rule"`
	Summary    Tally         `json:"summary"`
	Recovery   []RecoveryRow `json:"recovery,omitempty"`
	Crossovers []Sweep       `json:"crossovers,omitempty"`
	Theory     []TheoryRow   `json:"theory,omitempty"`
	// Samples are the models of which every run finished.
	Samples map[jump.Model]jump.Sample `json:"-"`
	Figures Figures                    `json:"-"`
}

// Cells returns the cells of the paper's simulated tables.
func (r *Results) Cells() []Cell { return r.Results.Results }

// stage is a part of a study. Work is in the units of [jump.Model.Work].
type stage struct {
	work int64
	run  func(ctx context.Context, r *Results, progress func(work int64)) error
}

func (o Options) stages() []stage {
	return []stage{o.tableStage(), o.recoveryStage(), o.sweepStage(), o.figureStage()}
}

// Work is the sum of all that [Options.Run] will tell its progress function.
func (o Options) Work() (work int64) {
	for _, stage := range o.stages() {
		work += stage.work
	}
	return work
}

// Run carries out a valid study on every core, calling progress from any
// goroutine. If ctx ends first, the results hold what had finished.
func (o Options) Run(ctx context.Context, progress func(work int64)) (*Results, error) {
	r := &Results{Seed: o.Seed, Runs: o.Runs, Jumps: o.Jumps, Rule: Rule}
	for _, stage := range o.stages() {
		if err := stage.run(ctx, r, progress); err != nil {
			r.Interrupted = true
			return r, err
		}
	}
	return r, nil
}

// tableStage simulates each model once, however many cells and tables show it.
func (o Options) tableStage() stage {
	cells := slices.DeleteFunc(publishedCells(), func(c Cell) bool {
		return !o.has(c.Table) || !slices.Contains(o.Loads, c.Load)
	})
	var wanted []jump.Model
	for _, cell := range cells {
		wanted = append(wanted, cell.model(o.Jumps), cell.definedModel(o.Jumps))
	}
	rows := o.theoryRows()
	for _, row := range rows {
		wanted = append(wanted, row.key().definedModel(o.Jumps))
	}
	plan := jump.Plan{Runs: o.Runs, Seed: o.seed}
	for _, m := range wanted {
		if !slices.Contains(plan.Models, m) {
			plan.Models = append(plan.Models, m)
		}
	}
	return stage{plan.Work(), func(ctx context.Context, r *Results, progress func(int64)) error {
		plan.Progress = progress
		samples, err := plan.Measure(ctx)
		r.Samples = map[jump.Model]jump.Sample{}
		for _, sample := range samples {
			if sample.Runs() == o.Runs {
				r.Samples[sample.Model] = sample
			}
		}
		r.addCells(cells)
		r.addTheory(rows)
		return err
	}}
}

func (r *Results) addCells(cells []Cell) {
	var finished []Cell
	for _, cell := range cells {
		sample, ok := r.Samples[cell.model(r.Jumps)]
		defined, definedOK := r.Samples[cell.definedModel(r.Jumps)]
		if !ok || !definedOK {
			continue
		}
		cell.judge(cell.runs(sample))
		if cell.Independent() {
			mean, _ := Estimate(cell.runs(defined))
			cell.SimulatedAs, cell.AsDefined = priority.Total.String(), &mean
		}
		finished = append(finished, cell)
	}
	r.Results, r.Summary = tabular.NewResults(finished, false), Count(finished)
}

// runEach calls run for each model on every core, and returns the results up to
// the first that did not finish.
func runEach[Result any](ctx context.Context, models []jump.Model, progress func(int64),
	run func(ctx context.Context, i int) (Result, error),
) ([]Result, error) {
	results, finished, err := parallel.Map(ctx, len(models), func(ctx context.Context, i int) (Result, error) {
		defer progress(workOf(models[i : i+1]))
		return run(ctx, i)
	})
	if i := slices.Index(finished, false); i >= 0 {
		results = results[:i]
	}
	return results, err
}

func workOf(models []jump.Model) (work int64) {
	for _, m := range models {
		work += m.Work(m.Jumps)
	}
	return work
}
