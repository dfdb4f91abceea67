// Command dway questions and steers a running Caddy, and studies d-way load balancing offline with the same code.
//
// It exits with status 1 if it fails or is interrupted, and with 2 if its command line is wrong.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

const (
	exitOK       = 0
	exitFailure  = 1
	exitUsage    = 2
	exitNotEmpty = 3
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second Ctrl-C kills at once
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// execute runs a command line and returns its exit status.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(append([]string{}, args...)) // given nil, cobra reads os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	started := false
	trackStart(root, &started)

	cmd, err := root.ExecuteContextC(ctx)
	switch _, misused := errors.AsType[usageError](err); {
	case err == nil:
		return exitOK
	case misused || !started:
		fmt.Fprintf(stderr, "dway: %v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
		return exitUsage
	case errors.Is(err, errNotEmpty):
		fmt.Fprintf(stderr, "dway: %v\n", err)
		return exitNotEmpty
	case interrupted(err):
		fmt.Fprintln(stderr, "dway: interrupted; any results shown are those that had finished")
	default:
		fmt.Fprintf(stderr, "dway: %v\n", err)
	}
	return exitFailure
}

// usageError is a fault in the command line, as opposed to a failure to carry it out.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// interrupted reports whether err comes from Ctrl-C. A command should then write
// what has finished, and return err.
func interrupted(err error) bool { return errors.Is(err, context.Canceled) }
