package advise

import (
	"context"
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/staleness"
)

const (
	// passes over the options: the second finds what a change in the first made worthwhile.
	passes = 2
	// worthwhile is the least gain that earns a line in the configuration.
	worthwhile = 0.03
	// allowance is how much worse than under the defaults the mean of all requests may be,
	// for the sake of a better p99.
	allowance = 0.02
)

// dimension is an option that the search changes.
type dimension struct {
	option string
	// vary returns the options with each value of this one that is worth trying.
	vary func(s *whatif.Scenario, options balancer.Config) []balancer.Config
}

// dimensions has a row for each option that is searched. The others keep their
// defaults unless they are given.
var dimensions = []dimension{
	{"max_in_flight", limits},
	{"view", views},
	{"choices", choices},
	{"strategy", strategies},
	{"latency", latencies},
}

// limits run from a balancer's share of a server's workers up to twice all of them. A fixed
// limit that is too low leaves servers idle, so only auto is tried on a guess of the workers.
func limits(s *whatif.Scenario, options balancer.Config) (varied []balancer.Config) {
	automatic := options
	automatic.MaxInFlight, automatic.AutoLimit = 0, true
	if options.MaxInFlight, options.AutoLimit = 0, false; s.WorkersGuessed {
		return []balancer.Config{options, automatic}
	}
	share, workers := s.Limits()
	for _, options.MaxInFlight = range []int{0, share, share + 1 + share/4, 2 * share, workers, 2 * workers} {
		varied = append(varied, options)
	}
	return append(varied, automatic)
}

func views(s *whatif.Scenario, options balancer.Config) (varied []balancer.Config) {
	if s.Reports == (replay.Reports{}) {
		return nil
	}
	for _, options.View = range []staleness.View{staleness.Aged, staleness.Local, staleness.Raw} {
		varied = append(varied, options)
	}
	return varied
}

func choices(s *whatif.Scenario, options balancer.Config) []balancer.Config {
	options.Choices = nil
	varied := []balancer.Config{options}
	// Beyond 128, a pick costs several microseconds and gains next to nothing.
	for _, d := range []int{2, 4, 8, 16, 128} {
		options.Choices = []int{min(d, s.Servers)}
		varied = append(varied, options)
	}
	return varied
}

func strategies(s *whatif.Scenario, options balancer.Config) (varied []balancer.Config) {
	if s.Classes < 2 {
		return nil
	}
	for _, options.Strategy = range []priority.Strategy{
		priority.MineThenTotal, priority.Independent, priority.TotalThenMine, priority.CumulativeThenTotal, priority.Total,
	} {
		varied = append(varied, options)
	}
	return varied
}

// latencies tries the opposite of the default, which is on except with 1 or 2 choices.
func latencies(_ *whatif.Scenario, options balancer.Config) []balancer.Config {
	automatic, opposite := options, options
	automatic.Latency, opposite.Latency = balancer.LatencyAuto, balancer.LatencyOff
	if len(options.Choices) > 0 && slices.Max(options.Choices) <= 2 {
		opposite.Latency = balancer.LatencyOn
	}
	return []balancer.Config{automatic, opposite}
}

// search changes one option at a time, starting from the defaults.
type search struct {
	question Question
	tried    []*trial
	// slowerDefaults is the first of those on a slower network, once that is needed.
	slowerDefaults *trial
}

func (s *search) run(ctx context.Context) (*trial, error) {
	q := s.question
	start := q.Given.Apply(replay.Config{Options: whatif.EndlessQueue()}) // so that no candidate gains by turning requests away
	trials, err := s.try(ctx, []balancer.Config{start.Options})
	if err != nil {
		return nil, err
	}
	best := trials[0]
	if best.overloaded != nil {
		return nil, best.overloaded
	}
	for range passes {
		for _, d := range dimensions {
			if !q.Given.Has(d.option) {
				if trials, err = s.try(ctx, d.vary(q.Scenario, best.options)); err != nil {
					return nil, err
				}
				if best, err = s.chooseConfirmed(ctx, best, trials); err != nil {
					return nil, err
				}
			}
			q.step()
		}
	}
	return s.addFairness(ctx, best)
}

// try returns a trial of each candidate, and runs those that are new.
func (s *search) try(ctx context.Context, candidates []balancer.Config) (trials []*trial, err error) {
	known := len(s.tried)
	for _, c := range candidates {
		i := slices.IndexFunc(s.tried, func(t *trial) bool { return option.All.Equal(t.options, c) })
		if i < 0 {
			i, s.tried = len(s.tried), append(s.tried, &trial{policy: replay.Dway, options: c})
		}
		trials = append(trials, s.tried[i])
	}
	return trials, s.question.runTrials(ctx, 0, searchSeeds, s.tried[known:]...)
}

// goalOf returns the p99 that the search lowers.
func (s *search) goalOf(t *trial) series { return t.p99Of(s.tried[0].goalClass()) }

// choose returns the best of the challengers that clearly beat the incumbent, or else the incumbent.
func (s *search) choose(incumbent *trial, challengers []*trial) *trial {
	defaults := s.tried[0]
	best := incumbent
	for _, t := range challengers {
		if t.objection(defaults) == "" && clearlyLower(s.goalOf(t), s.goalOf(incumbent)) && s.goalOf(t).Average() < s.goalOf(best).Average() {
			best = t
		}
	}
	return best
}

func (s *search) bestWithoutLimit() *trial {
	return s.choose(s.tried[0], slices.DeleteFunc(slices.Clone(s.tried), func(t *trial) bool { return hasQueue(t.options) }))
}

const raisesTheMean = "raises the mean"

// objection says why a candidate cannot be advised however low its p99 is, or is empty.
func (t *trial) objection(defaults *trial) string {
	switch {
	case t.overloaded != nil:
		return "cannot keep up"
	case t.shed > defaults.shed || t.lost > defaults.lost:
		return "loses more requests"
	case t.mean.Average() > (1+allowance)*defaults.mean.Average():
		return raisesTheMean
	case t.lucky:
		return "did not repeat its gain"
	case t.fragile:
		return "loses on a slower network"
	}
	return ""
}

// clearlyLower reports whether a is below b on every seed, and worthwhile on average.
func clearlyLower(a, b series) bool {
	return a.Below(b) && a.Average() <= (1-worthwhile)*b.Average()
}
