// Command demo puts Caddy's least_conn and dway through the same four problems, on loopback: a slow
// server, a failing server, a slow route and a burst. It prints the address of the status page, and
// after 30 seconds how each policy did. It leaves no files, and Ctrl-C stops it early.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dwaylb/dway/internal/rig/testbed"
)

func main() {
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "demo takes no arguments. It compares dway with least_conn on loopback, and stops within a minute.")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second Ctrl-C kills at once
	if err := run(ctx, os.Stdout, demoDuration); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

// contest is one run of a scenario.
type contest struct {
	scenario
	leastConn, dway contestant
}

// contestant is a policy with servers of its own.
type contestant struct {
	policy   string // what follows lb_policy
	schedule testbed.Schedule
	classes  int
	backends testbed.Pool
	address  string
	results  testbed.Results
}

// run reports on the requests that had ended, if ctx ends first.
func run(ctx context.Context, out io.Writer, duration time.Duration) (err error) {
	var contests []*contest
	var contestants []*contestant
	for _, s := range scenarios(duration) {
		schedule, err := s.schedule()
		if err != nil {
			return err
		}
		c := &contest{scenario: s}
		c.leastConn.policy = "least_conn"
		c.dway.policy = fmt.Sprintf("dway {\nname %s\n%s\n}", s.pool, strings.Join(s.options, "\n"))
		for _, side := range []*contestant{&c.leastConn, &c.dway} {
			if side.backends, err = s.startServers(); err != nil {
				return err
			}
			defer side.backends.Close()
			side.schedule, side.classes = schedule, s.traffic.Classes
			contestants = append(contestants, side)
		}
		contests = append(contests, c)
	}
	statusAddress, stopCaddy, err := startCaddy(contestants)
	if err != nil {
		return fmt.Errorf("starting Caddy: %w", err)
	}
	defer func() { err = errors.Join(err, stopCaddy()) }()

	fmt.Fprintf(out, "Caddy's least_conn and dway get the same requests, and each has %d servers of %d workers.\n", servers, workers)
	fmt.Fprintf(out, "Status page: http://%s/\n", statusAddress)
	fmt.Fprintf(out, "Running for %v. Ctrl-C stops early.\n", duration)
	if err := drive(ctx, contestants); errors.Is(err, context.Canceled) {
		fmt.Fprint(out, "\nInterrupted. The figures leave out requests that were still under way, which are the slowest.\n")
	} else if err != nil {
		return err
	}
	return report(out, contests)
}

// drive runs all contestants at the same time, so that a busy machine treats them alike.
func drive(ctx context.Context, contestants []*contestant) error {
	var runs errgroup.Group
	for _, c := range contestants {
		runs.Go(func() error {
			ended := make(chan testbed.Result, len(c.schedule))
			_, err := testbed.Drive(ctx, testbed.Load{
				Targets: []string{c.address}, Schedule: c.schedule, Classes: c.classes, Timeout: requestTimeout,
				Observe: func(result testbed.Result) {
					if ctx.Err() == nil { // one that Ctrl-C cut short has not failed
						ended <- result
					}
				},
			})
			close(ended)
			for result := range ended {
				c.results = append(c.results, result)
			}
			return err
		})
	}
	return runs.Wait()
}
