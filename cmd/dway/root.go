package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/internal/version"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "dway",
		Short:         "Question and steer dway in a running Caddy, or study load balancing offline",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("dway {{.Version}}\n")
	root.SetFlagErrorFunc(explainFlagError)
	root.AddCommand(
		newStatusCommand(),
		newDrainCommand(),
		newRestoreCommand(),
		newInspectCommand(),
		newAdviseCommand(),
		newReplayCommand(),
		newPaperCommand(),
		newSimulateCommand(),
		newVersionCommand(),
	)
	useGroupedHelp(root)
	for _, cmd := range root.Commands() {
		completeValues(cmd)
		refuseSpacedValues(cmd)
	}
	return root
}

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "dway", version.String())
			return err
		},
	}
}

// trackStart notes when a command's own code begins. Cobra's errors have no
// type, but any error before then is about the command line.
func trackStart(root *cobra.Command, started *bool) {
	for _, cmd := range root.Commands() {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				*started = true
				return run(cmd, args)
			}
		}
	}
}

// usagef returns an error that exits with status 2.
func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// warn writes a warning to standard error.
func warn(cmd *cobra.Command, message string) {
	fmt.Fprintln(cmd.ErrOrStderr(), "dway: warning:", message)
}
