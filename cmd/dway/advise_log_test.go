package main

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/simulation"
)

// These are from a real Caddy before 4 gunicorns of 4 workers, with calls of 5 ms and exports of 2 s.
// BenchmarkAdviceFromTheLogOfGunicorns, in caddymodule/e2e, writes such logs.
const (
	leastConnLog  = "../../examples/traces/gunicorn.log.gz"
	roundRobinLog = "testdata/gunicorn_round_robin.log.gz"
	// limitedLog is under dway with max_in_flight 4, and has dway_wait_ms.
	limitedLog = "testdata/gunicorn_limited.log.gz"
)

type logAdvice struct {
	Caddyfile, Verdict string
	Better             bool
	Options            map[string]any
	Gains              []struct {
		LeastConn float64 `json:"least_conn_ms"`
		Dway      float64 `json:"dway_ms"`
	}
	Log *struct {
		Reproduced bool
		Policy     string
		Figures    []struct {
			Log    float64 `json:"log_ms"`
			Replay float64 `json:"replay_ms"`
		}
	}
	Unknown map[string]struct {
		From, To float64
		Ranges   []struct {
			Dway struct{ Low, High float64 } `json:"dway_ms"`
		}
	}
	Scenario struct{ Servers, Workers int }
}

func unzipped(path string) string {
	file := must(os.Open(path))
	defer file.Close()
	return string(must(io.ReadAll(must(gzip.NewReader(file)))))
}

func withoutServers(log string) string {
	return regexp.MustCompile(`,"upstream":"[^"]*"`).ReplaceAllString(log, "")
}

func adviseOn(t *testing.T, log, flags string) (a logAdvice) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "access.log")
	if err := os.WriteFile(path, []byte(log), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal([]byte(succeed(t, "advise --format json "+flags, path)), &a); err != nil {
		t.Fatal(err)
	}
	return a
}

func TestAdviceReproducesARealLogAndJudgesByRoute(t *testing.T) {
	simulation.Long(t)
	for _, c := range []struct{ name, log, flags, policy string }{
		{"least_conn", unzipped(leastConnLog), "", "least_conn"},
		{"no servers named", withoutServers(unzipped(leastConnLog)), "--servers 4 --workers 4", "least_conn"},
		{"nor workers given", withoutServers(unzipped(leastConnLog)), "--servers 4", "least_conn"},
		{"round_robin", unzipped(roundRobinLog), "", "round_robin"},
		{"dway_wait_ms", unzipped(limitedLog), "", "a queue with max_in_flight 4"},
	} {
		a := adviseOn(t, c.log, c.flags)
		if mean := a.Log.Figures[0]; !a.Log.Reproduced || a.Log.Policy != c.policy || math.Abs(mean.Replay/mean.Log-1) > 0.05 {
			t.Errorf("%s: got %+v", c.name, a.Log)
		}
		if c.policy == "least_conn" && a.Gains[0].LeastConn != a.Log.Figures[0].Replay {
			t.Errorf("%s: the baseline is %v ms, but the log was reproduced with %v", c.name, a.Gains[0].LeastConn, a.Log.Figures[0].Replay)
		}
		if a.Scenario.Servers != 4 || a.Scenario.Workers != 4 || !a.Better || a.Options["fair"] != "route" || a.Options["max_in_flight"] != 4.0 {
			t.Errorf("%s: for %+v, the advice is\n%s", c.name, a.Scenario, a.Caddyfile)
		}
		if !regexp.MustCompile(`lower for GET /api/items/\*.* GET /export is [78]\.\d% of the requests and 9\d% of the work`).MatchString(a.Verdict) {
			t.Errorf("%s: got %s", c.name, a.Verdict)
		}
	}
}

