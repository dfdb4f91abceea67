package main

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const shopLog = "../../examples/traces/shop.log.gz"

func mustRunLine(t *testing.T, line string) (stdout, stderr string) {
	t.Helper()
	stdout, stderr, status := runDway(t.Context(), strings.Fields(line)...)
	if status != exitOK {
		t.Fatalf("%s: status %d: %s", line, status, stderr)
	}
	return stdout, stderr
}

type replayed struct {
	Version  int
	Scenario struct{ Load float64 }
	Results  []struct {
		Policy, View string
		Choices      int
		Options      map[string]any
		Requests     int
		Spread       struct {
			P99 []float64 `json:"p99_ms"`
		}
		Errors, Shed    int
		Depth           struct{ Avg, Max float64 }
		Latency         struct{ Mean, P50, P99 float64 } `json:"latency_ms"`
		Bursts, Servers []struct{ Requests, Errors int }
		Classes         []struct {
			Class, Choices, Shed int
			Latency              struct{ P99 float64 } `json:"latency_ms"`
		}
	}
}

func replayJSON(t *testing.T, flags string) (document replayed) {
	t.Helper()
	stdout, _ := mustRunLine(t, "replay --format json --seeds 1 "+flags)
	if err := json.Unmarshal([]byte(stdout), &document); err != nil || document.Version != 1 {
		t.Fatalf("%v in %s", err, stdout)
	}
	return document
}

func TestReplayComparesLists(t *testing.T) {
	var got []string
	for _, r := range replayJSON(t, "--servers 8 --requests 2000 --policy random,dway,least_conn --choices 2,auto --view local,raw").Results {
		got = append(got, fmt.Sprint(r.Policy, r.Choices, r.View))
		if l := r.Latency; r.Requests != 2000 || r.Depth.Max < r.Depth.Avg || l.P50 <= 0 || l.P50 > l.Mean || l.Mean > l.P99 || len(r.Classes) != 1 || len(r.Servers) != 8 {
			t.Errorf("got %+v", r)
		}
	}
	if want := "[random1 dway2local dway2raw dway8local dway8raw least_conn8]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestReplayFlagsReachTheRun(t *testing.T) {
	r := replayJSON(t, "--servers 4 --workers 2 --requests 4000 --load 0.6 --mix 1,3 --choices 4/2 --bursts 3@2s+1s "+
		"--max-in-flight 2 --queue-length 300 --fault fail:3@5s+1s --fault join:4@1h --service const:20ms").Results[0]
	urgent, other := r.Classes[0], r.Classes[1]
	if urgent.Shed != 0 || other.Shed == 0 || urgent.Latency.P99 > other.Latency.P99 || other.Choices != 2 || r.Depth.Max != 2 ||
		r.Errors == 0 || r.Servers[2].Errors != r.Errors || r.Servers[3].Requests != 0 || len(r.Bursts) != 1 {
		t.Errorf("got %+v", r)
	}
}

func TestReplayGivesTheSameBytesOnAnyCores(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	output := func(cores int, seed string) string {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		stdout, _ := mustRunLine(t, "replay --servers 4 --balancers 3 --requests 2000 --reports poll:30ms --policy dway,least_conn --seeds 2 --format json --html "+page+" --seed "+seed)
		html, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		return stdout + string(html)
	}
	if first := output(1, "5"); first != output(4, "5") || first == output(1, "6") {
		t.Error("want the output to follow the seed, and nothing else")
	}
}

