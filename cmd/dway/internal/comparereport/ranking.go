package comparereport

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

// fewestSeeds is how many it takes to tell a difference from luck. Two give a spread of one
// degree of freedom, with which a fourfold gain may not count and a slight one may.
const fewestSeeds = 3

// measure is a latency by which runs are compared.
type measure struct {
	name string
	// of gives the figure on each seed, in seconds.
	of func(*whatif.Outcome) whatif.Series
}

// orOnly returns the figures of all seeds or, if the run was not repeated, its only one.
func orOnly(all whatif.Series, only time.Duration) whatif.Series {
	if len(all) > 0 {
		return all
	}
	return whatif.Series{only.Seconds()}
}

var (
	meanLatency = measure{"mean", func(o *whatif.Outcome) whatif.Series { return orOnly(o.Spread.Mean, o.Latency.Mean()) }}
	p99Latency  = measure{"p99", func(o *whatif.Outcome) whatif.Series { return orOnly(o.Spread.P99, o.Latency.Quantile(0.99)) }}
)

func classP99(class int) measure {
	return measure{fmt.Sprint("p99 of class ", class), func(o *whatif.Outcome) whatif.Series {
		if class < len(o.ClassSpreads) {
			return o.ClassSpreads[class].P99
		}
		return orOnly(nil, o.Classes[class].Latency.Quantile(0.99))
	}}
}

// routeP99 is the geometric mean of the routes' p99.
func (c Comparison) routeP99() measure {
	return measure{"p99 of the typical route", func(o *whatif.Outcome) whatif.Series {
		if len(o.RouteP99) > 0 {
			return o.RouteP99
		}
		return whatif.Series{whatif.TypicalP99(c.Scenario.RouteFlows(&o.Result))}
	}}
}

// slowRoute names the route whose own time decides the p99 of all requests in some run, if there is one.
// It has over 1% of the requests, usually takes far longer than the rest, and reaches that p99.
func (c Comparison) slowRoute() string {
	const farLonger = 10
	for i := range c.Outcomes {
		o := &c.Outcomes[i]
		routes := c.Scenario.RouteFlows(&o.Result)
		for _, f := range routes {
			if 100*f.Served() > o.Served() && f.Latency.Quantile(0.5) > farLonger*o.Latency.Quantile(0.5) &&
				f.Latency.Quantile(0.99) >= o.Latency.Quantile(0.99) && whatif.TypicalP99(routes) > 0 {
				return f.Label()
			}
		}
	}
	return ""
}

// tail is the p99 that tells the runs apart.
func (c Comparison) tail() measure {
	if c.slowRoute() != "" {
		return c.routeP99()
	}
	return p99Latency
}

func (c Comparison) measures() []measure {
	measures := []measure{meanLatency, c.tail()}
	for class := 0; c.Scenario.Classes > 1 && class < c.Scenario.Classes; class++ {
		measures = append(measures, classP99(class))
	}
	return measures
}

// goal is the measure that ranks the runs: the p99, of the most urgent class if there are several.
func (c Comparison) goal() measure {
	if c.Scenario.Classes > 1 && slices.ContainsFunc(c.Outcomes, func(o whatif.Outcome) bool { return classP99(0).of(&o).Positive() }) {
		return classP99(0)
	}
	return c.tail()
}

// average is over the seeds. It is infinite for a run that served nothing on one of them.
func (m measure) average(o *whatif.Outcome) float64 {
	if s := m.of(o); s.Positive() {
		return s.Average()
	}
	return math.Inf(1)
}

// ratio returns how many times as fast a is as b, on average over the seeds. Both must have figures.
func (m measure) ratio(a, b *whatif.Outcome) float64 {
	return stat.GeometricMean(m.of(b), nil) / stat.GeometricMean(m.of(a), nil)
}

// leastRatio is the smallest win that is worth a mention.
const leastRatio = 1.01

// wins reports whether a is faster than b on every seed, by enough to mention.
func (m measure) wins(a, b *whatif.Outcome) bool {
	return m.of(a).Positive() && m.of(a).Below(m.of(b)) && m.ratio(a, b) >= leastRatio
}

