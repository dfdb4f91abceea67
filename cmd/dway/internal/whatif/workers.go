package whatif

import (
	"context"
	"math"

	"github.com/dwaylb/dway/cmd/dway/internal/queueing"
)

const (
	// noWait is how much longer replay may take than a log in which nothing waited.
	noWait   = 0.02
	fitSeeds = 3
)

// studyPool finds the queueing from how full the whole pool was, where the order of each
// server's answers does not show it. If asked to, it fits the workers to the log.
func (s *Scenario) studyPool(ctx context.Context, d *day, sample []queueing.Request, servers int) error {
	f := workerFit{day: d, pool: *s, sample: sample}
	f.pool.Servers = servers
	if s.Pool.Workers > 0 || !s.Reproduces {
		if s.Pool.Workers > 0 || s.Servers > 0 {
			f.readWith(max(s.Pool.Workers, 1))
		}
		return nil
	}
	s.Pool.Workers = f.best(ctx)
	f.readWith(s.Pool.Workers)
	if s.WorkersGuessed = !queueing.FillsAt(sample, servers*s.Pool.Workers); !s.WorkersGuessed {
		d.workers = s.Pool.Workers
	}
	return f.err
}

// workerFit looks for the number of workers with which replay reproduces a log.
type workerFit struct {
	*day
	pool   Scenario
	sample []queueing.Request
	// err is the first error of a replay. Every number then fits, which ends the search.
	err error
}

// readWith takes out of the log the queueing that it had if its servers had so many workers.
func (f *workerFit) readWith(workers int) {
	f.reading = nil
	if found := queueing.InPool(f.sample, f.pool.Servers*workers); found != nil {
		f.reading = found.Reading
	}
}

func (f *workerFit) sawWaiting() bool { return f.reading != nil || f.queuedAtProxy() }

// excess returns the share by which replay is slower than the log, under the policy that comes closest.
func (f *workerFit) excess(ctx context.Context, workers int) float64 {
	f.pool.Pool.Workers = workers
	closest := math.Inf(1)
	for _, p := range f.policies(&f.pool) {
		if !p.fits {
			continue
		}
		replayed, err := f.replay(ctx, &f.pool, p, f.pool.Seed, fitSeeds)
		if err != nil {
			f.err = err
			return 0
		}
		mean, typical := f.compare(replayed)
		if excess := max(mean.Average(), typical.Average()) - 1; math.Abs(excess) < math.Abs(closest) {
			closest = excess
		}
	}
	return closest
}

// best starts from the fewest workers that are enough. Any great number reproduces a log too,
// since all its waiting then counts as work, so it adds more only while the work stays the same.
func (f *workerFit) best(ctx context.Context) int {
	enough := func(workers int) bool {
		if f.readWith(workers); f.sawWaiting() {
			return f.excess(ctx, workers) <= Tolerance
		}
		return f.excess(ctx, workers) <= noWait
	}
	workers := queueing.Fewest(len(f.sample), enough)
	if f.queuedAtProxy() { // A busy proxy's own delays look like too few workers, and a limit that low would idle some.
		workers = max(workers, queueing.LeastWorkers(f.sample, f.roundTrip))
	}
	f.readWith(workers)
	for excess := f.excess(ctx, workers); f.sawWaiting() && excess > noWait; workers++ {
		next := f.excess(ctx, workers+1)
		if math.Abs(next) > excess-noWait {
			break
		}
		excess = next
	}
	return workers
}