func TestReplayOfATrace(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	stdout, stderr := mustRunLine(t, "replay "+shopLog+" --max-in-flight 2 --seeds 1 --html "+page)
	html, _ := os.ReadFile(page)
	for _, want := range []string{"17000 requests", "dway has max_in_flight 2.", "least_conn", "include any queueing of the day", "peak backlog"} {
		if !strings.Contains(stdout, want) || !strings.Contains(string(html), want) {
			t.Errorf("the page or the table lacks %q:\n%s", want, stdout)
		}
	}
	if !strings.Contains(stderr, "With no --servers") || !strings.Contains(string(html), "With no --servers") {
		t.Errorf("the choice of pool is not stated: %s", stderr)
	}

	stdout, _ = mustRunLine(t, "replay "+shopLog+" --servers 8 --load 0.5 --class-from priority --policy random --seeds 1 --format csv")
	rows, err := csv.NewReader(strings.NewReader(stdout)).ReadAll()
	if err != nil || len(rows) != 1+1+3 || rows[1][5] != "all" || rows[1][6] != "17000" {
		t.Errorf("got %v, %v", rows, err)
	}
}

func TestReplayRefusesWrongUsage(t *testing.T) {
	for line, want := range map[string]string{
		"replay --servers 0":                                "from 1 to 1000000",
		"replay --load NaN":                                 "above 0",
		"replay --load 5000":                                "at most 1000",
		"replay --policy fastest":                           "want dway, random",
		"replay --choices 2/3":                              "one for each class",
		"replay --view new":                                 "want one of aged",
		"replay --fuzz -1":                                  "fuzz is -1",
		"replay --service exp:20":                           "with its unit",
		"replay --classes 2 --mix 1,2,3":                    "a part for each class",
		"replay --fault burn:1":                             "want fail, hang",
		"replay --fault fail:101":                           "of the 100 servers",
		"replay --bursts 2@1s+5s,2@3s+1s":                   "do not overlap",
		"replay --servers 2 --weights 1,2,3":                "covers 3 servers",
		"replay --queue-length 5":                           "only with --max-in-flight",
		"replay --speed 2":                                  "is for a trace",
		"replay --warm-up 100000h":                          "give a shorter one",
		"advise --warm-up 10h":                              "give a shorter one",
		"replay --seeds 100 --choices 1,2,3,4 --fuzz 0,1,2": "the most is 1024",
		"advise --fuzz 0,1":                                 "want one value",
		"replay --strict":                                   "--strict is for a trace",
		"replay --servers 100000 --balancers 9000":          "cannot fit in memory",
		"replay x.log --load 0.5 --speed 2":                 "use one",
		"replay x.log --bursts 2":                           "brings its own",
		"advise --target-p99 0s":                            "positive duration",
	} {
		if stdout, stderr, status := runDway(t.Context(), strings.Fields(line)...); status != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, stdout %q, stderr %q", line, status, stdout, stderr)
		}
	}
}

func TestReplayWhenInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if stdout, _, status := runDway(ctx, "replay", "--format", "json"); status != exitFailure || !strings.Contains(stdout, `"interrupted": true`) {
		t.Errorf("status %d, stdout %s", status, stdout)
	}
}

func TestASlowRouteDoesNotDecideTheVerdict(t *testing.T) {
	for _, seeds := range []string{"1", "10"} {
		text, _ := mustRunLine(t, "replay ../../examples/traces/gunicorn.log.gz --max-in-flight 4 --fair route --seeds "+seeds)
		for _, want := range []string{"\n\ndway is ", "in the p99 of the typical route.", "Under dway, GET /api/items/* gains most", "mostly the time of GET /export."} {
			if !strings.Contains(text, want) || strings.Contains(text, "least_conn is") {
				t.Errorf("want %q, and no win for least_conn, in\n%s", want, text)
			}
		}
	}
}

func TestTheVerdictCountsTheLossesOfAllSeeds(t *testing.T) {
	const flags = "--policy random --servers 4 --requests 100 --load 0.3 --fault fail:1"
	var errors int
	for seed := 1; seed <= 4; seed++ {
		errors += replayJSON(t, fmt.Sprint(flags, " --seeds 1 --seed ", seed)).Results[0].Errors
	}
	text, _ := mustRunLine(t, "replay --seeds 4 "+flags)
	if want := fmt.Sprintf("\nrandom loses %.0f%% of the requests.", float64(errors)/4); !strings.Contains(text, want) {
		t.Errorf("want %q in\n%s", want, text)
	}
}
