package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/staleness"
)

// scenario is one replay. The grid's cells have sound servers and no options, so these add the
// situations that the balancer's other rules are for.
type scenario struct {
	name    string
	traffic replay.Synthetic
	config  replay.Config
	// exports is the share of requests that take exportTime, where the rest take quickTime, or 0.
	exports float64
}

const quickTime, exportTime = 5 * time.Millisecond, 2 * time.Second

// variant is a named change to a scenario.
type variant struct {
	name  string
	apply func(*scenario)
}

// cross returns a scenario for each way to take one variant from every list.
func cross(name string, lists ...[]variant) []scenario {
	all := []scenario{{name: name, traffic: replay.Synthetic{Requests: 30_000, Service: replay.Distribution{Family: replay.Exponential, Mean: service}}}}
	for _, list := range lists {
		var next []scenario
		for _, base := range all {
			for _, v := range list {
				s := base
				s.name += ", " + v.name
				v.apply(&s)
				next = append(next, s)
			}
		}
		all = next
	}
	return all
}

func servers(count, workers int, load float64) variant {
	return variant{fmt.Sprintf("%d × %d at load %v", count, workers, load), func(s *scenario) {
		s.config.Servers, s.traffic.Load = slices.Repeat([]replay.Server{{Workers: workers}}, count), load
	}}
}

func proxies(count int) variant {
	return variant{fmt.Sprint("proxies ", count), func(s *scenario) { s.config.Balancers = count }}
}

func fault(name string, f replay.Fault, struck ...int) variant {
	return variant{name, func(s *scenario) {
		f.Servers = struck
		s.config.Faults, s.config.Timeout = []replay.Fault{f}, time.Second
	}}
}

// amid adds errors that strike a share of the requests at every server, as those of bad requests do.
// The scenario's own fault then begins later, once those errors have become usual.
func amid(kind replay.FaultKind, share float64) variant {
	return variant{fmt.Sprintf("all %s %v", kind, share), func(s *scenario) {
		own, usual := s.config.Faults[0], replay.Fault{Kind: kind, Share: share}
		own.At = 20 * time.Second
		for i := range s.config.Servers {
			usual.Servers = append(usual.Servers, i)
		}
		s.config.Faults = []replay.Fault{own, usual}
	}}
}

func reports(name string, r replay.Reports) variant {
	return variant{name, func(s *scenario) { s.config.Reports = r }}
}

func keys(count int, hot float64) variant {
	return variant{fmt.Sprintf("%d keys, %v hot", count, hot), func(s *scenario) {
		s.traffic.Keys, s.traffic.WarmUp = replay.Keys{Count: count, HotShare: hot}, 15*time.Second
		s.config.Affinity, s.config.Cache = true, replay.Cache{Size: 100, MissCost: 3}
	}}
}

func mixed(exports float64) variant {
	return variant{fmt.Sprintf("%v are exports", exports), func(s *scenario) {
		s.exports, s.traffic.Service.Mean = exports, quickTime+time.Duration(exports*float64(exportTime-quickTime))
	}}
}

func sharing(delay time.Duration) variant {
	return variant{fmt.Sprint("store at ", delay), func(s *scenario) { s.config.Share = delay }}
}

func patience(wait time.Duration, told bool) variant {
	return variant{fmt.Sprintf("patience %v, told %v", wait, told), func(s *scenario) {
		s.config.Clients, s.config.Timeout = replay.Clients{Patience: wait, TellDeadline: told}, 0
	}}
}

func strategy(by priority.Strategy) variant {
	return variant{"3 classes by " + by.String(), func(s *scenario) { s.traffic.Mix, s.config.Options.Strategy = []float64{1, 1, 1}, by }}
}

// firstServer gives the first server a weight and a speed, and the others a weight of 10.
func firstServer(weight int, speed float64) variant {
	return variant{fmt.Sprintf("one of weight %d in 10 and speed %v", weight, speed), func(s *scenario) {
		s.config.Servers = slices.Repeat([]replay.Server{{Workers: s.config.Servers[0].Workers, Weight: 10}}, len(s.config.Servers))
		s.config.Servers[0].Weight, s.config.Servers[0].Speed = weight, speed
	}}
}

