// Pickers runs this directory's Go benchmarks, summarises them with benchstat, and
// prints dway's ratios beside their targets. Run it from the bench directory.
package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/bench/internal/render"
)

func main() {
	// benchstat needs six samples for a confidence interval.
	rounds := pflag.Int("rounds", 6, "how often to run every benchmark")
	benchtime := pflag.Duration("benchtime", 200*time.Millisecond, "time for one benchmark in one round")
	filter := pflag.String("bench", ".", "run only the benchmarks that match, as in go test")
	out := pflag.String("out", "out", "directory for pickers.txt (raw) and pickers.md")
	pflag.Parse()
	if *rounds < 1 || *benchtime <= 0 || pflag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "pickers: want --rounds and --benchtime above 0, and no other arguments")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	raw := filepath.Join(*out, "pickers.txt")
	err := measure(ctx, raw, *rounds, "-test.bench="+*filter, "-test.benchtime="+benchtime.String())
	if err == nil {
		err = summarise(ctx, raw, filepath.Join(*out, "pickers.md"))
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "pickers:", err)
		os.Exit(1)
	}
}

// measure runs the whole set in each round, where -count would run one benchmark's
// samples in a row and let drift pass for a difference.
func measure(ctx context.Context, path string, rounds int, flags ...string) error {
	dir, err := os.MkdirTemp("", "dway-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "pickers.test")
	if _, err := outputOf(ctx, "go", "test", "-c", "-o", binary, "github.com/dwaylb/dway/bench/pickers"); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	var all []byte
	for round := range rounds {
		fmt.Fprintf(os.Stderr, "Round %d of %d.\n", round+1, rounds)
		lines, err := outputOf(ctx, binary, append(flags, "-test.run=^$")...)
		if err != nil {
			return err
		}
		all = append(all, lines...)
		if err := os.WriteFile(path, all, 0o644); err != nil {
			return err
		}
	}
	return nil
}

func summarise(ctx context.Context, raw, path string) error {
	var stats []byte
	for _, name := range []string{"Pick", "Select"} {
		table, err := outputOf(ctx, "go", "tool", "benchstat", "-col", "/impl", "-filter", ".name:"+name+" .unit:(ns/op OR allocs/op)", raw)
		if err != nil {
			return err
		}
		stats = append(append(stats, table...), '\n')
	}
	lines, err := os.ReadFile(raw)
	if err != nil {
		return err
	}
	figures, err := readFigures(bytes.NewReader(lines), raw)
	if err != nil {
		return err
	}
	targets := figures.targets()
	page := fmt.Sprintf("# Picker benchmarks\n\n%s\n\n```\n%s```\n", render.MarkdownTable(targets), stats)
	if err := os.WriteFile(path, []byte(page), 0o644); err != nil {
		return err
	}
	fmt.Printf("%s", stats)
	return targets.WriteAligned(os.Stdout)
}

func outputOf(ctx context.Context, name string, arguments ...string) ([]byte, error) {
	command := exec.CommandContext(ctx, name, arguments...)
	command.Stderr = os.Stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", command, err, out)
	}
	return out, nil
}
