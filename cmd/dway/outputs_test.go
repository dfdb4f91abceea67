package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const quickReplay = "replay --servers 2 --requests 200 --seeds 1"

func contentOf(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func put(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestNoCommandReplacesALog(t *testing.T) {
	log := contentOf(t, shopLog)
	const simulate, paper = "simulate --servers 2 --jumps 1000 --runs 1", "paper --table baseline --load 0.75 --runs 1 --jumps 100000"
	for _, c := range []struct{ line, file, want string }{
		{quickReplay + " --html log.gz", "log.gz", "--html would replace log.gz, which is not an HTML report by dway"},
		{quickReplay + " log.gz --html ./log.gz", "log.gz", "--html would replace ./log.gz, which is being read as the input log.gz"},
		{quickReplay + " - --html log.gz", "log.gz", "--html would replace log.gz, which is being read as standard input"},
		{"advise --servers 2 --requests 200 --html log.gz", "log.gz", "--html would replace log.gz, which is not"},
		{"advise --servers 2 --requests 200 log.gz --html log.gz", "log.gz", "--html would replace log.gz, which is being read"},
		{simulate + " --html log.gz", "log.gz", "--html would replace log.gz, which is not"},
		{paper + " --html log.gz", "log.gz", "--html would replace log.gz, which is not"},
		{paper + " --figures .", "paper-baseline.svg", "--figures would replace paper-baseline.svg, which is not an SVG chart by dway"},
		{paper + " --figures .", "paper-lag-50.svg", "--figures would replace paper-lag-50.svg"},
		{paper + " --figures . --html paper-baseline.svg", "log.gz", "--html would replace paper-baseline.svg, which is also written as paper-baseline.svg for --figures"},
	} {
		t.Run(c.line, func(t *testing.T) {
			t.Chdir(t.TempDir())
			put(t, c.file, log)
			stdin, err := os.Open(c.file)
			if err != nil {
				t.Fatal(err)
			}
			defer stdin.Close()
			var stdout, stderr strings.Builder
			status := execute(t.Context(), strings.Fields(c.line), stdin, &stdout, &stderr)
			if status != exitFailure || stdout.Len() > 0 || !strings.Contains(stderr.String(), c.want) {
				t.Errorf("status %d, %d bytes of results, stderr %q", status, stdout.Len(), &stderr)
			}
			if files, _ := filepath.Glob("*"); len(files) != 1 || contentOf(t, c.file) != log {
				t.Errorf("the log has changed, or is not alone among %v", files)
			}
		})
	}
}

func TestTheReportDoesNotReplaceThePrintedResults(t *testing.T) {
	stdout, err := os.Create(filepath.Join(t.TempDir(), "results"))
	if err != nil {
		t.Fatal(err)
	}
	defer stdout.Close()
	var stderr strings.Builder
	status := execute(t.Context(), append(strings.Fields(quickReplay), "--html", stdout.Name()), io.MultiReader(), stdout, &stderr)
	if status != exitFailure || !strings.Contains(stderr.String(), "also standard output") {
		t.Errorf("status %d, stderr %q", status, &stderr)
	}
}

func TestARunReplacesAnEarlierReportOnlyIfItFinishes(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, line := range []string{quickReplay, "simulate --servers 2 --jumps 1000 --runs 1", "paper --table baseline --load 0.75 --runs 1 --jumps 100000 --figures ."} {
		t.Run(line, func(t *testing.T) {
			t.Chdir(t.TempDir())
			put(t, "report", "")
			succeed(t, line, "--html=report")
			first := contentOf(t, "report")
			_, stderr, status := runDway(interrupted, append(strings.Fields(line), "--html=report")...)
			if status != exitFailure || contentOf(t, "report") != first || !strings.Contains(stderr, "report is left as it was") {
				t.Errorf("after Ctrl-C: status %d, stderr %q", status, stderr)
			}
			if succeed(t, line, "--html=report", "--seed=2"); contentOf(t, "report") == first {
				t.Error("a second run left the first report")
			}
		})
	}
}