func TestAdviceShowsTheLogBesideItsReplay(t *testing.T) {
	simulation.Long(t)
	for _, flags := range []string{"", " --html -"} {
		out, warnings := mustRunLine(t, "advise "+leastConnLog+flags)
		for _, want := range []string{"Replay reproduces the log. The log", "223.4 ms", "p99 of GET /api/items/*", "944.8", "give that as --round-trip"} {
			if !strings.Contains(strings.ReplaceAll(out, "\n# ", " "), want) || warnings != "" {
				t.Errorf("with %q, the output lacks %q, or there are warnings: %s", flags, want, warnings)
			}
		}
	}
}

func TestAdviceMakesNoPromiseWhileReplayAndTheLogDisagree(t *testing.T) {
	simulation.Long(t)
	for _, c := range []struct{ log, flags, remedy string }{
		{unzipped(leastConnLog), "--workers 3", "The log shows 4 workers for each server, and --workers is 3"},
		{unzipped(leastConnLog), "--workers 16", "The log shows 4 workers for each server, and --workers is 16"},
		{unzipped(leastConnLog), "--servers 3", "The log names 4 servers, and --servers is 3"},
		{withoutServers(unzipped(leastConnLog)), "", "the true --servers and --workers"},
		{withoutServers(unzipped(roundRobinLog)), "--servers 4 --workers 6", "cannot tell this log's queueing from its work"},
		{withoutServers(unzipped(roundRobinLog)), "--servers 4", "log each request's server"},
		{withoutServers(unzipped(roundRobinLog)), "--servers 4 --workers 4", "log each request's server"},
		{unzipped(shopLog), "--servers 8 --workers 1 --requests 2000", "give --durations work"},
	} {
		a := adviseOn(t, c.log, c.flags)
		if limit, _ := a.Options["max_in_flight"].(float64); a.Better || a.Log.Reproduced || limit > 0 ||
			!strings.HasPrefix(a.Verdict, "No promise.") || !strings.Contains(a.Verdict, c.remedy) || strings.Contains(a.Verdict, "%") {
			t.Errorf("with %q: got %s\n%s", c.flags, a.Verdict, a.Caddyfile)
		}
	}
}

func TestAdviceGivesARangeForWhatItIsNotTold(t *testing.T) {
	simulation.Long(t)
	const limited = "advise --format json --servers 8 --requests 4000 --max-in-flight 1 --choices auto --latency auto"
	ask := func(flags string) (a logAdvice) {
		out, _ := mustRunLine(t, limited+flags)
		if err := json.Unmarshal([]byte(out), &a); err != nil {
			t.Fatal(err)
		}
		return a
	}
	told, untold := ask(" --round-trip 700us"), ask("")
	if span, mean := untold.Unknown["round_trip_ms"].Ranges[0].Dway, told.Gains[0].Dway; len(told.Unknown) > 0 || told.Log != nil ||
		mean > 0.8*untold.Gains[0].Dway || mean < span.Low || mean > span.High {
		t.Errorf("told the round trip, the mean is %v with %+v unknown; otherwise it is %v, in %+v", mean, told.Unknown, untold.Gains[0].Dway, span)
	}

	// Nothing waits in this log, so it shows only that the workers are enough.
	a := adviseOn(t, unzipped(shopLog), "--servers 8 --requests 2000")
	if workers := a.Unknown["workers"]; !a.Log.Reproduced || a.Better || workers.From != float64(a.Scenario.Workers) || workers.To <= workers.From || !strings.Contains(a.Verdict, "give --workers") {
		t.Errorf("got %+v for %+v: %s", a.Unknown, a.Scenario, a.Verdict)
	}
}

func TestReplayTakesTheDaysQueueingOutToo(t *testing.T) {
	const logged = 223.4
	mean := func(flags string) float64 {
		return replayJSON(t, leastConnLog+" --policy least_conn --seeds 1"+flags).Results[0].Latency.Mean
	}
	if got := mean(""); math.Abs(got/logged-1) > 0.1 {
		t.Errorf("the mean is %v ms, and the log's is %v", got, logged)
	}
	if got := mean(" --durations work --servers 4 --workers 4"); got < 2*logged {
		t.Errorf("with the durations taken for work, the mean is only %v ms", got)
	}
}
