package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// speedRounds is how often each command is timed. The least time counts, since other work only adds to it.
const speedRounds = 7

// speedCases are arguments of dway replay that every release takes. The files are made by writeTrace.
var speedCases = []string{
	"--servers 100", "--servers 100 --balancers 4", "--servers 100 --balancers 16", "--servers 100 --load 0.5",
	"--servers 100 --workers 16", "--servers 100 --choices 2",
	"--servers 10", "--servers 10 --balancers 4", "--servers 1000", "--servers 1000 --balancers 16",
	"times.csv --duration-unit s --servers 100 --load 0.9", "paths.csv --duration-unit s --servers 100 --load 0.9",
}

// timer returns the processor time of one replay.
type timer func(ctx context.Context, arguments string) (time.Duration, error)

// speedBeside times replays without reports by this checkout's dway and by a commit's.
func speedBeside(ctx context.Context, w io.Writer, commit string) error {
	dir, err := os.MkdirTemp("", "dway-speed")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	checkout, err := exec.CommandContext(ctx, "git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return fmt.Errorf("-speed must run in a git checkout: %w", err)
	}
	ours, theirs := filepath.Join(dir, "ours"), filepath.Join(dir, "theirs")
	root, clone := strings.TrimSpace(string(checkout)), filepath.Join(dir, "clone")
	for _, step := range [][]string{
		{"git", "-C", root, "archive", "--prefix", "clone/", "-o", clone + ".tar", "--end-of-options", commit},
		{"tar", "-C", dir, "-xf", clone + ".tar"},
		{"go", "build", "-C", clone, "-trimpath", "-o", theirs, "./cmd/dway"},
		{"go", "build", "-C", root, "-trimpath", "-o", ours, "./cmd/dway"},
	} {
		if _, err := execute(ctx, dir, step); err != nil {
			return err
		}
	}
	for name, withPaths := range map[string]bool{"times.csv": false, "paths.csv": true} {
		if err := writeTrace(filepath.Join(dir, name), withPaths); err != nil {
			return err
		}
	}
	replayBy := func(program string) timer {
		return func(ctx context.Context, arguments string) (time.Duration, error) {
			return execute(ctx, dir, slices.Concat([]string{program, "replay", "--policy", "dway", "--reports", "none"}, strings.Fields(arguments)))
		}
	}
	return compareSpeeds(ctx, w, replayBy(ours), replayBy(theirs), speedCases)
}

// compareSpeeds runs the two in turn, so that a busy machine slows both alike.
func compareSpeeds(ctx context.Context, w io.Writer, ours, theirs timer, cases []string) error {
	fmt.Fprint(w, "| dway replay --reports none | Processor seconds | The other's | Relative speed |\n|---|--:|--:|--:|\n")
	for _, arguments := range cases {
		least := [2]float64{math.Inf(1), math.Inf(1)}
		for range speedRounds {
			for i, measure := range []timer{ours, theirs} {
				took, err := measure(ctx, arguments)
				if err != nil {
					return err
				}
				least[i] = min(least[i], took.Seconds())
			}
		}
		fmt.Fprintf(w, "| `%s` | %.3f | %.3f | %.2f |\n", arguments, least[0], least[1], least[1]/least[0])
	}
	return nil
}

// execute runs a program, and returns its processor time on all cores.
func execute(ctx context.Context, dir string, line []string) (time.Duration, error) {
	command := exec.CommandContext(ctx, line[0], line[1:]...)
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("%s: %w\n%s", strings.Join(line, " "), err, output)
	}
	return command.ProcessState.UserTime() + command.ProcessState.SystemTime(), nil
}

// writeTrace writes Poisson arrivals with exponential durations, and perhaps the paths of four routes.
func writeTrace(name string, withPaths bool) error {
	const requests, perSecond = 500_000, 2000
	var text bytes.Buffer
	if text.WriteString("time,duration"); withPaths {
		text.WriteString(",path")
	}
	random, at, routes := rand.New(rand.NewPCG(1, 2)), 1.7e9, []string{"users", "items", "cart", "search"}
	for i := range requests {
		at += random.ExpFloat64() / perSecond
		if fmt.Fprintf(&text, "\n%.6f,%.6f", at, random.ExpFloat64()*service.Seconds()); withPaths {
			fmt.Fprintf(&text, ",/%s/%d", routes[random.IntN(len(routes))], i)
		}
	}
	text.WriteByte('\n')
	return os.WriteFile(name, text.Bytes(), 0o600)
}