var (
	plain      = variant{"plain", func(*scenario) {}}
	fixedLimit = variant{"a limit", func(s *scenario) { s.config.Options.MaxInFlight = s.config.Servers[0].Workers }}
	autoLimit  = variant{"auto", func(s *scenario) { s.config.Options.AutoLimit = true }}
	retries    = variant{"retries", func(s *scenario) { s.config.Retries = 2 }}
	backups    = variant{"2 backups", func(s *scenario) { s.config.Backups = 2 }}
	slowStart  = variant{"slow start", func(s *scenario) { s.config.Options.SlowStart = 10 * time.Second }}
	rawView    = variant{"the raw view", func(s *scenario) { s.config.Options.View = staleness.Raw }}
	latencyOff = variant{"latency off", func(s *scenario) { s.config.Options.Latency = balancer.LatencyOff }}
	constant   = variant{"constant service", func(s *scenario) { s.traffic.Service.Family = replay.Constant }}
	heavyTail  = variant{"a heavy tail", func(s *scenario) { s.traffic.Service.Family, s.traffic.Service.Shape = replay.Lognormal, 1.7 }}
	burst      = variant{"a burst", func(s *scenario) {
		s.traffic.Bursts = []replay.Burst{{Period: replay.Period{Start: 5 * time.Second, End: 6 * time.Second}, Load: 1.4}}
	}}
	lull = variant{"a lull", func(s *scenario) {
		s.traffic.Bursts = []replay.Burst{{Period: replay.Period{Start: time.Second, End: 10 * time.Minute}, Load: 1e-6}}
	}}

	fails     = fault("one fails", replay.Fault{Kind: replay.Fail}, 0)
	falters   = fault("one fails a fifth", replay.Fault{Kind: replay.Fail, Share: 0.2}, 0)
	hangs     = fault("one hangs", replay.Fault{Kind: replay.Hang}, 0)
	slows     = fault("one is slow", replay.Fault{Kind: replay.Slow, Factor: 10}, 0)
	joins     = fault("one joins", replay.Fault{Kind: replay.Join, At: 2 * time.Second}, 0)
	responses = reports("reports on responses", replay.Reports{OnResponses: true})
	polls     = reports("polls", replay.Reports{Poll: 5 * service})
	oldPolls  = reports("cached polls", replay.Reports{Poll: 2 * service, Cache: 20 * service})

	faults = []variant{
		fails, hangs, slows, falters,
		fault("two fail a fifth", replay.Fault{Kind: replay.Fail, Share: 0.2}, 0, 1),
		fault("four fail a fifth", replay.Fault{Kind: replay.Fail, Share: 0.2}, 0, 1, 2, 3),
		fault("one declines", replay.Fault{Kind: replay.Decline}, 0),
		fault("two fail for a while", replay.Fault{Kind: replay.Fail, At: time.Second, Until: 3 * time.Second}, 0, 1),
		fault("one hangs for a while", replay.Fault{Kind: replay.Hang, At: time.Second, Until: 3 * time.Second}, 0),
		fault("one is slow for a while", replay.Fault{Kind: replay.Slow, Factor: 10, At: time.Second, Until: 6 * time.Second}, 0),
	}
)

