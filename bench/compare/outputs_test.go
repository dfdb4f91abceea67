package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dwaylb/dway/bench/internal/measure"
)

func TestAFileInTheWayIsRefusedBeforeAnyRun(t *testing.T) {
	// Whatever gets past the check stops at once.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	const log = `{"version":1,"ts":1.5,"duration":0.2}` + "\n"
	for _, name := range []string{"results.json", "costs.json", "results.md", "report.html", "no-options.svg", "burst-timeline.svg", "throughput-rate.svg"} {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, []byte(log), 0o600); err != nil {
			t.Fatal(err)
		}
		for trace, cause := range map[string]string{"": "not a", path: "being read"} {
			o, err := parseOptions([]string{"--peer=none", "--scenario=burst", "--cores=1", "--out", filepath.Dir(path), "--trace", trace}, io.Discard)
			if err == nil {
				err = run(ctx, o, io.Discard, io.Discard)
			}
			if want := "--out would replace " + path + ", which is " + cause; err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func TestTheFilesOfAnEarlierRunMayBeReplaced(t *testing.T) {
	o, err := parseOptions([]string{"--cores=1", "--out", t.TempDir()}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	released, err := os.ReadFile("../compat/testdata/releases/ffa5834/results.json")
	if err == nil {
		err = os.WriteFile(o.rawPath(), released, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		compare(t, "--render", "--out", o.out)
		if _, err := findCosts(t.Context(), o, measure.Runner{}, nil, io.Discard); err != nil {
			t.Fatal(err)
		}
	}
	if err := checkOutputs(o, io.Discard); err != nil {
		t.Error(err)
	}
}
