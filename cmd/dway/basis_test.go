package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/simulation"
)

// lightLog writes 600 requests that keep a tenth of a worker busy, or work times as much.
func lightLog(t *testing.T, header string, work float64) string {
	t.Helper()
	random, log, at := rand.New(rand.NewPCG(1, 2)), []string{header}, 1.7e9
	for i := range 600 {
		at += random.ExpFloat64() / 5
		row := []string{fmt.Sprintf("%.3f", at), fmt.Sprintf("%.3f", 20*work*random.ExpFloat64()), fmt.Sprintf("10.0.0.%d:80", i%3)}
		log = append(log, strings.Join(row[:strings.Count(header, ",")+1], ","))
	}
	path := filepath.Join(t.TempDir(), "log.csv")
	if err := os.WriteFile(path, []byte(strings.Join(log, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheHeadlineSaysWhatItRestsOn(t *testing.T) {
	simulation.Long(t)
	log := lightLog(t, "timestamp", 1)
	for _, command := range []string{"replay ", "advise "} {
		text, _ := mustRunLine(t, command+log)
		text, _, _ = strings.Cut(strings.ReplaceAll(text, "\n# ", " "), "\n")
		page, _ := mustRunLine(t, command+log+" --html -")
		top, _, _ := strings.Cut(page, "<section")
		for _, want := range []string{"the log sped up", "an assumed pool of 10 servers of 1 worker", "invented service times (exp:20ms)"} {
			if !strings.Contains(text, want) || !strings.Contains(top, want) {
				t.Errorf("%s: the headline of the text or the page lacks %q: %s", command, want, text)
			}
		}
		if !strings.Contains(top, `<p class="note">With no --servers`) {
			t.Errorf("%s: the warning is not at the top of the page", command)
		}
		if command == "advise " && !strings.Contains(text, "At the logged rate, p99 shows no clear difference") {
			t.Errorf("got %s", text)
		}
	}
	if text, _ := mustRunLine(t, "replay --servers 3 --workers 2 "+lightLog(t, "timestamp,duration_ms", 1)); strings.Contains(text, "rest on") {
		t.Errorf("nothing was assumed, yet: %s", text)
	}
}

func TestReplaySaysWhenItAssumesReports(t *testing.T) {
	command := "replay --servers 3 --workers 2 --seeds 1 " + lightLog(t, "timestamp,duration_ms", 1)
	for flags, want := range map[string]bool{" --balancers 2": true, " --balancers 2 --reports response": false, " --balancers 2 --reports none": false, "": false} {
		if text, _ := mustRunLine(t, command+flags); strings.Contains(text, "rest on servers that report") != want {
			t.Errorf("with %q, got %s", flags, text)
		}
	}
}

func TestThePoolComesFromTheLog(t *testing.T) {
	simulation.Long(t)
	for _, c := range []struct {
		work             float64
		flags            string
		servers, workers int
	}{
		{1, "", 3, 1},
		{100, "", 3, 4}, // 10 busy workers at load 0.9 need 12
		{100, " --workers 16", 3, 16},
		{1, " --servers 7", 7, 1},
	} {
		var advice struct {
			Options  map[string]any
			Scenario struct {
				Servers, Workers int
				Speed            float64
				Reports          string
			}
		}
		stdout, _ := mustRunLine(t, "advise --durations work --format json "+lightLog(t, "timestamp,duration_ms,upstream_addr", c.work)+c.flags)
		if err := json.Unmarshal([]byte(stdout), &advice); err != nil {
			t.Fatal(err)
		}
		if s := advice.Scenario; s.Servers != c.servers || s.Workers != c.workers || s.Speed != 1 || s.Reports != "none" {
			t.Errorf("%+v: got %+v", c, s)
		}
		if limit, fixed := advice.Options["max_in_flight"].(float64); c.flags == "" && fixed && limit > 0 {
			t.Errorf("%+v: a limit of %v rests on a guess of the workers", c, limit)
		}
	}
}

func TestTheSpreadIsThatOfSingleSeeds(t *testing.T) {
	const flags = "--servers 4 --balancers 2 --requests 500 --policy dway,random"
	all := replayJSON(t, flags+" --seed 7 --seeds 10").Results
	for run, single := range replayJSON(t, flags+" --seed 9").Results {
		if got := all[run].Spread.P99; len(got) != 10 || got[0] != all[run].Latency.P99 || got[2] != single.Latency.P99 || single.Spread.P99 != nil {
			t.Errorf("%s: seeds 7 to 16 give %v, and seed 9 alone %v", single.Policy, got, single.Latency.P99)
		}
	}
	if text, _ := mustRunLine(t, "replay "+flags); !strings.Contains(text, "On seeds 1 to 10") {
		t.Errorf("got\n%s", text)
	}
}
