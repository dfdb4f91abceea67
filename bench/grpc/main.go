// Grpc compares the policy dway with grpc-go's own, between real clients and servers on loopback.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"time"

	"github.com/spf13/pflag"
)

// settings are the same for every situation.
type settings struct {
	measured time.Duration
	seeds    []uint
}

func main() {
	var s settings
	only := pflag.String("only", "", "a regular expression for the situations to run")
	pflag.DurationVar(&s.measured, "measured", 30*time.Second, "how long each run is measured")
	pflag.UintSliceVar(&s.seeds, "seeds", []uint{1, 2, 3}, "each decides the calls of one run")
	pflag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := s.run(ctx, *only)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "grpc:", err)
		os.Exit(1)
	}
}

func (s *settings) run(ctx context.Context, only string) error {
	wanted, err := regexp.Compile(only)
	switch {
	case err != nil:
		return fmt.Errorf("--only: %w", err)
	case s.measured < time.Second || s.measured > 10*time.Minute || len(s.seeds) == 0 || pflag.NArg() > 0:
		return errors.New("want --measured from 1s to 10m, at least one seed, and no other arguments")
	}
	chosen := slices.DeleteFunc(slices.Clone(situations), func(one situation) bool { return !wanted.MatchString(one.name) })
	if len(chosen) == 0 && !wanted.MatchString(throughputName) {
		return fmt.Errorf("no situation matches %q", only)
	}
	for _, one := range chosen {
		if err := s.compareLatency(ctx, one); err != nil {
			return fmt.Errorf("%s: %w", one.name, err)
		}
	}
	for _, one := range shapes {
		if wanted.MatchString(throughputName) && err == nil {
			err = s.compareThroughput(ctx, one)
		}
	}
	return err
}
