package comparereport

import (
	"strings"
	"testing"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

// run returns an outcome that lost some of 100,000 requests, with the same mean and p99 on each seed.
func run(policy replay.Policy, lost int64, latency ...float64) whatif.Outcome {
	o := whatif.Outcome{Config: replay.Config{Policy: policy}, Spread: whatif.Spread{Mean: latency, P99: latency}}
	for range latency {
		o.Spread.Requests, o.Spread.Lost = append(o.Spread.Requests, 100_000), append(o.Spread.Lost, float64(lost))
	}
	return o
}

func TestTheVerdict(t *testing.T) {
	const dway, leastConn, random, roundRobin = replay.Dway, replay.LeastConn, replay.Random, replay.RoundRobin
	late := run(dway, 0, 1, 1, 1)
	late.Spread.Lost[2] = 9000
	for name, c := range map[string]struct {
		runs []whatif.Outcome
		want string
	}{
		"the ranges overlap, but each seed agrees": {
			[]whatif.Outcome{run(dway, 0, 5, 10, 15), run(leastConn, 0, 6.5, 13.1, 19.4)},
			"dway is 1.3 times as fast as least_conn in the mean and 1.3 times in the p99.",
		},
		"dway is slower": {
			[]whatif.Outcome{run(dway, 0, 10.4, 20.8, 31.2), run(leastConn, 0, 10, 20, 30)},
			"least_conn is 1.04 times as fast as dway in the mean and 1.04 times in the p99.",
		},
		"the winner changes": {
			[]whatif.Outcome{run(dway, 0, 6, 15, 7, 6, 6, 6), run(leastConn, 0, 14, 14, 14, 14, 14, 14)},
			"Of dway and least_conn, neither is faster on every seed in the mean and p99.",
		},
		"it may be luck": {
			[]whatif.Outcome{run(dway, 0, 9.9, 5, 9.9), run(leastConn, 0, 10, 10, 10)},
			"dway is 1.3 times as fast as least_conn in the mean and 1.3 times in the p99. For the mean and p99, 3 seeds are too few to rule out luck.",
		},
		"they are the same": {
			[]whatif.Outcome{run(dway, 0, 1, 2, 3), run(leastConn, 0, 1, 2, 3)},
			"dway and least_conn are within 1% of each other in the mean and p99.",
		},
		"two seeds, far apart": {
			[]whatif.Outcome{run(dway, 0, 0.393, 0.579), run(leastConn, 0, 1.840, 1.762)},
			"dway is 3.8 times as fast as least_conn in the mean and 3.8 times in the p99. Two seeds are too few to tell a difference from luck, so try --seeds 10.",
		},
		"one seed": {
			[]whatif.Outcome{run(dway, 0, 1), run(leastConn, 0, 2)},
			"dway is 2.0 times as fast as least_conn in the mean and 2.0 times in the p99. One seed is too few to tell a difference from luck, so try --seeds 10.",
		},
		"fast by failing": {
			[]whatif.Outcome{run(leastConn, 32_000, 1, 1, 1), run(dway, 200, 7, 7, 7)},
			"dway loses 0.2% of the requests and least_conn loses 32%, which is 160 times as many. " +
				"least_conn is 7.0 times as fast as dway in the mean and 7.0 times in the p99, but that leaves out the requests that it loses.",
		},
		"dway is fast by shedding": {
			[]whatif.Outcome{run(dway, 5000, 1, 1, 1), run(leastConn, 0, 20, 20, 20)},
			"least_conn loses none of the requests and dway loses 5%. " +
				"dway is 20 times as fast as least_conn in the mean and 20 times in the p99, but that leaves out the requests that it loses.",
		},
		"a few losses do not outweigh latency": {
			[]whatif.Outcome{run(leastConn, 0, 2, 2, 2), run(dway, 3, 1, 1, 1)},
			"dway loses 0.003% of the requests and least_conn loses none. dway is 2.0 times as fast as least_conn in the mean and 2.0 times in the p99.",
		},
		"dway is held against the best even from last place": {
			[]whatif.Outcome{run(dway, 0, 4, 4, 4), run(random, 0, 2, 2.2, 2), run(leastConn, 0, 2, 2, 2)},
			"Of the 3 runs, least_conn ranks first, but is not clearly ahead of random. It is 2.0 times as fast as dway in the mean and 2.0 times in the p99.",
		},
		"a third run loses nearly all": {
			[]whatif.Outcome{run(roundRobin, 99_990, 1, 1, 1), run(random, 0, 4, 4, 4), run(dway, 0, 2, 2, 2)},
			"round_robin loses 99.99% of the requests, the most of any run. Of the 3 runs, dway ranks first. " +
				"It is 2.0 times as fast as random in the mean and 2.0 times in the p99.",
		},
		"one seed had no result": {
			[]whatif.Outcome{run(random, 0, 1, 0, 1), run(dway, 0, 2, 2, 2)},
			"random has no latency to compare: on some seed it served nothing, or could not keep up.",
		},
		"only the last seed loses": {
			[]whatif.Outcome{late, run(leastConn, 0, 1, 1, 1)},
			"least_conn loses none of the requests and dway loses 3%. least_conn and dway are within 1% of each other in the mean and p99.",
		},
		"one run": {[]whatif.Outcome{run(dway, 1500, 1)}, "dway loses 1.5% of the requests."},
	} {
		comparison := Comparison{Scenario: new(whatif.Scenario), Outcomes: c.runs}
		if got := strings.Join(comparison.verdict(), " "); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestWhoGainsAndWhoPays(t *testing.T) {
	outcome := func(policy replay.Policy, all, api, export whatif.Outcome) whatif.Outcome {
		all.Config.Policy, all.FlowSpreads = policy, map[string]whatif.Spread{"/api": api.Spread, "/export": export.Spread}
		all.Routes = []replay.FlowStats{{Name: "/api", Stats: served(t)}, {Name: "/export", Stats: served(t)}}
		return all
	}
	of := func(latency ...float64) whatif.Outcome { return run(replay.Dway, 0, latency...) }
	level := of(6, 6, 6)
	for name, c := range map[string]struct {
		all, api, export whatif.Outcome
		want             string
	}{
		"both":              {level, of(1, 1, 1), of(9, 9, 9), "Under dway, /api gains most (6.0 times as fast in the p99) and /export pays most (1.5 times as slow in the p99)."},
		"like all requests": {of(3, 3, 3), of(2.9, 2.9, 2.9), of(3, 3, 3), ""},
		"not on every seed": {level, of(1, 1, 7), of(20, 5, 20), ""},
		"fast by shedding":  {level, run(replay.Dway, 5000, 1, 1, 1), level, ""},
	} {
		a, b := outcome(replay.Dway, c.all, c.api, c.export), outcome(replay.LeastConn, level, level, level)
		comparison := Comparison{Scenario: new(whatif.Scenario), Outcomes: []whatif.Outcome{a, b}}
		if got := comparison.flowFinding(&a, &b); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}

// served returns the figures of enough requests to have a p99.
func served(t *testing.T) replay.Stats {
	t.Helper()
	s, err := whatif.Spec{Servers: 2, Requests: 200}.Generate()
	if err != nil {
		t.Fatal(err)
	}
	result, err := replay.Run(t.Context(), s.Config(1))
	if err != nil {
		t.Fatal(err)
	}
	return result.Stats
}
