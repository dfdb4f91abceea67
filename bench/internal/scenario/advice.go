package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/bench/internal/results"
)

const dwayAdvised = "dway+advised"

// adviceScenarios hold replay and `dway advise` to what real proxies do. Some run a limit
// equal to the workers whatever the advice, since its latency depends on the network the most.
func adviceScenarios(trace *Trace) []*Scenario {
	one, tail := oneProxy(), latencyTail()
	tail.SetMeasured(15 * time.Second)

	// The descriptions of these would otherwise name contestants that do not run here.
	many, bursty, wide := eightProxies(), burst(), workersBurst(3, 8, slowService, 9)
	many.about = "8 proxies share " + pool + ", which report nothing."
	bursty.about = "One proxy before " + pool + ", and three equally likely classes. dway+queue allows each backend one request."
	wide.about = "One proxy before 3 backends of 8 workers with exponential service of 40 ms, and three equally likely classes."
	wide.Name, wide.Title, wide.Contestants = "burst-8", "A burst on servers of 8 workers", named(dway)

	var routes []*Scenario
	for _, s := range []*Scenario{mixedRoutes(4, 4, 0.7), mixedRoutes(8, 1, 0.6), mixedRoutes(3, 2, 0.6)} {
		s.about = routesAbout + " dway+fair finds its limit in the warm-up."
		routes = append(routes, advised(s, s.contestant(dway+"+fair")))
	}
	return append([]*Scenario{
		advised(one, limited(one, 1)...), advised(many), advised(unequal()), advised(heavyTail()), advised(tail), advised(llm(trace)),
		advised(bursty, bursty.contestant(dwayQueue)), advised(wide, slices.Concat(limited(wide, 8), limited(wide, auto))...),
	}, routes...)
}

// advised returns the scenario with other contestants: dway with its defaults, dway as
// advised, and any others that are given. Replay predicts the mean of each.
func advised(s *Scenario, others ...Contestant) *Scenario {
	defaults := named(dway)[0]
	if i := slices.IndexFunc(s.Contestants, func(c Contestant) bool { return c.Name == dway }); i >= 0 {
		defaults = s.Contestants[i] // with the scenario's weights
	}
	s.Name, s.Title = "advice-"+s.Name, s.Title+": replay and advice"
	s.Unadvised = &defaults.Config
	s.Contestants = edited(slices.Concat([]Contestant{defaults}, dwayWith("advised"), others), func(c *Contestant) { c.Predict = true })

	// The goal of the advice is the p99, of the most urgent class or the quickest route if there are several.
	goal := results.P99
	if s.Classes > 1 {
		goal = results.UrgentP99
	} else if s.HasFlows() {
		goal = results.QuickP99
	}
	s.Columns = []results.Metric{results.Mean, results.Predicted, results.PredictedLow, results.PredictedHigh, goal, results.Failed}
	s.Targets = []results.Target{
		{Of: dwayAdvised, Metric: results.Mean, Against: dway, AtMost: 1.03},
		{Of: dwayAdvised, Metric: goal, Against: dway, AtMost: 1.03},
		{Of: dwayAdvised, Metric: results.Mean, Against: dwayAdvised, AgainstMetric: results.Predicted, AtMost: 1.03},
		{Of: dwayAdvised, Metric: results.Failed},
	}
	for _, c := range s.Contestants {
		s.Targets = append(s.Targets, results.Target{Of: c.Name, Metric: results.Missed, AtMost: 10})
	}
	return s
}

func (s *Scenario) contestant(name string) Contestant {
	return s.Contestants[slices.IndexFunc(s.Contestants, func(c Contestant) bool { return c.Name == name })]
}

// TakeAdvice gives dway+advised these lines as its whole block, or drops it if they are the
// defaults. It returns a sentence that says which, and adds that to the conditions, so that
// runs under other advice are never averaged.
func (s *Scenario) TakeAdvice(block []string) (sentence string) {
	if slices.Equal(block, s.Unadvised.DwayBlock()) {
		sentence = "dway advise recommends the defaults, so dway+advised is not run."
		s.Contestants = slices.DeleteFunc(s.Contestants, func(c Contestant) bool { return c.Name == dwayAdvised })
	} else {
		sentence = "dway+advised has the block that dway advise recommends: " + strings.Join(block, "; ") + "."
	}
	for i, c := range s.Contestants {
		if c.Name == dwayAdvised {
			s.Contestants[i].Options = block
		}
	}
	s.about += " " + sentence
	return sentence
}

// TellRoundTrip gives `dway advise` a round trip, unless that is 0 or the scenario asks for no advice.
func (s *Scenario) TellRoundTrip(roundTrip time.Duration) {
	if roundTrip > 0 && s.Unadvised != nil {
		s.RoundTrip = roundTrip
		s.about += fmt.Sprintf(" dway advise is told a round trip of %v.", roundTrip)
	}
}
