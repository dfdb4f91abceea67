package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"github.com/dwaylb/dway/internal/parallel"
)

const (
	// tolerance is how much worse than under another build a scenario may be.
	tolerance = 1.03
	// Any change to the picks changes a hot pool's mean by some percent, as another seed would. So a
	// scenario that looks worse is judged again on four times as many seeds, up to 32 in all. Judging
	// it after each seed would let it off at its first lucky one.
	growth, mostRepeats = 4, 32
)

// figures are what one run of a scenario gave.
type figures struct {
	Mean float64 // latency, in seconds
	Good float64 // the share of requests that were served
}

// build runs the scenarios whose names match an expression, and returns their figures by name.
type build func(ctx context.Context, only string, seed uint64) (map[string]figures, error)

// thisBuild runs scenarios in this process.
func thisBuild(requests int64) build {
	return func(ctx context.Context, only string, seed uint64) (map[string]figures, error) {
		wanted, err := regexp.Compile(only)
		if err != nil {
			return nil, fmt.Errorf("-only: %w", err)
		}
		chosen := slices.DeleteFunc(append(allScenarios(), cellScenarios(requests)...), func(s scenario) bool { return !wanted.MatchString(s.name) })
		if len(chosen) == 0 {
			return nil, fmt.Errorf("-only matches no scenario: they read like %q", allScenarios()[0].name)
		}
		results, _, err := parallel.Map(ctx, len(chosen), func(ctx context.Context, i int) (figures, error) { return chosen[i].run(ctx, seed) })
		byName := map[string]figures{}
		for i, result := range results {
			byName[chosen[i].name] = result
		}
		return byName, err
	}
}

// otherBuild runs scenarios in another executable of this command.
func otherBuild(program string, requests int64) build {
	return func(ctx context.Context, only string, seed uint64) (byName map[string]figures, err error) {
		command := exec.CommandContext(ctx, program, "-figures", "-only", only, "-seed", fmt.Sprint(seed), "-requests", fmt.Sprint(requests))
		command.Stderr = os.Stderr
		output, err := command.Output()
		if err == nil {
			err = json.Unmarshal(output, &byName)
		}
		if err != nil {
			return nil, fmt.Errorf("-against %s: %w", program, err)
		}
		return byName, nil
	}
}

// contrast has a scenario's figures under two builds, summed over seeds.
type contrast struct{ ours, theirs figures }

// loss is the greater of the rise in mean latency and the fall in good answers, as a ratio.
func (c contrast) loss() float64 { return max(c.ours.Mean/c.theirs.Mean, c.theirs.Good/c.ours.Good) }

// compareBuilds prints the scenarios that do worst beside another build, and returns an error
// if any is beyond the tolerance. All of them run on the given number of seeds at least.
func compareBuilds(ctx context.Context, w io.Writer, ours, theirs build, only string, seed, seeds uint64) error {
	all := map[string]contrast{}
	var worse []string
	for repeat := range max(seeds, mostRepeats) {
		our, err := ours(ctx, only, seed+repeat)
		if err != nil {
			return err
		}
		their, err := theirs(ctx, only, seed+repeat)
		if err != nil {
			return err
		}
		worse = nil
		for name, f := range our {
			other, known := their[name]
			if !known {
				return fmt.Errorf("the other build has no scenario %q: build it from the same bench/grid", name)
			}
			c := all[name]
			c = contrast{figures{c.ours.Mean + f.Mean, c.ours.Good + f.Good}, figures{c.theirs.Mean + other.Mean, c.theirs.Good + other.Good}}
			if all[name] = c; c.loss() > tolerance {
				worse = append(worse, regexp.QuoteMeta(name))
			}
		}
		if repeat+1 < seeds {
			continue
		}
		if len(worse) == 0 {
			break
		}
		only, seeds = "^("+strings.Join(worse, "|")+")$", growth*seeds
	}
	names := slices.Sorted(maps.Keys(all))
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(all[b].loss(), all[a].loss()) })
	fmt.Fprintf(w, "The worst of %d scenarios, as ratios to the other build:\n\n", len(names))
	for _, name := range names[:min(len(worse)+3, len(names))] {
		c := all[name]
		fmt.Fprintf(w, "- mean %.3f, good answers %.3f: %s\n", c.ours.Mean/c.theirs.Mean, c.ours.Good/c.theirs.Good, name)
	}
	if len(worse) > 0 {
		return fmt.Errorf("%d scenarios are over %v times as bad after %d seeds or more", len(worse), tolerance, mostRepeats)
	}
	return nil
}
