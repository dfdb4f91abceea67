package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/render/tabular"
)

// succeed runs a command line that must work, and returns its results.
func succeed(t *testing.T, line string, more ...string) string {
	t.Helper()
	stdout, stderr, status := runDway(t.Context(), append(strings.Fields(line), more...)...)
	if status != exitOK {
		t.Fatalf("%s: status %d: %s", line, status, stderr)
	}
	return stdout
}

func TestSimulateWritesJSONAndAPage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "report.html")
	var got tabular.Results[struct {
		Policy, Strategy string
		Choices          int
		Depth            tabular.Depth
		Classes          []struct{ Depth tabular.Depth }
	}]
	stdout := succeed(t, "simulate --servers 100 --jumps 50000 --runs 2 --bursts 2 --choices 1,4 --strategy total,independent --format json --html", path)
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || got.Version != 1 || len(got.Results) != 4 {
		t.Fatalf("%v: %s", err, stdout)
	}
	random, best := got.Results[0], got.Results[2]
	if best.Policy != "dway" || best.Choices != 4 || best.Strategy != "total" || len(best.Classes) != 3 || best.Depth.Avg > random.Depth.Avg/2 {
		t.Errorf("got %+v", got)
	}
	if random.Depth != got.Results[1].Depth {
		t.Errorf("at d = 1 the strategies differ, so they had different arrivals: %+v", got)
	}
	if page, _ := os.ReadFile(path); strings.Count(string(page), "<svg") != 3 {
		t.Error("the page does not have three charts")
	}
}

func TestTheJumpModelGivesTheSameBytesOnAnyCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, line := range []string{
		"simulate --jumps 20000 --runs 5 --classes 2 --lag 500 --format json",
		"paper --table baseline --load 0.75 --jumps 100000 --runs 3 --format csv",
	} {
		runtime.GOMAXPROCS(1)
		one := succeed(t, line)
		runtime.GOMAXPROCS(7)
		if succeed(t, line) != one || succeed(t, line, "--seed=2") == one {
			t.Errorf("%s: the results do not follow from the seed alone", line)
		}
	}
}

func TestTheJumpModelRefusesTheImpossible(t *testing.T) {
	for line, want := range map[string]string{
		"simulate --servers 0":                       "--servers is 0",
		"simulate --load NaN":                        "--load is NaN",
		"simulate --load 0":                          "--load is 0",
		"simulate --servers 3 --choices 4":           "want 1 to 3",
		"simulate --jumps -1":                        "--jumps is -1",
		"simulate --bursts 21":                       "--bursts is 21",
		"simulate --bursts 1 --jumps 10":             "too few for a burst",
		"simulate --classes 9":                       "--classes is 9",
		"simulate --strategy fastest":                "mine_then_total",
		"simulate --strategy=":                       "0 combinations",
		"simulate --lag 12000000":                    "--lag is 12000000",
		"simulate --lag-reading old":                 "at_least",
		"simulate --lag 100000 --snapshot-every 1":   "64 MB",
		"simulate --fuzz -1":                         "--fuzz is -1",
		"simulate --runs 0":                          "--runs is 0",
		"simulate --format xml":                      "table, json or csv",
		"paper --table herd":                         "baseline, bursts",
		"paper --load 0.8":                           "dway simulate",
		"paper --table together --load 0.75":         "0.95 only",
		"paper --table theory,baseline --format csv": "only --table",
		"paper --runs 0":                             "--runs is 0",
		"paper --jumps 5":                            "--jumps is 5",
	} {
		if stdout, stderr, status := runDway(t.Context(), strings.Fields(line)...); status != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, stderr %q", line, status, stderr)
		}
	}
}

func TestSimulateWarnsOfOverload(t *testing.T) {
	stdout, stderr, status := runDway(t.Context(), strings.Fields("simulate --load 1 --servers 2 --jumps 1000 --runs 1")...)
	if status != exitOK || strings.Count(stdout, "\n") != 5 || !strings.Contains(stdout, "avg depth (jobs)") || !strings.Contains(stderr, "no steady state") {
		t.Errorf("status %d, stdout %q, stderr %q", status, stdout, stderr)
	}
}

func TestAnInterruptedJumpModelStillReports(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, command := range []string{"simulate", "paper"} {
		path := filepath.Join(t.TempDir(), "report.html")
		stdout, stderr, status := runDway(ctx, command, "--format=json", "--html", path)
		page, _ := os.ReadFile(path)
		if status != exitFailure || !strings.Contains(stdout, `"interrupted": true`) || !strings.Contains(stderr, "interrupted") || !strings.Contains(string(page), "Interrupted") {
			t.Errorf("%s: status %d, stdout %q, stderr %q", command, status, stdout, stderr)
		}
	}
}

func TestTheJumpModelChecksItsReportPathFirst(t *testing.T) {
	for _, command := range []string{"simulate", "paper"} {
		stdout, stderr, status := runDway(t.Context(), command, "--html", filepath.Join(t.TempDir(), "missing", "report.html"))
		if status != exitFailure || stdout != "" || !strings.Contains(stderr, "cannot write the report") {
			t.Errorf("%s: status %d, stderr %q", command, status, stderr)
		}
	}
}

func TestSimulateDrawsTheBestOfManyAndSaysSo(t *testing.T) {
	page := succeed(t, "simulate --servers 20 --jumps 20000 --runs 1 --choices 1,2,3,4,5,6,7,8,9,10 --html -")
	// Each combination that is drawn is in two legends.
	worst, best := strings.Count(page, ">d = 1<"), strings.Count(page, ">d = 10<")
	if worst != 0 || best != 2 || strings.Count(page, "Of the 10 combinations, these are the 8") != 2 {
		t.Errorf("d = 1 is named %d times and d = 10 %d times, or the cut is not mentioned", worst, best)
	}
}
