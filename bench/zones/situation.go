package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/dwaylb/dway/internal/rig/testbed"
)

// A run has a warm-up, the measured time, and after trouble the time in which to recover.
const warmUp, aftermath = 5 * time.Second, 14 * time.Second

// situation is the load of every zone, and what befalls the first during the measured time.
type situation struct {
	name  string
	load  float64
	surge float64 // its load, unless 0
	fault testbed.Fault
	speed float64 // of its servers, unless 0
}

var situations = []situation{
	{name: "Even load of 0.3", load: 0.3},
	{name: "Even load of 0.7", load: 0.7},
	{name: "Even load of 0.9", load: 0.9},
	{name: "One zone gets 1.25, the others 0.45", load: 0.45, surge: 1.25},
	{name: "One zone answers 503, at load 0.4", load: 0.4, fault: testbed.Unavailable},
	{name: "One zone refuses connections, at load 0.4", load: 0.4, fault: testbed.Refusing},
	{name: "One zone is 3 times as slow, at load 0.2", load: 0.2, speed: 1.0 / 3},
	{name: "One zone is 3 times as slow, at load 0.5", load: 0.5, speed: 1.0 / 3},
}

func (s situation) troubled() bool { return s.surge != 0 || s.fault != testbed.Healthy || s.speed != 0 }

// strike begins the trouble at some servers, or ends it.
func (s situation) strike(servers testbed.Pool, begins bool) error {
	fault, speed := testbed.Healthy, 1.0
	if begins {
		fault, speed = s.fault, cmp.Or(s.speed, 1)
	}
	for _, server := range servers {
		server.SetSpeed(speed)
		if err := server.SetFault(fault); err != nil {
			return err
		}
	}
	return nil
}

// schedule returns the arrivals, each of which has its zone as its class.
func (f *fleet) schedule() (all testbed.Schedule, _ error) {
	mean := 20 * time.Millisecond
	work := testbed.Exponential(mean)
	if f.mixed {
		work, mean = testbed.Mixed, testbed.MixedMean
	}
	full := float64(f.servers*f.workers) / mean.Seconds()
	for zone := range f.zoneCount {
		traffic := testbed.Traffic{Rate: f.load * full, Duration: f.length(), Work: work, Seed: 100*f.seed + uint64(zone)}
		if zone == 0 && f.surge != 0 {
			traffic.Bursts = []testbed.Burst{{From: warmUp, To: warmUp + f.measured, Rate: f.surge * full}}
		}
		arrivals, err := traffic.Schedule()
		if err != nil {
			return nil, err
		}
		for _, arrival := range arrivals {
			if arrival.Class = zone; f.mixed {
				arrival.Path = map[time.Duration]string{testbed.Quick: "/quick", testbed.Usual: "/usual", testbed.Long: "/long"}[arrival.Work]
			}
			all = append(all, arrival)
		}
	}
	slices.SortStableFunc(all, func(a, b testbed.Arrival) int { return cmp.Compare(a.Due, b.Due) })
	return all, nil
}