// mayBeLuck reports whether there are seeds enough to judge a win by, and its 95% interval includes a tie.
func (m measure) mayBeLuck(winner, loser *whatif.Outcome) bool {
	if len(m.of(winner)) < fewestSeeds {
		return false
	}
	_, low, _ := m.of(winner).Gain(m.of(loser))
	return low <= 0
}

// spreadOf returns a run's figures on all seeds or, if it was not repeated, on its only one.
func spreadOf(all whatif.Spread, only replay.Stats) whatif.Spread {
	if len(all.Requests) > 0 {
		return all
	}
	return whatif.Spread{}.With(only)
}

// losses is how many requests there were, and how many were lost, on average over the seeds.
type losses struct{ requests, lost float64 }

func lossesIn(s whatif.Spread) losses { return losses{s.Requests.Average(), s.Lost.Average()} }

func lossesOf(o *whatif.Outcome) losses { return lossesIn(spreadOf(o.Spread, o.Stats)) }

func (l losses) share() float64 { return l.lost / cmp.Or(l.requests, 1) }

// exceed reports whether these losses are clearly more than others. The excess must be a tenth of the
// requests beyond the p99, and three standard deviations of a difference of two counts. The counts are
// not added up, because the seeds of a log share its arrivals.
func (l losses) exceed(other losses) bool {
	const leastShare, deviations = 0.001, 3
	return l.share()-other.share() > leastShare && l.lost-other.lost > deviations*math.Sqrt(l.lost+other.lost)
}

func lostShare(o *whatif.Outcome) float64 { return lossesOf(o).share() }

func losesMore(a, b *whatif.Outcome) bool { return lossesOf(a).exceed(lossesOf(b)) }

// ranking is the runs from the best down.
type ranking []*whatif.Outcome

// rank puts last the runs that lose clearly more requests than another, since latency counts
// only those that were served. It orders the rest by the goal, and those that tie for first by the mean.
func (c Comparison) rank() (r ranking) {
	for i := range c.Outcomes {
		r = append(r, &c.Outcomes[i])
	}
	sortBy := func(runs ranking, figure func(*whatif.Outcome) float64) {
		slices.SortStableFunc(runs, func(a, b *whatif.Outcome) int { return cmp.Compare(figure(a), figure(b)) })
	}
	sortBy(r, lostShare)
	goal, rest := c.goal(), r
	if i := slices.IndexFunc(r, func(o *whatif.Outcome) bool { return losesMore(o, r[0]) }); i >= 0 {
		rest = r[:i]
	}
	sortBy(rest, goal.average)
	if i := slices.IndexFunc(rest, func(o *whatif.Outcome) bool { return !goal.of(o).Positive() || goal.wins(r[0], o) }); i >= 0 {
		rest = rest[:i]
	}
	sortBy(rest, meanLatency.average)
	return r
}

// clearlyAhead reports whether a's place before b rests on more than luck.
func (c Comparison) clearlyAhead(a, b *whatif.Outcome) bool {
	return losesMore(b, a) || slices.ContainsFunc([]measure{c.goal(), meanLatency}, func(m measure) bool {
		return m.of(a).Positive() && !m.of(b).Positive() || m.wins(a, b) && !m.mayBeLuck(a, b)
	})
}

// rival returns the run to hold the best against, of which there must be two at least. It makes the
// pair dway's best and the best of the other policies. Failing that, it is the best that is clearly behind.
func (c Comparison) rival(r ranking) *whatif.Outcome {
	isDway := func(o *whatif.Outcome) bool { return o.Config.Policy == replay.Dway }
	i := slices.IndexFunc(r, func(o *whatif.Outcome) bool { return isDway(o) != isDway(r[0]) })
	if i < 0 {
		i = slices.IndexFunc(r, func(o *whatif.Outcome) bool { return c.clearlyAhead(r[0], o) })
	}
	return r[max(i, 1)]
}

// best returns up to n runs from the top of the ranking. The rival is always among them.
func (c Comparison) best(n int) ranking {
	r := c.rank()
	if len(r) <= n {
		return r
	}
	if rival := c.rival(r); !slices.Contains(r[:n], rival) {
		r[n-1] = rival
	}
	return r[:n]
}
