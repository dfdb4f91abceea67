package whatif

import (
	"math"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/replay"
)

// Option is an option of dway in a run.
type Option = option.Option[replay.Config]

// Options has every option of dway that a run can have. Each row gives a flag to
// replay and advise, a word in labels, a field in results and a line in the advice.
var Options = slices.Concat(balancerOptions()[:beforeRunOptions], runOptions,
	balancerOptions()[beforeRunOptions:beforeZone], option.Table[replay.Config]{zoneOption}, balancerOptions()[beforeZone:])

// So many of the balancer's options come before the others. Later ones go at the end, where they
// move no column of a CSV result.
const beforeRunOptions, beforeZone = 9, 12

// runOptions are the options of dway that lie outside [balancer.Config].
var runOptions = option.Table[replay.Config]{affinityOption, backupOption, overflowOption, shareOption}

var shareOption = Option{
	Name: "share", Directive: "share", Value: shareValue(),
	Help: "share counts between the balancers, through a store whose messages take this `delay`",
}

// shareValue is a delay on the command line, where a Caddyfile has the store's URL.
func shareValue() option.Value[replay.Config] {
	v := option.Duration(func(c *replay.Config) *time.Duration { return &c.Share })
	v.WriteArgs = func(c replay.Config) (string, bool) { return "{env.DWAY_STORE}", c.Share > 0 }
	return v
}

// balancerOptions leaves out the number of classes, since the traffic decides it.
func balancerOptions() option.Table[replay.Config] {
	all := option.Within(option.All, func(c *replay.Config) *balancer.Config { return &c.Options })
	return slices.DeleteFunc(all, func(o Option) bool { return o.Name == "classes" })
}

// Settings holds values of [Options] by name, as their flags take them.
type Settings map[string]string

// Has reports whether an option has a value.
func (s Settings) Has(name string) bool {
	_, has := s[name]
	return has
}

// Apply returns c with the settings. Each must have been accepted by its option's Parse.
func (s Settings) Apply(c replay.Config) replay.Config {
	for _, o := range Options {
		if !s.Has(o.Name) {
			continue
		}
		if err := o.Parse(&c, s[o.Name]); err != nil {
			panic("whatif: the setting of " + o.Name + " was not checked: " + err.Error())
		}
	}
	return c
}

// SettingsOf returns the value of each option that has an effect on a run. Other
// policies than dway have none.
func SettingsOf(c replay.Config) Settings {
	settings := Settings{}
	for _, o := range Options {
		if c.Policy == replay.Dway && Options.Applies(o, c) {
			settings[o.Name] = o.Format(c)
		}
	}
	return settings
}

// HasQueue reports whether requests can wait at the proxies in a run.
func HasQueue(c replay.Config) bool { return c.Options.Limited() }

// EndlessQueue returns options under which the queue, if there is one, turns no request away.
func EndlessQueue() balancer.Config {
	return balancer.Config{QueueLength: math.MaxInt32, QueueTimeout: 365 * 24 * time.Hour}
}

// Limits returns a balancer's share of the workers of a server of weight 1, and all of them.
func (s *Scenario) Limits() (share, workers int) {
	workers = max(s.Pool.Workers, 1)
	if len(s.Pool.Weights) > 0 {
		workers = max(workers/slices.Min(s.Pool.Weights), 1)
	}
	return (workers-1)/max(s.Balancers, 1) + 1, workers
}
