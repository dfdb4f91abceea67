package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/dwaylb/dway/bench/internal/measure"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/outfile"
)

type savedCosts struct {
	Machine string        `json:"machine"`
	Costs   measure.Costs `json:"ns_per_request"`
}

func (o options) costsFile() outfile.File {
	kind := outfile.Kind{Name: "a file of this benchmark's costs", Matches: func(content *io.SectionReader) bool {
		var saved savedCosts
		return json.NewDecoder(content).Decode(&saved) == nil && saved.Machine != "" && saved.Costs != nil
	}}
	return outfile.File{Flag: "--out", Path: filepath.Join(o.out, "costs.json"), Kind: kind}
}

// findCosts remembers costs in the output directory, and makes trial runs only for those that it lacks.
func findCosts(ctx context.Context, o options, runner measure.Runner, scenarios []*scenario.Scenario, progress io.Writer) (measure.Costs, error) {
	var saved savedCosts
	file := o.costsFile()
	// The file only saves time, so one that cannot be used is made anew.
	if data, err := os.ReadFile(file.Path); err != nil || json.Unmarshal(data, &saved) != nil || saved.Machine != machine() || saved.Costs == nil {
		fmt.Fprintln(progress, "Finding how many runs this machine can carry at once.")
		saved.Machine, saved.Costs = machine(), measure.Costs{}
	}
	trialErr := runner.Calibrate(ctx, scenarios, saved.Costs)
	data, err := json.MarshalIndent(saved, "", " ")
	if err != nil {
		return nil, err
	}
	return saved.Costs, errors.Join(trialErr, os.MkdirAll(o.out, 0o755), file.WriteBytes(append(data, '\n')))
}
