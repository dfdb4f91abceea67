package measure

import (
	"net/http"
	"slices"
	"time"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// clientFigures returns what the clients saw and, for a burst, class 0's p99 in each second.
func clientFigures(s *scenario.Scenario, all testbed.Results) (figures map[results.Metric]float64, timeline []float64) {
	measured := all.Between(s.WarmUp, s.Length()).Summary()
	if s.Fault != testbed.Healthy {
		measured = all.Between(s.From, s.To).Summary()
	}
	figures = map[results.Metric]float64{
		results.Requests: float64(measured.Requests),
		results.Failed:   percent(measured.Failed, measured.Requests),
	}
	figures[results.GoodRate], figures[results.Goodput] = goodput(s, all)
	// Without an answer there is no latency, and a 0 would be the best of all.
	if answered := measured.Requests - measured.Failed; answered > 0 {
		figures[results.Mean] = milliseconds(measured.Latency.Mean)
		figures[results.P50], figures[results.P99] = milliseconds(measured.Latency.P50), milliseconds(measured.Latency.P99)
		if s.Backends[0].CachedKeys > 0 {
			figures[results.HitRate] = percent(measured.Hits, answered)
		}
	}
	if s.Classes > 1 && s.Patience > 0 {
		figures[results.UrgentRefused] = 0
		for _, result := range all.OfClass(0).Between(s.WarmUp, s.Length()) {
			if result.Status == http.StatusServiceUnavailable {
				figures[results.UrgentRefused]++
			}
		}
	}
	if slices.Contains(s.Columns, results.LastClassShare) {
		_, last := goodput(s, all.OfClass(s.Classes-1))
		figures[results.LastClassShare] = 100 * last / max(figures[results.Goodput], 1)
	}
	if s.HasFlows() {
		addFlowFigures(figures, s, all)
	}
	if s.BurstLoad == 0 {
		return figures, nil
	}
	urgent := all.OfClass(0)
	during := urgent.Between(s.From, s.To).Summary().Latency
	figures[results.UrgentMean], figures[results.UrgentP99] = milliseconds(during.Mean), milliseconds(during.P99)
	figures[results.UrgentP99Before] = milliseconds(urgent.Between(s.WarmUp, s.From).Summary().Latency.P99)
	figures[results.UrgentLost] = float64(urgent.Summary().Failed)
	for at := time.Duration(0); at+time.Second <= s.Length(); at += time.Second {
		timeline = append(timeline, milliseconds(urgent.Between(at, at+time.Second).Summary().Latency.P99))
	}
	return figures, timeline
}

func addFlowFigures(figures map[results.Metric]float64, s *scenario.Scenario, all testbed.Results) {
	latency := func(some testbed.Results) testbed.Spread { return some.Between(s.WarmUp, s.Length()).Summary().Latency }
	if s.To > 0 {
		quiet := all.Where(func(r testbed.Result) bool { return r.Tenant != scenario.LoudTenant })
		figures[results.QuietLost] = float64(quiet.Summary().Failed)
		// Without an answer there is no latency, and a 0 would be the best of all.
		if during, before := latency(quiet).P99, quiet.Between(0, s.From).Summary().Latency.P99; during > 0 {
			figures[results.QuietP99], figures[results.QuietP99Before] = milliseconds(during), milliseconds(before)
			figures[results.QuietDelay] = milliseconds(max(during-before, 0))
		}
		return
	}
	if quick := latency(all.Where(func(r testbed.Result) bool { return r.Path == scenario.QuickPath })); quick.Mean > 0 {
		figures[results.QuickMean], figures[results.QuickP99] = milliseconds(quick.Mean), milliseconds(quick.P99)
	}
	if slow := latency(all.Where(func(r testbed.Result) bool { return r.Path == scenario.SlowPath })); slow.Mean > 0 {
		figures[results.SlowMean] = milliseconds(slow.Mean)
	}
}

// goodput counts answers by when they came, so that a backlog that drains after the run adds nothing.
func goodput(s *scenario.Scenario, all testbed.Results) (perSecond, percentOfCapacity float64) {
	var answers, work float64
	for _, one := range all {
		if at := one.Due + one.Latency; one.OK() && s.WarmUp <= at && at < s.Length() {
			answers, work = answers+1, work+one.Work.Seconds()
		}
	}
	return answers / s.Measured.Seconds(), percent(work, s.Capacity()*s.Measured.Seconds())
}
