// Pickers runs this directory's Go benchmarks, summarises them with benchstat, and
// prints dway's ratios beside their targets. Run it from the bench directory.
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/bench/internal/render"
	"github.com/dwaylb/dway/internal/outfile"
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
	err := run(ctx, *out, *rounds, "-test.bench="+*filter, "-test.benchtime="+benchtime.String())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "pickers:", err)
		os.Exit(1)
	}
}

const pageTitle = "# Picker benchmarks"

var (
	// A file of an earlier release has only the verdict of each round, if its filter matched nothing.
	rawKind  = outfile.Marked("the output of these benchmarks", `(?m)^pkg: github.com/dwaylb/dway/bench/pickers$|\A(PASS\n)+\z`, "")
	pageKind = outfile.Marked("a summary of these benchmarks", `^`+pageTitle+`\s+\| `, "")
)

func run(ctx context.Context, dir string, rounds int, flags ...string) error {
	raw := outfile.File{Flag: "--out", Path: filepath.Join(dir, "pickers.txt"), Kind: rawKind}
	page := outfile.File{Flag: "--out", Path: filepath.Join(dir, "pickers.md"), Kind: pageKind}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	if err := (outfile.Command{Stdout: os.Stdout}).Check(raw, page); err != nil {
		return err
	}
	lines, err := measure(ctx, rounds, flags...)
	switch {
	case err != nil && len(lines) > 0:
		return errors.Join(err, raw.WritePartial(func(w io.Writer) error {
			_, err := w.Write(lines)
			return err
		}))
	case err != nil:
		return err
	case !bytes.Contains(lines, []byte("\nBenchmark")):
		return errors.New("--bench matches no benchmark: want a pattern such as Pick or Select")
	}
	if err := raw.WriteBytes(lines); err != nil {
		return err
	}
	return summarise(ctx, raw.Path, page)
}

// measure runs the whole set in each round, where -count would run one benchmark's
// samples in a row and let drift pass for a difference. On an error it returns the rounds that finished.
func measure(ctx context.Context, rounds int, flags ...string) (all []byte, err error) {
	dir, err := os.MkdirTemp("", "dway-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "pickers.test")
	if _, err := outputOf(ctx, "go", "test", "-c", "-o", binary, "github.com/dwaylb/dway/bench/pickers"); err != nil {
		return nil, err
	}
	for round := range rounds {
		fmt.Fprintf(os.Stderr, "Round %d of %d.\n", round+1, rounds)
		lines, err := outputOf(ctx, binary, append(flags, "-test.run=^$")...)
		if err != nil {
			return all, err
		}
		all = append(all, lines...)
	}
	return all, nil
}

func summarise(ctx context.Context, raw string, file outfile.File) error {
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
	page := fmt.Sprintf("%s\n\n%s\n\n```\n%s```\n", pageTitle, render.MarkdownTable(targets), stats)
	if err := file.WriteBytes([]byte(page)); err != nil {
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
