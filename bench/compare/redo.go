package main

import (
	"fmt"
	"slices"

	"github.com/dwaylb/dway/bench/internal/measure"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
)

// planRedo gives each overloaded run a heat of its own, whoever's it is and whatever its figures.
func planRedo(scenarios []*scenario.Scenario, file *results.File, seed uint64) (plan []measure.Heat, err error) {
	for _, s := range scenarios {
		saved := file.Find(s.Name)
		if saved == nil {
			continue
		}
		for _, run := range saved.Runs {
			i := slices.IndexFunc(s.Contestants, func(c scenario.Contestant) bool { return c.Name == run.Contestant })
			if !run.Overloaded || i < 0 {
				continue
			}
			if saved.Conditions != s.Conditions() || run.Seed != seed+uint64(run.Repeat) {
				return nil, fmt.Errorf("--redo: %s ran under other conditions: give the same --duration, --seed and --trace as then", s.Name)
			}
			plan = append(plan, measure.Heat{Repeat: run.Repeat, Entries: []measure.Entry{{Scenario: s, Contestant: s.Contestants[i]}}})
		}
	}
	return plan, nil
}
