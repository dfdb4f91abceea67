package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/replay"
)

const (
	// In overload, good answers should be this share of the capacity, and a server of fewWorkers or
	// more should hold at most mostHeld times its workers.
	leastGood, mostHeld, fewWorkers = 0.9, 2, 4
	// Measuring starts so many service times of the slowest route into the overload.
	settling = 50
	// These keep a run within a second or so. The slowest route takes at most mostCostly times the mean.
	mostArrivals, mostCostly = 60_000, 100
)

// drawOverload returns a situation that asks for 1.5 to 5 times the capacity, half of them from
// their first request. It has no idle streams, which would hide how many requests a server holds.
func drawOverload(seed uint64) situation {
	s, d := drawPool(seed)
	if d.chance(0.4) {
		s.routes = s.routes[:1]
	}
	for i := range s.routes {
		s.routes[i].idle = 0
	}
	if d.chance(0.5) {
		s.patience = scaled(s.slowest(), d.spread(10, 100))
	}
	overload := phase{name: "overload", load: d.spread(1.5, 5), cost: 1, mix: d.mix(s.routes)}
	for s.slowest() > mostCostly*s.meanService(overload) {
		overload.mix = d.mix(s.routes)
	}
	s.warmUp = settling * s.slowest()
	if overload.length = 3 * s.warmUp; d.chance(0.5) {
		calm := phase{name: "start", length: 4 * s.warmUp, load: d.between(0.3, 0.8), cost: 1, mix: overload.mix}
		s.phases, s.warmUp = append(s.phases, calm), s.warmUp+calm.length
	}
	s.phases = append(s.phases, overload)
	for s.rate(overload)*float64(overload.length) > mostArrivals && s.servers*s.workers > 2 {
		if s.servers > 2 && (d.chance(0.5) || s.workers == 1) {
			s.servers = max(s.servers/2, 2)
		} else {
			s.workers /= 2
		}
	}
	return s
}

// strain is how the automatic limit did in one overload.
type strain struct {
	situation situation
	// good is a share of the answers under the limit that suits the servers, and held is in workers.
	good, held float64
}

func (s strain) idles() bool   { return s.good < leastGood }
func (s strain) isLoose() bool { return s.situation.workers >= fewWorkers && s.held > mostHeld }

func runOverload(ctx context.Context, seed uint64) (strain, error) {
	s := drawOverload(seed)
	found, err := s.play(ctx, autoLimit)
	// Which requests are answered decides how many can be, so capacity is measured and not computed.
	best, otherErr := s.play(ctx, func(c *replay.Config) {
		underWay := float64(s.workers) * float64(roundTrip) / float64(s.meanService(s.phases[0]))
		c.Options.MaxInFlight, c.Balancers, c.Share = s.workers+int(underWay)+1, 1, 0
	})
	good := float64(found.Served()) / float64(best.Served())
	return strain{s, good, found.Depth.Avg / float64(s.workers)}, cmp.Or(err, otherErr)
}

func sweepOverloads(ctx context.Context, first uint64, count int) ([]strain, error) {
	strains, _, err := parallel.Map(ctx, count, func(ctx context.Context, i int) (strain, error) { return runOverload(ctx, first+uint64(i)) })
	return strains, err
}

func (s strain) kind() string {
	proxies, start := "one proxy", "after a calm"
	if s.situation.shared {
		proxies = "a fleet"
	} else if s.situation.proxies > 1 {
		proxies = "lone proxies"
	}
	if len(s.situation.phases) == 1 {
		start = "from the start"
	}
	if s.situation.sharing {
		start += ", sharing a processor"
	}
	return proxies + ", " + start
}

func printStrains(w io.Writer, strains []strain, worst int) {
	byKind := map[string][]strain{}
	for _, s := range strains {
		byKind[s.kind()] = append(byKind[s.kind()], s)
	}
	for _, kind := range slices.Sorted(maps.Keys(byKind)) {
		fmt.Fprintf(w, "overload, %s: %d situations\n", kind, len(byKind[kind]))
		list := func(title string, fails func(strain) bool, figure func(strain) float64, order float64) {
			all := slices.SortedFunc(slices.Values(byKind[kind]), func(a, b strain) int { return cmp.Compare(order*figure(a), order*figure(b)) })
			median := figure(all[len(all)/2])
			failed := slices.DeleteFunc(all, func(s strain) bool { return !fails(s) })
			fmt.Fprintf(w, "  %s: median %.2f, and %d miss:", title, median, len(failed))
			for _, s := range failed[:min(worst, len(failed))] {
				fmt.Fprintf(w, " %.2f (seed %d)", figure(s), s.situation.seed)
			}
			fmt.Fprintln(w)
		}
		list("good answers", strain.idles, func(s strain) float64 { return s.good }, 1)
		list("held for each worker", strain.isLoose, func(s strain) float64 { return s.held }, -1)
	}
}
