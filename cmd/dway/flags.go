package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/internal/outfile"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
)

const defaultSeed = 1

func addFormatFlag(cmd *cobra.Command, format *tabular.Format) {
	cmd.Flags().Var(format, "format", "the `FORMAT` of the results: table, json or csv")
}

// runFlags are the flags of every command that simulates.
type runFlags struct {
	format tabular.Format
	seed   uint64
	html   string
}

func (f *runFlags) add(cmd *cobra.Command) {
	addFormatFlag(cmd, &f.format)
	cmd.Flags().Uint64Var(&f.seed, "seed", defaultSeed, "the same `NUMBER` gives the same results, on any number of cores")
	cmd.Flags().StringVar(&f.html, "html", "", "also write a self-contained report to `FILE`; with -, write it to standard output in place of the results")
}

// standardOutput is the value of --html that writes the report in place of the results.
const standardOutput = "-"

func (f *runFlags) report() outfile.File {
	return outfile.File{Flag: "--html", Path: f.html, Kind: htmlpage.Report}
}

// check finds out before a long run, and not after it, that the report or the command's
// other files cannot be written, or would replace a file that they must not.
func (f *runFlags) check(cmd *cobra.Command, traces []string, files ...outfile.File) error {
	switch {
	case f.html == standardOutput && f.format != tabular.Aligned:
		return usagef("--html - and --format %s would both write to standard output; give --html a file", f.format)
	case f.html != standardOutput && f.html != "":
		files = append(files, f.report())
	}
	stdin, _ := cmd.InOrStdin().(*os.File)
	stdout, _ := cmd.OutOrStdout().(*os.File)
	return outfile.Command{Inputs: traces, Stdin: stdin, Stdout: stdout}.Check(files...)
}

// write writes the results to standard output, and the page to where --html says. runErr is
// what cut the run short, if anything did.
func (f *runFlags) write(cmd *cobra.Command, runErr error, results func(io.Writer, tabular.Format) error, page func(io.Writer) error) error {
	var err, pageErr error
	switch f.html {
	case standardOutput:
		err = page(cmd.OutOrStdout())
	case "":
		err = results(cmd.OutOrStdout(), f.format)
	default:
		err, pageErr = results(cmd.OutOrStdout(), f.format), save(cmd, runErr, f.report(), page)
	}
	if err != nil {
		err = fmt.Errorf("writing the results: %w", err)
	}
	return errors.Join(err, pageErr)
}

// save writes a file, unless the run was cut short and the file has an earlier result.
func save(cmd *cobra.Command, runErr error, file outfile.File, render func(io.Writer) error) error {
	if runErr == nil {
		return file.Write(render)
	}
	err := file.WritePartial(render)
	if kept, ok := errors.AsType[outfile.KeptError](err); ok {
		warn(cmd, kept.Error())
		return nil
	}
	return err
}

// noTraces is for the commands that make their own arrivals.
func noTraces(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags, and got %q; to replay a trace, use dway replay", cmd.Name(), args[0])
	}
	return nil
}
