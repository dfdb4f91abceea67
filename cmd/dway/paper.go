package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/study"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/writeup"
	"github.com/dwaylb/dway/internal/outfile"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
)

type paperFlags struct {
	runFlags
	options study.Options
	figures string
}

func newPaperCommand() *cobra.Command {
	var f paperFlags
	cmd := &cobra.Command{
		Use:   "paper",
		Short: "Rerun the paper's tables and figures beside its values",
		Long: `Rerun "Balanced allocation: considerations from large scale service environments",
by Diwan, Raghavan and Upfal. Servers are sampled and ranked by the code that serves Caddy.

The whole paper takes many minutes on every core, unless GOMAXPROCS sets fewer.
Ctrl-C prints what has finished, marks JSON as interrupted, and exits with status 1.

CSV has a row for each of the paper's 400 cells, with our value, the paper's and a verdict.
In the "Independent" rows, simulated_as names the strategy that the paper's figures match,
and as_defined is our figure for the one that its text defines. The tables recovery,
crossovers and theory have columns of their own, so ask for those one at a time.
JSON has the cells under results, beside summary, recovery, crossovers and theory.`,
		Example: "  dway paper --table baseline\n  dway paper --runs 2 --html paper.html",
		Args:    noTraces,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags, o := cmd.Flags(), &f.options
	flags.SortFlags = false
	flags.StringSliceVar(&o.Tables, "table", nil, "only this `NAME`, or a list: "+strings.Join(study.Tables(), ", "))
	flags.Float64SliceVar(&o.Loads, "load", nil, "only this `load`: 0.95, or the appendix's 0.75, which has no together or theory; crossovers has four loads of its own")
	flags.IntVar(&o.Runs, "runs", study.PaperRuns, fmt.Sprintf("runs to average in each cell, up to %d", study.MaxRuns))
	flags.Int64Var(&o.Jumps, "jumps", jump.Paper().Jumps, fmt.Sprintf("length of a run, from %d; only the default matches the paper", study.MinJumps))
	f.add(cmd)
	flags.StringVar(&f.figures, "figures", "", "also write each figure as paper-NAME.svg in `DIR`, replacing only dway's own figures")
	return cmd
}

// ownColumns are the tables that cannot share a CSV file with the paper's cells.
var ownColumns = map[string]func(*study.Results) tabular.Table{
	study.Recovery:   func(r *study.Results) tabular.Table { return writeup.RecoveryTable(r.Recovery) },
	study.Crossovers: func(r *study.Results) tabular.Table { return writeup.CrossoverTable(r.Crossovers) },
	study.Theory:     func(r *study.Results) tabular.Table { return writeup.TheoryTable(r.Theory) },
}

func hasOwnColumns(table string) bool { return ownColumns[table] != nil }

// complete fills in the options that flags left open, and checks them.
func (f *paperFlags) complete() error {
	o := &f.options
	o.Seed, o.Figures = f.seed, f.html != "" || f.figures != ""
	if i := slices.IndexFunc(o.Tables, hasOwnColumns); i >= 0 && len(o.Tables) > 1 && f.format == tabular.CSV {
		return fmt.Errorf("%s has columns of its own, so in CSV it must be the only --table", o.Tables[i])
	}
	if o.Tables == nil {
		if o.Tables = study.Tables(); f.format == tabular.CSV && !o.Figures {
			o.Tables = slices.DeleteFunc(o.Tables, hasOwnColumns) // nothing would show them
		}
	}
	if o.Loads == nil {
		o.Loads = []float64{study.MainLoad, study.AppendixLoad}
	}
	return o.Validate()
}

func (f *paperFlags) run(cmd *cobra.Command) error {
	if err := f.complete(); err != nil {
		return usageError{err}
	}
	var figures []outfile.File
	if f.figures != "" {
		if err := os.MkdirAll(f.figures, 0o777); err != nil {
			return fmt.Errorf("--figures: %w", err)
		}
		for _, name := range writeup.FigureNames() {
			figures = append(figures, f.figureFile(name))
		}
	}
	if err := f.check(cmd, nil, figures...); err != nil {
		return err
	}
	for _, caveat := range writeup.Caveats(f.options.Runs, f.options.Jumps) {
		warn(cmd, caveat)
	}
	bar := newProgress(cmd, "simulating", f.options.Work())
	results, err := f.options.Run(cmd.Context(), bar.add)
	bar.close()
	page := writeup.PaperPage(results)
	tables := func(w io.Writer, _ tabular.Format) error { return f.print(w, results, page) }
	return errors.Join(err, f.write(cmd, err, tables, page.WriteHTML), f.writeFigures(cmd, err, results))
}

func (f *paperFlags) print(w io.Writer, results *study.Results, page htmlpage.Page) error {
	switch tables := f.options.Tables; {
	case f.format == tabular.JSON:
		return tabular.WriteJSON(w, results)
	case f.format == tabular.CSV && len(tables) == 1 && hasOwnColumns(tables[0]):
		return ownColumns[tables[0]](results).WriteCSV(w)
	case f.format == tabular.CSV:
		return writeup.CellsCSV(results.Cells()).WriteCSV(w)
	}
	// A terminal shows the end, so the summary goes there.
	return writeup.WriteText(w, slices.Concat(page.Sections[1:], page.Sections[:1]))
}

func (f *paperFlags) figureFile(name string) outfile.File {
	return outfile.File{Flag: "--figures", Path: filepath.Join(f.figures, "paper-"+name+".svg"), Kind: htmlpage.Image}
}

func (f *paperFlags) writeFigures(cmd *cobra.Command, runErr error, results *study.Results) error {
	if f.figures == "" {
		return nil
	}
	for _, figure := range writeup.Figures(results) {
		if err := save(cmd, runErr, f.figureFile(figure.Name), func(w io.Writer) error { return htmlpage.WriteSVG(w, figure.Chart) }); err != nil {
			return err
		}
	}
	return nil
}
