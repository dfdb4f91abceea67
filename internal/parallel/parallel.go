// Package parallel spreads independent runs over the cores.
package parallel

import (
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"
)

// Map calls run for 0 to n-1, starting them in order, one on each core at a time.
//
// Results are in the order of i however the runs were scheduled. The first error,
// or the end of ctx, stops the rest; finished then says which results are good.
// A long run should watch its context.
func Map[Result any](ctx context.Context, n int, run func(ctx context.Context, i int) (Result, error)) (results []Result, finished []bool, err error) {
	results, finished = make([]Result, n), make([]bool, n)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	started := 0
	for ; started < n && groupCtx.Err() == nil; started++ {
		i := started
		group.Go(func() error {
			if err := groupCtx.Err(); err != nil {
				return err
			}
			result, err := run(groupCtx, i)
			if err == nil {
				results[i], finished[i] = result, true
			}
			return err
		})
	}
	if err = group.Wait(); err == nil && started < n {
		err = ctx.Err()
	}
	return results, finished, err
}
