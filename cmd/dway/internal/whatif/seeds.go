package whatif

import (
	"context"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/dwaylb/dway/replay"
)

// Series is a figure on each of several seeds.
type Series []float64

// Average returns the mean over the seeds.
func (s Series) Average() float64 { return stat.Mean(s, nil) }

// Positive reports whether there are figures, and all are above 0. A latency is 0
// where no request was served.
func (s Series) Positive() bool { return len(s) > 0 && slices.Min(s) > 0 }

// reaches reports whether a value lies among the figures, or within a margin of them.
func (s Series) reaches(value, margin float64) bool {
	return slices.Min(s)-margin <= value && value <= slices.Max(s)+margin
}

// Below reports whether s is lower than another series on every seed.
func (s Series) Below(other Series) bool {
	for i := range s {
		if s[i] >= other[i] {
			return false
		}
	}
	return true
}

// Gain returns the share by which s is lower than a baseline, and its 95% interval.
// It takes the ratio on each seed, since both saw the same arrivals there.
func (s Series) Gain(baseline Series) (share, low, high float64) {
	const confidence = 0.95
	if !s.Positive() || !baseline.Positive() {
		return 0, 0, 0
	}
	logs := make([]float64, len(s))
	for i := range logs {
		logs[i] = math.Log(s[i] / baseline[i])
	}
	n := float64(len(logs))
	mean, deviation := stat.MeanStdDev(logs, nil)
	margin := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile((1+confidence)/2) * stat.StdErr(deviation, n)
	return 1 - math.Exp(mean), 1 - math.Exp(mean+margin), 1 - math.Exp(mean-margin)
}

// Spread is the figures of some requests on each seed. Mean and P99 are in seconds.
type Spread struct{ Mean, P99, Requests, Lost Series }

// With returns the spread with the figures of one more seed.
func (s Spread) With(stats replay.Stats) Spread {
	return Spread{
		append(s.Mean, stats.Latency.Mean().Seconds()), append(s.P99, stats.Latency.Quantile(0.99).Seconds()),
		append(s.Requests, float64(stats.Requests)), append(s.Lost, float64(stats.Lost())),
	}
}

// Label names the flow in a sentence.
func (f Flow) Label() string {
	if f.Kind == "route" && strings.Contains(f.Name, "/") {
		return f.Name
	}
	return f.Kind + " " + f.Name
}

// Rare reports whether the flow has no p99 to go by.
func (f Flow) Rare() bool {
	const fewest = 100
	return f.Requests < fewest || f.Latency.Quantile(0.99) == 0
}

// TypicalP99 returns the geometric mean of the flows' p99 in seconds, or 0 if all are rare.
// A quick flow counts as much in it as a slow one, which would decide the p99 of all requests alone.
func TypicalP99(flows []Flow) float64 {
	var p99s []float64
	for _, f := range flows {
		if !f.Rare() {
			p99s = append(p99s, f.Latency.Quantile(0.99).Seconds())
		}
	}
	if len(p99s) == 0 {
		return 0
	}
	return stat.GeometricMean(p99s, nil)
}

// RouteFlows returns a run's routes.
func (s *Scenario) RouteFlows(result *replay.Result) []Flow {
	return s.Flows(result)[:len(result.Routes)]
}

// DefaultSeeds returns how many seeds to give each of so many runs. Small runs vary
// most and cost least, so they get up to 10, and a large one gets a single seed.
func (s *Scenario) DefaultSeeds(runs int) int {
	// The work allowed for all seeds of a run takes about a second with 16 balancers.
	// Setting up a balancer's state for one server costs about as much as one request.
	const work, fewest, most, mostRuns = 300_000, 3, 10, 256
	config := s.Config(s.Seed)
	each := float64(s.Requests) + s.warmUpRequests() + float64(s.Servers*max(s.Balancers, 1)) + polls(config)
	if seeds := min(int(work/each), most, mostRuns/runs); seeds >= fewest {
		return seeds
	}
	return 1
}

// polls returns about how many polls a run makes.
func polls(c replay.Config) float64 {
	if c.Reports.Poll <= 0 {
		return 0
	}
	return float64(len(c.Servers)*max(c.Balancers, 1)) * float64(c.Traffic.WarmUp+c.Traffic.Span) / float64(c.Reports.Poll)
}

// CompareOnSeeds is [Compare] for runs of the scenario on its own seed. It repeats them
// on the seeds that follow, up to so many in all, to give each outcome its spread.
func (s *Scenario) CompareOnSeeds(ctx context.Context, configs []replay.Config, seeds int, progress func(requests int64)) ([]Outcome, error) {
	all := slices.Clone(configs)
	for i := 1; i < seeds; i++ {
		for _, config := range configs {
			config.Seed, config.Timeline = s.Seed+uint64(i), false
			config.Traffic = s.traffic(config.Seed)
			all = append(all, config)
		}
	}
	outcomes, err := Compare(ctx, all, progress)
	if err != nil || seeds < 2 {
		return slices.DeleteFunc(outcomes, func(o Outcome) bool { return o.Config.Seed != s.Seed }), err
	}
	for i, repeat := range outcomes {
		s.addSeed(&outcomes[i%len(configs)], &repeat.Result)
	}
	return outcomes[:len(configs)], nil
}

// addSeed adds a result to a run's spreads. That of a run that could not keep up is
// empty, and so counts as serving nothing.
func (s *Scenario) addSeed(o *Outcome, result *replay.Result) {
	if o.ClassSpreads == nil {
		o.ClassSpreads = make([]Spread, len(o.Classes))
	}
	o.Spread, o.RouteP99 = o.Spread.With(result.Stats), append(o.RouteP99, TypicalP99(s.RouteFlows(result)))
	classes := make([]replay.Stats, len(o.Classes))
	copy(classes, result.Classes)
	for class, stats := range classes {
		o.ClassSpreads[class] = o.ClassSpreads[class].With(stats)
	}
	flows := map[string]replay.Stats{}
	for _, f := range s.Flows(result) {
		flows[f.Label()] = f.Stats
	}
	spreads := map[string]Spread{}
	for _, f := range s.Flows(&o.Result) {
		spreads[f.Label()] = o.FlowSpreads[f.Label()].With(flows[f.Label()])
	}
	o.FlowSpreads = spreads
}
