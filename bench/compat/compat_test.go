// Package compat_test checks that the benchmark commands keep the flags of each
// release, and read its results file whole. See CONTRIBUTING.md in the root.
package compat_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/internal/rig/compat"
)

func TestReleases(t *testing.T) {
	bin := t.TempDir()
	compat.Go(t, "..", "build", "-o", bin, "./compare", "./grid", "./overhead", "./pickers", "./sharing")
	compare := filepath.Join(bin, "compare")

	t.Run("flags", func(t *testing.T) {
		facts := compat.Facts{}
		for _, line := range compat.Lines(t, "testdata/commands.txt") {
			words := strings.Fields(line)
			facts.AddFlags(words[0], compat.Help(t, filepath.Join(bin, words[0]), words[1:]...))
			facts.Addf("parses: %s", line)
		}
		facts.Check(t, "flags.txt")
	})

	t.Run("results", func(t *testing.T) {
		if compat.Recording() != "" {
			// Between them, these scenarios fill every part of the file.
			out := t.TempDir()
			compat.Run(t, "..", compare, "--scenario=one-proxy,burst,heal-503,throughput", "--peer=caddy-least_conn",
				"--repeats=1", "--duration=3s", "--cores=0", "--out", out)
			// These add the figures of overload, caches, sharing and replay. Sharing needs redis-server.
			compat.Run(t, "..", compare, "--scenario=overload,affinity-even,share-burst,advice-one-proxy", "--only=dway,dway+prompt,dway+share",
				"--repeats=1", "--duration=3s", "--cores=0", "--out", out)
			compat.Record(t, "results.json", compat.Read(t, filepath.Join(out, "results.json")))
		}
		for _, path := range compat.Recorded(t, "results.json") {
			checkSavedWhole(t, path)
			checkRendered(t, compare, path)
		}
	})
}

// checkSavedWhole loads and saves a file, as --merge does, and looks for each of its values.
func checkSavedWhole(t *testing.T, path string) {
	file, err := results.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	saved := filepath.Join(t.TempDir(), "results.json")
	if err := file.Save(saved); err != nil {
		t.Fatal(err)
	}
	before, after := compat.Facts{}, compat.Facts{}
	before.AddValues("", compat.ParseJSON(t, compat.Read(t, path)).Get("{machine,scenarios}"))
	after.AddValues("", compat.ParseJSON(t, compat.Read(t, saved)))
	if lost := after.Lost(before.Sorted()); len(lost) > 0 {
		t.Errorf("loading and saving %s loses:\n%s", path, strings.Join(lost, "\n"))
	}
}

// checkRendered wants a row in the tables for each contestant of each scenario.
func checkRendered(t *testing.T, compare, path string) {
	out, text := t.TempDir(), compat.Read(t, path)
	if err := os.WriteFile(filepath.Join(out, "results.json"), []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	compat.Run(t, "..", compare, "--render", "--out", out)
	tables := compat.Read(t, filepath.Join(out, "results.md"))
	runs := map[string]int{}
	for _, contestant := range compat.ParseJSON(t, text).Get("scenarios.#.runs.#(repeat==0)#.contestant|@flatten").Array() {
		runs[contestant.Str]++
	}
	if len(runs) == 0 {
		t.Errorf("%s has no runs", path)
	}
	for contestant, want := range runs {
		if rows := strings.Count(tables, "\n| "+contestant+" "); rows < want {
			t.Errorf("the tables of %s have %d rows for %s, want %d or more", path, rows, contestant, want)
		}
	}
}
