package main

import (
	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/internal/output"
)

const defaultSeed = 1

func addFormatFlag(cmd *cobra.Command, format *output.Format) {
	cmd.Flags().Var(format, "format", "how to write the results")
}

// runFlags are the flags of every command that simulates.
type runFlags struct {
	format output.Format
	seed   uint64
	html   string
}

func (f *runFlags) add(cmd *cobra.Command) {
	addFormatFlag(cmd, &f.format)
	cmd.Flags().Uint64Var(&f.seed, "seed", defaultSeed, "the same seed gives the same results, on any number of cores")
	cmd.Flags().StringVar(&f.html, "html", "", "also write a self-contained report to `FILE`")
}
