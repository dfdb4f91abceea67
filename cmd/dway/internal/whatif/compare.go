package whatif

import (
	"context"
	"errors"

	"golang.org/x/sync/semaphore"

	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/replay"
)

// Outcome is a finished run.
type Outcome struct {
	Config replay.Config
	replay.Result
	// Overloaded, if not nil, is the [replay.ErrOverloaded] that left the run with no result.
	Overloaded error
	// The rest are empty unless the run was repeated on other seeds.
	Spread       Spread
	ClassSpreads []Spread
	// FlowSpreads has the routes and tenants of the first seed, by [Flow.Label].
	FlowSpreads map[string]Spread
	// RouteP99 is the [TypicalP99] of the routes.
	RouteP99 Series
}

// Compare carries out the runs on all cores, as far as memory allows, and returns
// their outcomes in order. With an error it returns those that had finished.
// progress, if not nil, is told of measured requests as they arrive, concurrently.
func Compare(ctx context.Context, configs []replay.Config, progress func(requests int64)) ([]Outcome, error) {
	return compare(ctx, configs, progress, memoryBudget())
}

func compare(ctx context.Context, configs []replay.Config, progress func(int64), spare budget) ([]Outcome, error) {
	for _, config := range configs {
		if err := spare.admit(config); err != nil {
			return nil, err
		}
	}
	memory := semaphore.NewWeighted(spare.bytes)
	all, finished, err := parallel.Map(ctx, len(configs), func(ctx context.Context, i int) (Outcome, error) {
		config := configs[i]
		if err := memory.Acquire(ctx, memoryOf(config)); err != nil {
			return Outcome{}, err
		}
		defer memory.Release(memoryOf(config))
		if progress != nil {
			config.Traffic.Requests = counted(config.Traffic.Requests, progress)
		}
		result, err := replay.Run(ctx, config)
		if errors.Is(err, replay.ErrOverloaded) {
			return Outcome{Config: configs[i], Overloaded: err}, nil
		}
		return Outcome{Config: configs[i], Result: result}, err
	})
	var outcomes []Outcome
	for i, outcome := range all {
		if finished[i] {
			outcomes = append(outcomes, outcome)
		}
	}
	return outcomes, err
}

func counted(all requests, progress func(int64)) requests {
	const batch = 1 << 12
	return func(yield func(replay.Request, error) bool) {
		var untold int64
		for r, err := range all {
			if r.At >= 0 {
				untold++
			}
			if untold == batch {
				progress(untold)
				untold = 0
			}
			if !yield(r, err) {
				break
			}
		}
		progress(untold)
	}
}
