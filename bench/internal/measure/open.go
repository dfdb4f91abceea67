package measure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dwaylb/dway/bench/internal/advice"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	// stagger keeps entries with the same arrivals from wanting a core at the same instants.
	stagger = 37 * time.Millisecond

	// swampedLimit ends a heat early: from there, new connections only deepen the overload.
	swampedLimit = 2 * time.Second

	// Unless a scenario says otherwise, a request is given as long as the run lasts, and at least this.
	shortestTimeout = 5 * time.Second
)

// ErrSwamped means that a heat was given up, since the driver could not keep to the schedule at all.
var ErrSwamped = errors.New("the machine is too busy: the driver fell over " + swampedLimit.String() + " behind")

func driveTogether(ctx context.Context, rigs []*rig) error {
	schedules := make([]testbed.Schedule, len(rigs))
	for i, r := range rigs {
		var err error
		if schedules[i], err = r.Scenario.Schedule(r.blank.Seed); err != nil {
			return err
		}
	}
	// A second thread would mostly spin, looking for work, on a core that the proxies need.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	driving, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	var (
		drivers  sync.WaitGroup
		answered atomic.Int64
	)
	observe := func(result testbed.Result) {
		answered.Add(1)
		if result.Late > swampedLimit {
			giveUp(ErrSwamped)
		}
	}
	for i, r := range rigs {
		drivers.Go(func() {
			time.Sleep(time.Duration(i) * stagger)
			if err := r.drive(driving, rigs, schedules[i], observe, &answered); err != nil {
				giveUp(err)
			}
		})
	}
	drivers.Wait()
	if err := context.Cause(driving); err != nil {
		return err
	}
	for i, r := range rigs {
		if r.Predict {
			forecast, err := advice.Predict(ctx, r.dway, r.Scenario, r.Contestant, schedules[i])
			if err != nil {
				return err
			}
			figures := r.runs[0].Figures
			figures[results.Predicted], figures[results.PredictedLow], figures[results.PredictedHigh] = forecast.Mean, forecast.Low, forecast.High
			figures[results.Missed] = forecast.Miss(figures[results.Mean])
		}
	}
	return nil
}

// drive runs one entry. observe and answered are shared by the heat.
func (r *rig) drive(ctx context.Context, heat []*rig, schedule testbed.Schedule, observe func(testbed.Result), answered *atomic.Int64) error {
	var (
		s        = r.Scenario
		all      testbed.Results
		received shares
		start    = time.Now()
	)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		all, err = testbed.Drive(ctx, testbed.Load{
			Targets: r.targets(), Schedule: schedule, Classes: s.Classes, Seed: r.blank.Seed,
			Protocol: s.Protocol, TargetsByClass: r.proxiesByClass(),
			Timeout: cmp.Or(s.Patience, max(s.Length(), shortestTimeout)), Observe: observe,
		})
		return err
	})
	group.Go(func() (err error) {
		received, err = r.injectFault(ctx, start)
		return err
	})
	testbed.SleepUntil(ctx, start.Add(s.WarmUp))
	before, first := r.usage(heat), answered.Load()
	testbed.SleepUntil(ctx, start.Add(s.Length()))
	after, last := r.usage(heat), answered.Load()
	if err := group.Wait(); err != nil {
		return err
	}

	// A contestant that collapses after the warm-up has a result. One that never answers is set up wrongly.
	if !slices.ContainsFunc(all, testbed.Result.OK) {
		return fmt.Errorf("%s in %s: every request failed", r.Name, s.Name)
	}
	run := r.blank
	run.Figures, run.Timeline = clientFigures(s, all)
	measured := all.Between(s.WarmUp, s.Length()).Summary()
	run.Figures[results.ProxyCPU] = microsecondsEach(after.proxies-before.proxies, measured.Requests)
	run.Figures[results.TestbedCPU] = microsecondsEach(after.testbed-before.testbed, int(last-first))
	addStrain(run.Figures, before, after, measured)
	run.Overloaded = Overload(run.Figures) != ""
	for _, backend := range r.backends {
		run.Figures[results.PeakDepth] = max(run.Figures[results.PeakDepth], float64(backend.Stats().Peak))
	}
	if s.Heals() {
		run.Timeline = received.bySecond()
		if took, ok := received.recovery(s.To, len(r.backends)); ok {
			run.Figures[results.Recovery] = took.Seconds()
		}
	}
	r.runs = []results.Run{run}
	return nil
}