func allScenarios() []scenario {
	type list = []variant
	oneOrEight := list{proxies(1), proxies(8)}
	cached := list{servers(8, 4, 0.3), servers(8, 4, 0.75), servers(40, 1, 0.6)}
	return slices.Concat(
		cross("failures", list{servers(4, 4, 0.6), servers(24, 1, 0.8)}, oneOrEight, faults, list{plain, fixedLimit}),
		cross("failures", list{servers(4, 4, 0.6), servers(24, 1, 0.8)}, list{fails, hangs, slows}, list{retries, heavyTail, responses, patience(time.Second/2, false)}),
		cross("failures", list{servers(4, 4, 0.6), servers(24, 1, 0.6)}, list{slows}, list{patience(100*time.Millisecond, false)}),
		cross("failures", list{servers(4, 4, 0.6)}, oneOrEight, list{fails, falters}, list{amid(replay.Fail, 0.1), amid(replay.Decline, 0.8)}),
		cross("slow start", list{servers(4, 4, 0.6), servers(24, 1, 0.9)}, list{joins}, list{slowStart}, list{plain, fixedLimit}),
		cross("mixed", list{servers(4, 4, 0.6), servers(12, 1, 0.6)}, oneOrEight, list{mixed(0.01), mixed(0.1)}, list{plain, hangs, slows},
			list{patience(time.Second, false), patience(5*time.Second, false)}),
		cross("lulls", list{servers(24, 1, 0.9)}, oneOrEight, list{lull}),
		cross("failures", list{servers(4, 4, 0.3)}, list{backups}, faults, list{plain, fixedLimit}),
		cross("overload", list{servers(8, 4, 1.3), servers(24, 1, 2)}, list{fixedLimit, autoLimit}, list{plain, constant, strategy(priority.MineThenTotal)},
			list{patience(300*time.Millisecond, false), patience(300*time.Millisecond, true)}),
		cross("overload", list{servers(8, 4, 0.7)}, list{fixedLimit, autoLimit}, list{burst, heavyTail, slows, hangs},
			list{plain, patience(300*time.Millisecond, false), patience(300*time.Millisecond, true)}),
		cross("overload", list{servers(2, 1, 0.8), servers(8, 4, 0.9)}, list{fixedLimit}, list{plain, heavyTail}, list{patience(100*time.Millisecond, false), patience(100*time.Millisecond, true)}),
		cross("affinity", cached, oneOrEight, list{keys(600, 0), keys(600, 0.3), keys(5, 0)}, list{plain, fixedLimit}),
		cross("affinity", cached[:2], list{keys(600, 0), keys(5, 0)}, list{fails, hangs, slows, joins}, list{slowStart}, list{plain, fixedLimit}),
		cross("affinity", cached[:1], list{keys(600, 0), keys(5, 0), keys(1, 0)}, list{hangs}, list{patience(time.Second, false)}),
		cross("affinity", cached[1:], list{proxies(8)}, list{keys(600, 0.3)}, list{responses, polls, sharing(time.Millisecond)}),
		cross("sharing", list{servers(24, 1, 0.9), servers(8, 4, 0.9)}, list{proxies(4)},
			list{sharing(time.Millisecond / 2), sharing(5 * time.Millisecond), sharing(service)}, list{plain, fixedLimit, autoLimit, responses, strategy(priority.MineThenTotal)}),
		cross("sharing", list{servers(24, 1, 0.9)}, list{proxies(16)}, list{sharing(2 * time.Millisecond), sharing(5 * time.Millisecond), sharing(8 * time.Millisecond)}),
		cross("reports", list{servers(24, 1, 0.9)}, list{proxies(16)}, list{responses, polls, oldPolls},
			list{plain, rawView, slows, strategy(priority.MineThenTotal), strategy(priority.Independent), strategy(priority.TotalThenMine)}),
		cross("reports", list{servers(24, 1, 0.9), servers(100, 1, 0.95)}, list{proxies(16), proxies(64)}, list{polls}, list{latencyOff}, list{plain, constant}),
		cross("weights", list{servers(4, 1, 0.5), servers(4, 4, 0.8), servers(24, 1, 0.9)}, oneOrEight, list{firstServer(1, 1), firstServer(2, 0.2), firstServer(30, 3)}),
	)
}

// cellScenarios returns the grid's cells under the defaults.
func cellScenarios(requests int64) (all []scenario) {
	for _, s := range allSettings() {
		for _, reporting := range s.reportings() {
			all = append(all, s.scenario(reporting, balancer.LatencyAuto, requests))
		}
	}
	return all
}
