package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	// With requestTimeout, a run ends within 45 s whatever happens.
	demoDuration   = 30 * time.Second
	requestTimeout = 15 * time.Second

	servers, workers = 4, 4
	// meanWork keeps rates low, so that a busy laptop's processor does not decide the result.
	meanWork = 200 * time.Millisecond
	// capacity is that of sound servers, in requests a second.
	capacity = float64(servers * workers * time.Second / meanWork)

	// A tenth of the mixed traffic is exports, so its mean is close to meanWork.
	searchWork, exportWork, exportShare = 20 * time.Millisecond, 2 * time.Second, 0.1
)

// scenario is one problem, which least_conn and dway each meet with servers of their own.
type scenario struct {
	pool, problem string
	options       []string // the lines of dway's block
	traffic       testbed.Traffic
	// spoil, unless it is nil, is done to one of the servers. No policy is told of it.
	spoil func(*testbed.Backend) error
	// figures have what dway is meant to improve, and then what that may cost.
	figures []figure
}

func scenarios(duration time.Duration) []scenario {
	atLoad := func(load float64) testbed.Traffic {
		return testbed.Traffic{Rate: load * capacity, Duration: duration, Work: testbed.Exponential(meanWork), Seed: 1}
	}
	mixed, bursty := atLoad(0.75), atLoad(0.6)
	mixed.Work = searchOrExport
	// The backlog takes (1.5 − 1) / (1 − 0.6) = 1.25 times as long as the burst to clear, which is within the run.
	burst := testbed.Burst{From: duration / 3, To: duration / 2, Rate: 1.5 * capacity}
	bursty.Bursts, bursty.Classes = []testbed.Burst{burst}, 2
	inBurst := func(class int) func(testbed.Result) bool {
		return func(r testbed.Result) bool { return r.Class == class && r.Due >= burst.From && r.Due < burst.To }
	}
	all := func(testbed.Result) bool { return true }
	limit := fmt.Sprint("max_in_flight ", workers)

	return []scenario{{
		pool: "slow-server", problem: "One server is ten times slower than the others.", traffic: atLoad(0.35),
		spoil:   func(b *testbed.Backend) error { b.SetSpeed(0.1); return nil },
		figures: []figure{mean("all requests", all), p99("all requests", all)},
	}, {
		pool: "failing-server", problem: "One server answers every request with an error.", traffic: atLoad(0.35),
		spoil:   func(b *testbed.Backend) error { return b.SetFault(testbed.Unavailable) },
		figures: []figure{mean("good answers", all)},
	}, {
		pool: "slow-route", problem: "Exports of 2 s share the servers with searches of 20 ms.", traffic: mixed,
		options: []string{limit, "fair"},
		figures: []figure{
			p99("searches", func(r testbed.Result) bool { return r.Work == searchWork }),
			mean("exports", func(r testbed.Result) bool { return r.Work == exportWork }),
		},
	}, {
		pool: "burst", problem: "A burst overloads the servers, and half of its requests are urgent.", traffic: bursty,
		options: []string{limit, "priority rfc9218"},
		figures: []figure{mean("urgent requests", inBurst(0)), mean("the others", inBurst(1))},
	}}
}

func searchOrExport(random *rand.Rand) time.Duration {
	if random.Float64() < exportShare {
		return exportWork
	}
	return searchWork
}

// schedule gives exports a path of their own, by which dway tells them apart.
func (s scenario) schedule() (testbed.Schedule, error) {
	schedule, err := s.traffic.Schedule()
	for i := range schedule {
		if schedule[i].Path = "/search"; schedule[i].Work == exportWork {
			schedule[i].Path = "/export"
		}
	}
	return schedule, err
}

func (s scenario) startServers() (testbed.Pool, error) {
	pool, err := testbed.StartPool(slices.Repeat([]testbed.BackendConfig{{Workers: workers}}, servers)...)
	if err != nil || s.spoil == nil {
		return pool, err
	}
	if err := s.spoil(pool[0]); err != nil {
		pool.Close()
		return nil, err
	}
	return pool, nil
}
