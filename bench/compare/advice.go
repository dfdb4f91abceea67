package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/dwaylb/dway/bench/internal/advice"
	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/scenario"
)

// findDway returns the path of the dway command, or "" if no contestant is advised or predicted.
func findDway(ctx context.Context, o options, scenarios []*scenario.Scenario, buildDir string, progress io.Writer) (string, error) {
	needed := slices.ContainsFunc(scenarios, func(s *scenario.Scenario) bool {
		return s.Unadvised != nil || slices.ContainsFunc(s.Contestants, func(c scenario.Contestant) bool { return c.Predict })
	})
	switch {
	case !needed:
		return "", nil
	case o.dway != "":
		return filepath.Abs(o.dway)
	}
	fmt.Fprintln(progress, "Building dway.")
	return proxy.Build(ctx, "dway", buildDir)
}

// takeAdvice runs `dway advise` for each scenario that tries its advice. It is shown the first
// repeat's arrivals, so any further repeats try the advice on traffic that it has not seen.
func takeAdvice(ctx context.Context, dway string, seed uint64, scenarios []*scenario.Scenario, progress io.Writer) error {
	for _, s := range scenarios {
		if s.Unadvised == nil {
			continue
		}
		block, err := advice.Ask(ctx, dway, s, seed)
		if err != nil {
			return err
		}
		fmt.Fprintf(progress, "%s: %s\n", s.Name, s.TakeAdvice(block))
	}
	return nil
}
