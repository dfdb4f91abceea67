package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
)

// knownNames returns what --scenario, --only and --peer accept.
func knownNames() (scenarios, contestants, peers []string) {
	for _, s := range scenario.All(scenario.SyntheticTrace()) {
		scenarios = append(scenarios, s.Name)
		for _, c := range s.Contestants {
			contestants, peers = append(contestants, c.Name), append(peers, peerNames(c)...)
		}
	}
	slices.Sort(contestants)
	slices.Sort(peers)
	return scenarios, slices.Compact(contestants), append(slices.Compact(peers), "none")
}

// peerNames are a peer's name without any "+" and what follows it, and its program's. dway has none.
func peerNames(c scenario.Contestant) []string {
	if !c.Peer() {
		return nil
	}
	name, _, _ := strings.Cut(c.Name, "+")
	return []string{name, string(c.Program)}
}

// matches reports whether any of the patterns matches any of the names. A malformed pattern matches none.
func matches(patterns []string, names ...string) bool {
	for _, pattern := range patterns {
		for _, name := range names {
			if matched, _ := path.Match(pattern, name); matched {
				return true
			}
		}
	}
	return false
}

func allKnown(flag string, given, known []string) error {
	for _, pattern := range given {
		if !matches([]string{pattern}, known...) {
			return fmt.Errorf("%s %q is unknown: want any of %s", flag, pattern, strings.Join(known, ", "))
		}
	}
	return nil
}

// chosen returns the scenarios as the flags narrow and change them.
func (o options) chosen(ctx context.Context) (chosen []*scenario.Scenario, err error) {
	trace := scenario.SyntheticTrace()
	if o.trace != "" {
		if trace, err = scenario.ReadTrace(ctx, o.trace); err != nil {
			return nil, fmt.Errorf("--trace: %w", err)
		}
	}
	for _, s := range scenario.All(trace) {
		s.Contestants = slices.DeleteFunc(s.Contestants, o.leavesOut)
		if len(s.Contestants) == 0 || (len(o.scenarios) > 0 && !matches(o.scenarios, s.Name)) {
			continue
		}
		s.TellRoundTrip(o.roundTrip)
		if o.duration > 0 {
			s.SetMeasured(o.duration)
		}
		for i, c := range s.Contestants {
			s.Contestants[i].Once = !s.Closed() && matches(o.once, peerNames(c)...)
		}
		chosen = append(chosen, s)
	}
	if len(chosen) == 0 {
		return nil, errors.New("nothing to run: no contestant that --only and --peer allow is in these scenarios")
	}
	return chosen, nil
}

func (o options) leavesOut(c scenario.Contestant) bool {
	return (len(o.only) > 0 && !matches(o.only, c.Name)) || (len(o.peers) > 0 && c.Peer() && !matches(o.peers, peerNames(c)...))
}

// checkComparable keeps --only from adding runs to stored ones that had other arrivals.
// Other conditions would discard the stored runs, and another seed would make the ratios unfair.
func (o options) checkComparable(scenarios []*scenario.Scenario) error {
	if len(o.only) == 0 {
		return nil
	}
	file, err := results.Load(o.rawPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	for _, s := range scenarios {
		saved := file.Find(s.Name)
		if saved == nil {
			continue
		}
		for _, run := range saved.Runs {
			switch {
			case slices.ContainsFunc(s.Contestants, func(c scenario.Contestant) bool { return c.Name == run.Contestant }):
				// This run is about to be replaced.
			case saved.Conditions != s.Conditions():
				return fmt.Errorf("--only: %s has %s under other conditions (%s): give the same --duration and --trace as then, or another --out",
					o.rawPath(), s.Name, saved.Conditions)
			case !s.Closed() && run.Seed != o.seed+uint64(run.Repeat):
				return fmt.Errorf("--only: %s has %s with other arrivals: give --seed %d, or another --out", o.rawPath(), s.Name, run.Seed-uint64(run.Repeat))
			}
		}
	}
	return nil
}
