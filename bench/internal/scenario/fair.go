package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// The flows that have figures of their own.
const (
	QuickPath  = "/api"
	SlowPath   = "/export"
	LoudTenant = "loud"
)

// flow is the requests of one route and tenant.
type flow struct {
	path, tenant string
	rate         float64
	work         testbed.Distribution
}

// fairScenarios try fair and reserve.
func fairScenarios() []*Scenario {
	return []*Scenario{
		mixedRoutes(4, 4, 0.7), mixedRoutes(4, 4, 0.85), mixedRoutes(8, 1, 0.6), mixedRoutes(3, 2, 0.6),
		loudTenant(3), loudTenant(10), alikeRoutes(), reserved(),
	}
}

// HasFlows reports whether the requests have paths.
func (s *Scenario) HasFlows() bool { return len(s.flows) > 0 }

// flowSchedule merges the flows' arrivals. The loud tenant's come between From and To, on top of the stated load.
func (s *Scenario) flowSchedule(seed uint64) (all testbed.Schedule, err error) {
	var flood testbed.Schedule
	for i, f := range s.flows {
		schedule, err := testbed.Traffic{Rate: f.rate, Duration: s.Length(), Work: f.work, Seed: seed + uint64(i)<<32}.Schedule()
		if err != nil {
			return nil, err
		}
		for _, arrival := range schedule {
			if arrival.Path, arrival.Tenant = f.path, f.tenant; f.tenant != LoudTenant {
				all = append(all, arrival)
			} else if s.From <= arrival.Due && arrival.Due < s.To {
				flood = append(flood, arrival)
			}
		}
	}
	all, err = s.fit(all)
	all = append(all, flood...)
	slices.SortStableFunc(all, func(a, b testbed.Arrival) int { return cmp.Compare(a.Due, b.Due) })
	return all, err
}

// queuedPeer is HAProxy with as many requests at each backend as it has workers, and a queue for the rest.
func queuedPeer(workers int) []Contestant {
	return variant(haproxyLeastConn, haproxyLeastConn+"+queue", func(c *Contestant) { c.MaxInFlight = workers })
}

const routesAbout = "One proxy, and three routes with exponential service: half of the requests take 5 ms, 45% take 50 ms, and 5% take 2 s."

func mixedRoutes(backends, workers int, load float64) *Scenario {
	const meanWork, fair, fairLimit = 125 * time.Millisecond, dway + "+fair", dway + "+fair+limit"
	s := base(fmt.Sprintf("fair-%dx%d-%g", backends, workers, load), fmt.Sprintf("Quick and slow routes on %d × %d workers, at load %g", backends, workers, load),
		routesAbout+" dway+fair+limit and HAProxy's queue allow each backend as many requests as it has workers. dway+fair finds its limit in the warm-up.", load)
	s.Backends, s.meanWork = slices.Repeat([]testbed.BackendConfig{{Workers: workers}}, backends), meanWork
	s.WarmUp, s.Measured = time.Minute, 2*time.Minute
	s.flows = []flow{
		{path: QuickPath, rate: 0.5 * s.Rate(), work: testbed.Exponential(5 * time.Millisecond)},
		{path: "/search", rate: 0.45 * s.Rate(), work: testbed.Exponential(50 * time.Millisecond)},
		{path: SlowPath, rate: 0.05 * s.Rate(), work: testbed.Exponential(2 * time.Second)},
	}
	s.Contestants = slices.Concat(dwayWith("fair+limit", "fair", fmt.Sprint("max_in_flight ", workers)), dwayWith("fair", "fair"),
		queuedPeer(workers), named(leastConn, "nginx-least_time-inflight"))
	s.Columns, s.Targets = []results.Metric{results.QuickP99, results.QuickMean, results.SlowMean, results.Mean, results.Failed}, nil
	for _, t := range []results.Target{{Of: fairLimit, AtMost: 0.2}, {Of: fair, AtMost: 0.35}} {
		s.Targets = append(s.Targets,
			results.Target{Of: t.Of, Metric: results.QuickP99, Against: results.BestPeer, AtMost: t.AtMost},
			results.Target{Of: t.Of, Metric: results.SlowMean, Against: results.BestPeer, AtMost: 1.1},
			results.Target{Of: t.Of, Metric: results.Failed})
	}
	return s
}

func loudTenant(times float64) *Scenario {
	const workers, export, longestWait, fair = 4, time.Second, 5 * time.Second, dway + "+fair"
	s := withWorkers(fmt.Sprint("fair-tenant-", times), fmt.Sprintf("One tenant asks for %g times the capacity", times), 4, workers, slowService, 0.25,
		fmt.Sprintf("That is for four quiet tenants. From 3 s before the warm-up ends, a fifth sends exports of 1 s at %g times the capacity. "+
			"Each backend is allowed four requests, and others wait for up to 5 s.", times))
	s.WarmUp, s.Measured = 15*time.Second, 20*time.Second
	s.From, s.To = s.WarmUp-3*time.Second, s.Length()
	s.flows = []flow{{SlowPath, LoudTenant, times * s.Capacity() / export.Seconds(), testbed.Constant(export)}}
	for _, tenant := range []string{"a", "b", "c", "d"} {
		s.flows = append(s.flows, flow{QuickPath, tenant, s.Rate() / 4, s.work})
	}
	s.Contestants = edited(slices.Concat(dwayWith("fair", "fair {header."+testbed.TenantHeader+"} route"), queuedPeer(workers)),
		func(c *Contestant) { c.MaxInFlight, c.QueueTimeout = workers, longestWait })
	s.Columns = []results.Metric{results.QuietP99, results.QuietP99Before, results.QuietDelay, results.QuietLost, results.Goodput}
	s.Targets = []results.Target{
		{Of: fair, Metric: results.QuietLost},
		{Of: fair, Metric: results.QuietDelay, AtMost: float64(export.Milliseconds())},
		{Of: fair, Metric: results.Goodput, AtLeast: 95},
	}
	return s
}

func alikeRoutes() *Scenario {
	s := withWorkers("fair-alike", "Routes that are all alike", 4, 4, 2*slowService, 0.85, "Three routes have the same service, and each backend is allowed four requests.")
	s.Measured = 30 * time.Second
	for _, path := range []string{"/a", "/b", "/c"} {
		s.flows = append(s.flows, flow{path: path, rate: s.Rate() / 3, work: s.work})
	}
	s.Contestants = slices.Concat(dwayWith("fair+limit", "fair", "max_in_flight 4"), limited(s, 4))
	s.Targets = []results.Target{{Of: dway + "+fair+limit", Metric: results.Mean, Against: dway + "+limit4", AtLeast: 0.98, AtMost: 1.02}}
	return s
}

func reserved() *Scenario {
	s := withWorkers("fair-reserve", "A reserve for the least urgent class", 2, 4, 5*slowService, 4.5,
		"There are three equally likely classes, each of which could keep all workers busy. Each backend is allowed four requests, and others wait for up to 2 s.")
	s.Classes, s.Measured = 3, 30*time.Second
	s.Contestants = edited(slices.Concat(dwayWith("reserve", "reserve 2 20%"), dwayWith("queue")),
		func(c *Contestant) { c.MaxInFlight, c.Classes, c.QueueTimeout = 4, s.Classes, 2*time.Second })
	s.Columns = []results.Metric{results.LastClassShare, results.Goodput}
	s.Targets = []results.Target{{Of: dway + "+reserve", Metric: results.LastClassShare, AtLeast: 17, AtMost: 23}}
	return s
}
