package queueing

import (
	"maps"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

const (
	// jitter allows for stamps in milliseconds, and for the proxy's own delays.
	jitter = time.Millisecond
	// A route with fewer quiet requests than this shows nothing.
	fewestQuiet = 20
	// certainty is how many standard errors a rise must reach.
	certainty = 4
	// slight is a rise that matters to no result.
	slight = 0.04
)

// rise returns how much longer busy requests took than quiet ones of the same route, as the mean
// difference of their logarithms. It is 0 if chance may explain it, or if it is slight.
func rise(busy, quiet byRoute) float64 {
	moments := func(durations []time.Duration) (mean, variance float64) {
		logs := make([]float64, len(durations))
		for i, d := range durations {
			logs[i] = math.Log(float64(d + jitter))
		}
		return stat.PopMeanVariance(logs, nil)
	}
	var count, sum, variance float64
	for _, route := range slices.Sorted(maps.Keys(busy)) {
		if n, m := float64(len(busy[route])), float64(len(quiet[route])); m >= fewestQuiet {
			longer, _ := moments(busy[route])
			shorter, spread := moments(quiet[route])
			count, sum, variance = count+n, sum+n*(longer-shorter), variance+n*(1+n/m)*spread
		}
	}
	if sum <= max(certainty*math.Sqrt(variance), slight*count) {
		return 0
	}
	return sum / count
}

// Remains reports whether much queueing is left in a log after a reading of it. Work does not
// depend on how many other requests the pool holds, but waiting does.
func Remains(log []Request, reading Reading) bool {
	// Shared databases and processors make real work somewhat slower at busy times.
	const much = 0.25
	var held ends
	found := make([]int, len(log))
	for i, r := range log {
		found[i] = held.admit(r)
	}
	sorted, work := slices.Sorted(slices.Values(found)), make([]time.Duration, len(log))
	for i, r := range log {
		work[i] = reading(r)
	}
	// Under a heavy load only the quietest moments have no queue, and under a light one only the busiest have one.
	return slices.ContainsFunc([]int{sorted[len(log)/10], sorted[len(log)*3/4]}, func(divide int) bool {
		fuller, emptier := byRoute{}, byRoute{}
		for i, r := range log {
			if found[i] > divide {
				fuller.add(r.Route, work[i])
			} else {
				emptier.add(r.Route, work[i])
			}
		}
		return rise(fuller, emptier) > much
	})
}
