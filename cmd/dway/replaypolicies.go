package main

import (
	"cmp"
	"encoding"
	"errors"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/staleness"
)

// maxComparedRuns is more rows than anyone reads, and bounds the memory of their results.
const maxComparedRuns = 256

// policyFlags list the policies and options to compare.
type policyFlags struct {
	policies   []replay.Policy
	choices    [][]int
	views      []staleness.View
	strategies []priority.Strategy
	limits     []int
	// shared holds the options that take no list.
	shared balancer.Config
}

func (f *policyFlags) add(cmd *cobra.Command) {
	set := cmd.Flags()
	set.Func("policy", "a `LIST` of dway, random, round_robin and least_conn (default dway, and least_conn too for a trace)", into(&f.policies, listOf(",", parsePolicy)))
	set.Func("choices", "a `LIST` of auto, d, or d for each class as in 8/4/2 (default auto)", into(&f.choices, listOf(",", parseChoices)))
	set.Func("view", "a `LIST` of aged, local and raw (default aged)", into(&f.views, listOf(",", fromText[staleness.View])))
	set.Func("strategy", "a `LIST` of mine_then_total, independent, total_then_mine, cumulative_then_total and total (default mine_then_total)", into(&f.strategies, listOf(",", fromText[priority.Strategy])))
	set.Func("max-in-flight", "a `LIST` of limits on a balancer's requests at a server, times its weight (default 0, no limit)", into(&f.limits, listOf(",", wholeNumber(0, math.MaxInt32))))
	set.Func("queue-length", "the `NUMBER` of requests that may wait at a balancer (default 1024)", into(&f.shared.QueueLength, parseQueueLength))
	set.DurationVar(&f.shared.QueueTimeout, "queue-timeout", balancer.DefaultQueueTimeout, "how long a request may wait at a balancer")
	set.Float64Var(&f.shared.Fuzz, "fuzz", 0, "the difference in depth up to which servers tie")
	set.DurationVar(&f.shared.SlowStart, "slow-start", 0, "how long a server that joins or recovers takes to reach its share")
}

// check finds what it can before a trace is read.
func (f *policyFlags) check(cmd *cobra.Command) error {
	given := cmd.Flags().Changed
	for _, name := range []string{"choices", "view", "strategy", "max-in-flight", "fuzz", "slow-start", "weights"} {
		if given(name) && len(f.policies) > 0 && !slices.Contains(f.policies, replay.Dway) {
			warn(cmd, "--"+name+" has no effect: it is an option of dway, which --policy does not list")
		}
	}
	switch runs := len(f.policies) + max(len(f.choices), 1)*max(len(f.views), 1)*max(len(f.strategies), 1)*max(len(f.limits), 1); {
	case runs > maxComparedRuns:
		return usagef("the lists make some %d runs; the most is %d", runs, maxComparedRuns)
	case (given("queue-length") || given("queue-timeout")) && !given("max-in-flight"):
		return usagef("there is a queue only with --max-in-flight")
	case f.shared.QueueTimeout == 0:
		return usagef("--queue-timeout is 0; for no queue, use --queue-length 0")
	}
	if err := f.shared.Validate(); err != nil {
		return usageError{err}
	}
	return nil
}

// configs returns a run for each policy, and for dway one for each combination of options.
func (f *policyFlags) configs(base replay.Config, traced bool) (configs []replay.Config, err error) {
	policies := f.policies
	if len(policies) == 0 {
		if policies = []replay.Policy{replay.Dway}; traced {
			policies = append(policies, replay.LeastConn)
		}
	}
	for _, base.Policy = range policies {
		variants := []balancer.Config{{}}
		if base.Policy == replay.Dway {
			variants = vary([]balancer.Config{f.shared}, f.choices, func(c *balancer.Config, d []int) { c.Choices = d })
			variants = vary(variants, f.views, func(c *balancer.Config, view staleness.View) { c.View = view })
			variants = vary(variants, f.strategies, func(c *balancer.Config, s priority.Strategy) { c.Strategy = s })
			variants = vary(variants, f.limits, func(c *balancer.Config, limit int) { c.MaxInFlight = limit })
		}
		for _, base.Options = range variants {
			if err := base.Validate(); err != nil {
				return nil, usageError{err}
			}
			configs = append(configs, base)
		}
	}
	return configs, nil
}

// vary returns each of the configs with each of the values, if there are any.
func vary[Value any](configs []balancer.Config, values []Value, set func(*balancer.Config, Value)) (varied []balancer.Config) {
	if len(values) == 0 {
		return configs
	}
	for _, config := range configs {
		for _, value := range values {
			set(&config, value)
			varied = append(varied, config)
		}
	}
	return varied
}

func parsePolicy(name string) (replay.Policy, error) {
	if policy := replay.Policy(name); slices.Contains([]replay.Policy{replay.Dway, replay.Random, replay.RoundRobin, replay.LeastConn}, policy) {
		return policy, nil
	}
	return "", errors.New("want dway, random, round_robin or least_conn")
}

func parseChoices(text string) ([]int, error) {
	if text == "auto" {
		return nil, nil
	}
	choices, err := listOf("/", wholeNumber(1, math.MaxInt32))(text)
	if err != nil {
		return nil, errors.New("want auto, a whole number from 1, or one for each class as in 8/4/2")
	}
	return choices, nil
}

func parseQueueLength(text string) (int, error) {
	length, err := wholeNumber(0, math.MaxInt32)(text)
	return cmp.Or(length, balancer.NoQueue), err
}

func fromText[Value any, Pointer interface {
	*Value
	encoding.TextUnmarshaler
}](text string) (value Value, err error) {
	err = Pointer(&value).UnmarshalText([]byte(text))
	return value, err
}
